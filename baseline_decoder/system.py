"""A trained system, which translates new text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rerank import progress, storage
from rerank.baseline_decoder.decoder import Decoder, Search, check_lengths
from rerank.baseline_decoder.extraction import Extractor
from rerank.baseline_decoder.grammar import Grammar, read_grammar
from rerank.baseline_decoder.rule_models.model import RuleModel
from rerank.bitext import Bitext
from rerank.errors import RerankError
from rerank.files import PathLike
from rerank.lists import NBestLists
from rerank.ngram import NgramModel
from rerank.parallel import chunks, default_jobs
from rerank.syntax.annotator import Annotator
from rerank.text import Sentences
from rerank.weights import Weights, matched_weights

# Each batch costs two passes over the training text, and memory for its own grammar.
_SENTENCES_PER_GRAMMAR = 5000
# Weights that come with a grammar were most likely tuned under cdec's pass-through rules.
AS_CDEC = Search(pass_known_words=True)


@storage.storable("hiero-system")
@dataclass(frozen=True, eq=False)
class System:
    """It keeps the aligned training text, not a grammar, and extracts the rules an input needs."""

    bitext: Bitext
    language_models: list[NgramModel]
    weights: Weights
    extractor: Extractor
    search: Search
    rule_models: Sequence[RuleModel] = ()
    source_annotator: Annotator | None = None
    """For a rule model that reads the source's tags."""

    def translate(
        self, source: Sentences | Iterable[str], n: int = 1, jobs: int | None = None
    ) -> NBestLists:
        """The `n` best distinct translations of tokenised sentences."""
        text = source if isinstance(source, Sentences) else Sentences.from_lines(source)
        check_lengths(text)
        parts: list[NBestLists] = []
        for batch in batches(text):
            grammar = self.extractor.extract(self.bitext, batch)
            tags = self.source_annotator.annotate(batch, jobs) if self.source_annotator else None
            with default_jobs(jobs):
                decoder = Decoder(
                    grammar, self.language_models, batch, self.search, self.rule_models, tags
                )
            if not parts:
                matched_weights(decoder.names, self.weights)
            parts.append(decoder.decode(self.weights, n, jobs))
        return NBestLists.concatenate(parts)

    def save(self, path: PathLike) -> None:
        storage.save(path, self)

    @classmethod
    def load(cls, path: PathLike) -> "System":
        return storage.load(path, cls)


def batches(text: Sentences) -> Iterator[Sentences]:
    """Parts of an input that each get a grammar, with vocabularies of their own."""
    spans = chunks(len(text), _SENTENCES_PER_GRAMMAR)
    return (Sentences.from_tokens(text.slice(*span)) for span in spans)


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
    check_lengths(source)
    if isinstance(grammar, Grammar) or not Path(grammar).is_dir():
        rules = grammar if isinstance(grammar, Grammar) else read_grammar(grammar)
        lists = Decoder(rules, language_models, source, search).decode(weights, n, jobs)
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
