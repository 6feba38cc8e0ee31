"""What `rerank translate` does with the files that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TypeVar

from rerank import storage
from rerank.baseline_decoder import Search, System, translate_with_grammar
from rerank.baseline_decoder.decoder import check_lengths
from rerank.baseline_decoder.phrase import (
    PhraseExtractor,
    PhraseSystem,
    StackSearch,
    from_moses,
    read_dictionary,
    read_phrase_table,
)
from rerank.baseline_decoder.system import AS_CDEC
from rerank.baseline_decoder.tuning import initial_weights
from rerank.errors import RerankError
from rerank.lists import NBestLists
from rerank.ngram import read_arpa
from rerank.text import Sentences
from rerank.weights import Weights, read_weights

S = TypeVar("S", Search, StackSearch)


@dataclass(frozen=True)
class Translating:
    system: Path | None
    grammar: Path | None
    phrase_table: Path | None
    reordering_table: Path | None
    dictionary: Path | None
    weights: str | None
    language_models: Sequence[Path]
    pop_limit: int | None
    max_span: int | None
    stack_size: int | None
    distortion_limit: int | None

    def __post_init__(self) -> None:
        origins = sum(map(bool, (self.system, self.grammar, self.phrase_table)))
        if origins != 1 or (self.language_models if self.system else not self.weights):
            rest = "--grammar or --phrase-table with --weights and any --lm"
            raise RerankError(f"give either --system, or {rest}")
        if self.reordering_table and not self.phrase_table:
            raise RerankError("--reordering-table goes with --phrase-table")

    def translate(self, source: Sentences, file: str, n: int, jobs: int | None) -> NBestLists:
        given = read_weights(self.weights) if self.weights else {}
        trained = storage.load(self.system, object) if self.system else None
        if self.phrase_table or isinstance(trained, PhraseSystem):
            check_lengths(source, file, any_length=True)
            return self._phrase_system(trained, from_moses(given)).translate(source, n, jobs)
        if self.dictionary:
            raise RerankError("--dictionary is for a phrase-based system")
        check_lengths(source, file)
        if self.system:
            trained = trained if isinstance(trained, System) else System.load(self.system)
            search, weights = self._limited(trained.search), given or trained.weights
            return replace(trained, search=search, weights=weights).translate(source, n, jobs)
        models, search = list(map(read_arpa, self.language_models)), self._limited(AS_CDEC)
        return translate_with_grammar(source, self.grammar or "", models, given, n, search, jobs)

    def _phrase_system(self, trained: object, given: Weights) -> PhraseSystem:
        dictionary = read_dictionary(self.dictionary) if self.dictionary else None
        if not isinstance(trained, PhraseSystem):
            table = read_phrase_table(self.phrase_table or "", self.reordering_table)
            models = list(map(read_arpa, self.language_models))
            trained = PhraseSystem(table, models, given, PhraseExtractor(), StackSearch())
        weights = given or trained.weights
        if dictionary:
            weights = {"Dictionary": initial_weights(1, ["Dictionary"])["Dictionary"]} | weights
        search, dictionary = self._limited(trained.search), dictionary or trained.dictionary
        return replace(trained, search=search, weights=weights, dictionary=dictionary)

    def _limited(self, search: S) -> S:
        limits = {
            name: getattr(self, name)
            for name in ("pop_limit", "max_span", "stack_size", "distortion_limit")
        }
        limits = {name: limit for name, limit in limits.items() if limit is not None}
        if odd := limits.keys() - {field.name for field in fields(search)}:
            raise RerankError(f"this kind of system has no --{min(odd).replace('_', '-')}")
        return replace(search, **limits)
