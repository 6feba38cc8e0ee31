"""A trained phrase-based system, which translates new text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rerank import storage
from rerank.baseline_decoder.decoder import check_lengths
from rerank.baseline_decoder.phrase.context_model import SourceContextModel
from rerank.baseline_decoder.phrase.decoder import PhraseDecoder, StackSearch
from rerank.baseline_decoder.phrase.extraction import PhraseExtractor
from rerank.baseline_decoder.phrase.table import PhraseTable
from rerank.baseline_decoder.system import batches
from rerank.bitext import Bitext
from rerank.files import PathLike
from rerank.lists import NBestLists
from rerank.ngram import NgramModel
from rerank.progress import log
from rerank.syntax.annotator import Annotator
from rerank.text import Sentences
from rerank.weights import Weights, matched_weights

# A few sentences may well have no entry.
_SURE_TO_MATCH = 100


@storage.storable("phrase-system")
@dataclass(frozen=True, eq=False)
class PhraseSystem:
    phrases: Bitext | PhraseTable
    """A table, or the aligned text from which `extractor` takes the pairs that an input needs."""
    language_models: list[NgramModel]
    weights: Weights
    extractor: PhraseExtractor
    search: StackSearch
    dictionary: PhraseTable | None = None
    context_models: Sequence[SourceContextModel] = ()
    source_annotator: Annotator | None = None

    def translate(
        self, source: Sentences | Iterable[str], n: int = 1, jobs: int | None = None
    ) -> NBestLists:
        """The `n` best distinct translations of tokenised sentences."""
        text = source if isinstance(source, Sentences) else Sentences.from_lines(source)
        check_lengths(text, any_length=True)
        parts: list[NBestLists] = []
        for batch in batches(text):
            table = table_for(batch, self.phrases, self.extractor, self.dictionary)
            syntax = self.source_annotator.annotate(batch, jobs) if self.source_annotator else None
            decoder = PhraseDecoder(
                table, self.language_models, batch, self.search, self.context_models, syntax
            )
            if not parts:
                matched_weights(decoder.names, self.weights)
            parts.append(decoder.decode(self.weights, n, jobs))
        return NBestLists.concatenate(parts)

    def save(self, path: PathLike) -> None:
        storage.save(path, self)

    @classmethod
    def load(cls, path: PathLike) -> "PhraseSystem":
        return storage.load(path, cls)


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
