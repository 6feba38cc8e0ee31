"""A phrase-based system (Koehn, Och and Marcu 2003), and models of phrase pairs in use."""

from typing import TYPE_CHECKING

from rerank.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.baseline_decoder.phrase.decoder import PhraseDecoder, StackSearch
    from rerank.baseline_decoder.phrase.extraction import PhraseExtractor
    from rerank.baseline_decoder.phrase.files import (
        from_moses,
        read_dictionary,
        read_phrase_table,
        write_phrase_table,
    )
    from rerank.baseline_decoder.phrase.system import PhraseSystem
    from rerank.baseline_decoder.phrase.table import PhraseTable

__all__ = [
    "PhraseDecoder",
    "PhraseExtractor",
    "PhraseSystem",
    "PhraseTable",
    "StackSearch",
    "from_moses",
    "read_dictionary",
    "read_phrase_table",
    "write_phrase_table",
]

__getattr__ = lazy_names(
    __name__,
    {
        "PhraseDecoder": "decoder",
        "PhraseExtractor": "extraction",
        "PhraseSystem": "system",
        "PhraseTable": "table",
        "StackSearch": "decoder",
        "from_moses": "files",
        "read_dictionary": "files",
        "read_phrase_table": "files",
        "write_phrase_table": "files",
    },
)
