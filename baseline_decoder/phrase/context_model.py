"""p(e | f, context) by relative frequency (Gimpel and Smith 2008, section 3).

Nothing is counted until it is asked for: a table for each context would be many times the text.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rerank.baseline_decoder.common.feature import SearchFeature
from rerank.baseline_decoder.phrase import defaults
from rerank.baseline_decoder.phrase.contexts import KINDS, Contexts, Surroundings
from rerank.baseline_decoder.phrase.occurrences import PhraseText
from rerank.baseline_decoder.phrase.spans import counts_of
from rerank.baseline_decoder.phrase.uses import Uses
from rerank.data.bitext import Bitext
from rerank.data.keys import first_of_each, joined
from rerank.data.lists import NBestLists
from rerank.runtime.arrays import Array, offsets_of, whole_runs
from rerank.runtime.errors import RerankError, check_range, unknown
from rerank.runtime.storage import storable

# Some source phrases are counted at a time, with about this many uses and occurrences in all.
_PART = 200_000


@storable("source-context-model")
@dataclass(frozen=True, eq=False)
class SourceContextModel:
    text: PhraseText
    kind: str
    columns: Sequence[str]
    smoothing: float
    floor: float

    @property
    def names(self) -> list[str]:
        """Of its columns, in a decoder."""
        return [f"context-{self.kind}.{column}" for column in self.columns]

    def score(self, uses: Uses) -> Array:
        """(uses, columns) log10 probabilities."""
        places = joined(uses.spans.sentences, uses.spans.starts, uses.pair_keys)
        firsts, repeats = first_of_each(places)
        order = np.argsort(uses.source_keys[firsts], kind="stable")
        sources, counts = np.unique(uses.source_keys[firsts], return_counts=True)
        around = Surroundings(uses.source, uses.syntax, self.text.max_words)
        logprobs = np.empty((len(firsts), len(self.columns)), np.float32)
        offsets = offsets_of(counts)
        for start, stop in whole_runs(offsets_of(counts + self.text.counts(sources)), _PART):
            part = order[offsets[start] : offsets[stop]]
            rows = firsts[part]
            contexts = KINDS[self.kind][0](around, uses.spans.take(rows))
            found = self._probabilities(uses.source_keys[rows], uses.pair_keys[rows], contexts)
            logprobs[part] = np.log10(np.maximum(found, self.floor))
        return logprobs[repeats]

    def _probabilities(self, sources: Array, pairs: Array, contexts: Contexts) -> Array:
        text = self.text
        rows = text.with_sources(sources)
        seen_sources = text.source_keys[rows]
        seen_pairs = joined(seen_sources, text.target_keys[rows])
        plain = counts_of(pairs, seen_pairs) / np.maximum(counts_of(sources, seen_sources), 1)
        seen, columns = KINDS[self.kind][0](self._around, text.spans("source", rows)), []
        for column in self.columns:
            hits = counts_of(joined(pairs, contexts[column]), joined(seen_pairs, seen[column]))
            counts = counts_of(
                joined(sources, contexts[column]), joined(seen_sources, seen[column])
            )
            weight = np.where(counts, self.smoothing, 1.0)
            columns.append((hits + weight * plain) / (counts + weight))
        return np.column_stack(columns)

    @cached_property
    def _around(self) -> Surroundings:
        bitext = self.text.bitext
        return Surroundings(bitext.source, bitext.source_syntax, self.text.max_words)


@dataclass
class ContextFeature(SearchFeature):
    """`[decoder] features` puts its `model` in the phrase decoder, where it gives the same values.

    The paper leaves its zeros open. Here a context that the source phrase never had gives p(e | f),
    and no probability is below `floor`.
    """

    columns: str = "all"
    """Some of the contexts, joined by +."""
    smoothing: float = 0.0
    """How many counts p(e | f) is worth beside a context's own; the paper has none."""
    floor: float = 1e-3

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        check_range("smoothing", self.smoothing, 0, 1000)
        check_range("floor", self.floor, 1e-30, 1)
        known = KINDS[self.kind][1]
        if strange := set(self.columns.split("+")) - {"all", *known}:
            raise RerankError(unknown("context", min(strange), known))

    @property
    def units(self) -> str:
        return defaults.UNITS

    def fit(self, train: Bitext) -> None:
        wanted = self.columns.split("+")
        columns = [name for name in KINDS[self.kind][1] if name in wanted or "all" in wanted]
        text = PhraseText(train)
        self.model: SourceContextModel = SourceContextModel(
            text, self.kind, columns, self.smoothing, self.floor
        )

    def score(self, lists: NBestLists) -> dict[str, Array]:
        assert lists.phrases is not None
        sums = map(lists.phrases.sum_rows, self.model.score(Uses.of(lists)).T)
        return dict(zip(self.model.columns, sums, strict=True))
