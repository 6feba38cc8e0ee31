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
from rerank.runtime.arguments import checked
from rerank.runtime.progress import log

# A few sentences may well have no entry.
_SURE_TO_MATCH = 100


@checked
@storage.storable("phrase-system")
@dataclass(frozen=True, eq=False)
class PhraseSystem(BaseSystem):
    """A trained phrase-based system (Koehn, Och and Marcu 2003), which translates new text.

    Example:
        >>> from rerank import Bitext, Sentences
        >>> from rerank.baseline_decoder import initial_weights
        >>> from rerank.baseline_decoder.phrase import PhraseExtractor, PhraseSystem, StackSearch
        >>> from rerank.models.ngram import train_ngram_model
        >>> from rerank.models.alignment import Aligner
        >>> german = Sentences.from_lines(["das haus", "das boot", "ein boot"])
        >>> english = Sentences.from_lines(["the house", "the boat", "a boat"])
        >>> bitext = Bitext(german, english, Aligner().align(Bitext(german, english)))
        >>> models, weights = [train_ngram_model(english, 2)], initial_weights(1, ["Distortion"])
        >>> system = PhraseSystem(bitext, models, weights, PhraseExtractor(), StackSearch())
        >>> system.translate(["ein haus"]).texts()
        ['a house']
    """

    phrases: Bitext | PhraseTable
    """A table, or the aligned text from which `extractor` takes the pairs that an input needs."""
    language_models: list[NgramModel]
    """The language models of the target language."""
    weights: Weights
    """The weights by feature name."""
    extractor: PhraseExtractor
    """The settings of phrase extraction, which are not used if `phrases` is a table."""
    search: StackSearch
    """The settings of the search."""
    dictionary: PhraseTable | None = None
    """Further pairs from `read_dictionary`, which compete with those of `phrases`."""
    context_models: Sequence[SourceContextModel] = ()
    """Trained models of pairs in their source context, from an experiment's `[decoder]`."""
    source_annotator: Annotator | None = None
    """The annotator for a context model that reads the source's syntax."""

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
