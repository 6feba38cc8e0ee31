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
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import takes_jobs

# Weights that come with a grammar were most likely tuned under cdec's pass-through rules.
AS_CDEC = Search(pass_known_words=True)


@storage.storable("hiero-system")
@dataclass(frozen=True, eq=False)
class System(BaseSystem):
    """It keeps the aligned training text, not a grammar, and extracts the rules an input needs."""

    bitext: Bitext
    language_models: list[NgramModel]
    weights: Weights
    extractor: Extractor
    search: Search
    rule_models: Sequence[RuleModel] = ()
    source_annotator: Annotator | None = None
    """For a rule model that reads the source's tags."""

    decoder_class = Decoder

    def decoder(self, source: Sentences, syntax: Annotations | None) -> BaseDecoder:
        rules, text = self.extractor.count(self.bitext, source), self.bitext
        models = self.language_models
        return decoder_for(rules, text, models, source, self.search, self.rule_models, syntax)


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
    """Decode with a grammar, a grammar file, or a folder of `grammar.N[.gz]` for sentence N."""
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
