"""A trained phrase-based system, which translates new text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from rerank.baseline_decoder.common.system import BaseSystem
from rerank.baseline_decoder.common.weights import initial_weights
from rerank.baseline_decoder.phrase.context_model import SourceContextModel
from rerank.baseline_decoder.phrase.decoder import PhraseDecoder, StackSearch
from rerank.baseline_decoder.phrase.extraction import PhraseExtractor
from rerank.baseline_decoder.phrase.files import from_moses, read_dictionary
from rerank.baseline_decoder.phrase.table import PhraseTable
from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.text import Sentences
from rerank.data.weights import Weights
from rerank.models.ngram import NgramModel
from rerank.models.syntax.annotator import Annotator
from rerank.runtime import storage
from rerank.runtime.progress import log

# A few sentences may well have no entry.
_SURE_TO_MATCH = 100


@storage.storable("phrase-system")
@dataclass(frozen=True, eq=False)
class PhraseSystem(BaseSystem):
    phrases: Bitext | PhraseTable
    """A table, or the aligned text from which `extractor` takes the pairs that an input needs."""
    language_models: list[NgramModel]
    weights: Weights
    extractor: PhraseExtractor
    search: StackSearch
    dictionary: PhraseTable | None = None
    context_models: Sequence[SourceContextModel] = ()
    source_annotator: Annotator | None = None

    decoder_class = PhraseDecoder

    def decoder(self, source: Sentences, syntax: Annotations | None) -> PhraseDecoder:
        table = table_for(source, self.phrases, self.extractor, self.dictionary)
        return PhraseDecoder(
            table, self.language_models, source, self.search, self.context_models, syntax
        )

    def adjusted(
        self, weights: Weights, limits: Mapping[str, int], dictionary: Path | None
    ) -> Self:
        system = super().adjusted(from_moses(weights), limits, None)
        if dictionary is None:
            return system
        weights = {"Dictionary": initial_weights(1, ["Dictionary"])["Dictionary"]} | system.weights
        return replace(system, weights=weights, dictionary=read_dictionary(dictionary))


def table_for(
    source: Sentences,
    phrases: Bitext | PhraseTable,
    extractor: PhraseExtractor,
    dictionary: PhraseTable | None,
) -> PhraseTable:
    if isinstance(phrases, PhraseTable):
        table = phrases.matching(source)
    else:
        table = extractor.extract(phrases, source)
    if dictionary is None:
        return table
    if not len(entries := dictionary.matching(source)) and len(source) >= _SURE_TO_MATCH:
        log.warning(
            "no entry of the dictionary is in the text; is the source first, and tokenised?"
        )
    return table.plus(entries)
