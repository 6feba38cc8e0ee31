"""A trained hierarchical system, which translates new text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.grammar import Grammar, read_grammar
from rerank.baseline_decoder.common.system import BaseSystem
from rerank.baseline_decoder.hiero.batches import decoder_for
from rerank.baseline_decoder.hiero.decoder import Decoder, Search
from rerank.baseline_decoder.hiero.extraction import Extractor
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.weights import Weights, matched_weights
from rerank.models.ngram import NgramModel
from rerank.models.syntax.annotator import Annotator
from rerank.runtime import progress, storage
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs

# Weights that come with a grammar were most likely tuned under cdec's pass-through rules.
AS_CDEC = Search(pass_known_words=True)


@checked
@storage.storable("hiero-system")
@dataclass(frozen=True, eq=False)
class System(BaseSystem):
    """A trained hierarchical system (Chiang 2007), which translates new text.

    It keeps the aligned training text, not a grammar, and extracts the rules that an input needs.

    Example:
        >>> from rerank import Bitext, Sentences
        >>> from rerank.baseline_decoder import Extractor, Search, System, initial_weights
        >>> from rerank.models.ngram import train_ngram_model
        >>> from rerank.models.alignment import Aligner
        >>> german = Sentences.from_lines(["das haus", "das boot", "ein boot"])
        >>> english = Sentences.from_lines(["the house", "the boat", "a boat"])
        >>> bitext = Bitext(german, english, Aligner().align(Bitext(german, english)))
        >>> models = [train_ngram_model(english, 2)]
        >>> system = System(bitext, models, initial_weights(1), Extractor(), Search())
        >>> system.translate(["ein haus"]).texts()
        ['a house']
    """

    bitext: Bitext
    """The training text, with its word alignments."""
    language_models: list[NgramModel]
    """The language models of the target language."""
    weights: Weights
    """The weights by feature name."""
    extractor: Extractor
    """The settings of rule extraction."""
    search: Search
    """The settings of the search."""
    rule_models: Sequence[RuleModel] = ()
    """Trained models that score rules in the search, from an experiment's `[decoder]`."""
    source_annotator: Annotator | None = None
    """The annotator for a rule model that reads the source's tags."""

    decoder_class = Decoder

    def decoder(self, source: Sentences, syntax: Annotations | None) -> BaseDecoder:
        rules, text = self.extractor.count(self.bitext, source), self.bitext
        models = self.language_models
        return decoder_for(rules, text, models, source, self.search, self.rule_models, syntax)


@checked
@takes_jobs
def translate_with_grammar(
    source: Sentences,
    grammar: Grammar | PathLike,
    language_models: Sequence[NgramModel],
    weights: Mapping[str, float],
    n: int = 1,
    search: Search = AS_CDEC,
    jobs: int | None = None,
) -> NBestLists:
    """Translate with a grammar that was made elsewhere, such as by cdec.

    Args:
        source: The tokenised sentences.
        grammar: A grammar, a grammar file, or a folder that has `grammar.N` or `grammar.N.gz` for
            sentence N, counted from 0.
        language_models: The language models of the target language.
        weights: The weights by feature name.
        n: The most distinct translations for one sentence.
        search: The settings of the search. By default any word may pass through, as in cdec.
        jobs: The number of threads; by default, one for each core.

    Example:
        >>> from pathlib import Path
        >>> from rerank import Sentences
        >>> from rerank.baseline_decoder import translate_with_grammar
        >>> from rerank.models.ngram import train_ngram_model
        >>> _ = Path("rules").write_text("[X] ||| das haus ||| the house ||| p=-0.5")
        >>> models = [train_ngram_model(Sentences.from_lines(["the house"]), 2)]
        >>> source, weights = Sentences.from_lines(["das haus"]), {"p": 1, "PassThrough": -2}
        >>> translate_with_grammar(source, "rules", models, weights).texts()
        ['the house']
    """
    Decoder.check_source(source)
    if isinstance(grammar, Grammar) or not Path(grammar).is_dir():
        rules = grammar if isinstance(grammar, Grammar) else read_grammar(grammar)
        lists = Decoder(rules, language_models, source, search).decode(weights, n)
    else:
        parts = []
        with progress.task("Decoding with a grammar for each sentence", len(source)) as advance:
            for number, tokens in enumerate(source):
                rules = read_grammar(_sentence_grammar(Path(grammar), number))
                decoder = Decoder(rules, language_models, Sentences.from_tokens([tokens]), search)
                parts.append(decoder.decode(weights, n, 1))
                advance(1)
        lists = NBestLists.concatenate(parts)
    matched_weights(lists, weights)
    return lists


def _sentence_grammar(folder: Path, number: int) -> Path:
    for suffix in ("", ".gz", ".xz", ".bz2"):
        if (path := folder / f"grammar.{number}{suffix}").exists():
            return path
    raise RerankError(f"it has no grammar.{number} for line {number + 1} of the input", folder)
