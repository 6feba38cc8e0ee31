"""The word translation probabilities of a tree model, and its fallback.

    t'(f | e) = (1 - smoothing) t(f | e) + smoothing u(f)

`u` is the unigram distribution of the source. Every derivation makes each source word once, so
kernels work with t' / u, which stays within floating point, and `u` is put back at the end.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rerank.data.lists import FALLBACK
from rerank.data.text import Sentences, ids_in
from rerank.models.alignment.table import NULL, UNKNOWN, TranslationTable, entry
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.hashing import MISSING
from rerank.runtime.kernels import helper
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

# EM divides by a pair's total, so one that is near the ends of floating point counts as lost.
_LEAST, _MOST = 1e-250, 1e250


class TreeScores(NamedTuple):
    """Natural logarithms of p(source | target tree), for each pair."""

    sum: Array
    viterbi: Array
    covered: Array
    """Where this is false, the pair is past a limit and both scores are IBM Model 1's."""

    def columns(self) -> dict[str, Array]:
        """As a feature returns them."""
        return {"sum": self.sum, "viterbi": self.viterbi, FALLBACK: ~self.covered}


class Ratios(NamedTuple):
    """A lexicon for kernels."""

    table_index: Array
    t: Array
    unigram: Array
    smoothing: float


@storable("lexicon")
@dataclass(frozen=True, eq=False)
class Lexicon:
    table: TranslationTable
    unigram: Array
    """For each of `table.words`, and last for any other word."""
    smoothing: float

    @classmethod
    def of(cls, table: TranslationTable, source: Sentences, smoothing: float) -> "Lexicon":
        """`source` is the text that `table` was trained to generate."""
        counts = np.bincount(source.ids.values, minlength=len(table.words) + 1) + 1
        return cls(table, counts / counts.sum(), smoothing)

    @property
    def ratios(self) -> Ratios:
        t, unigram = frozen(self.table.probabilities), frozen(self.unigram)
        return Ratios(self.table.index, t, unigram, float(self.smoothing))

    def source_ids(self, source: Sentences) -> Ragged:
        return source.mapped(ids_in(self.table.words, source.words, len(self.table.words)))

    def target_ids(self, target: Sentences) -> Ragged:
        return target.mapped(ids_in(self.table.given_words, target.words, UNKNOWN))

    def scores(
        self, source: Ragged, target: Ragged, ratios: Array, lists: Array | None = None
    ) -> TreeScores:
        """From a kernel's (sum, Viterbi) for each pair of ids, which are 0 where it gave up.

        `lists` numbers each pair's n-best list. The fallback is on another scale, so a list gets
        it whole or not at all: otherwise a limit would decide the ranking.
        """
        covered: Array = (ratios[:, 1] > 0) & is_in_range(ratios[:, 0])
        if lists is not None:
            covered = ~np.isin(lists, lists[~covered])
        logs = np.log(np.where(covered[:, None], ratios, 1))
        logs += source.sum_rows(np.log(self.unigram)[source.values])[:, None]
        for row in np.flatnonzero(~covered).tolist():
            t = self.table.matrix(source[row], np.append(target[row], NULL)).mean(axis=1)
            smoothed = (1 - self.smoothing) * t + self.smoothing * self.unigram[source[row]]
            logs[row] = np.log(np.maximum(smoothed, 1e-300)).sum()
        return TreeScores(logs[:, 0], logs[:, 1], covered)


@helper
def ratio(lexicon: Ratios, f: int, e: int) -> tuple[float, int]:
    """t'(f | e) / u(f), and its entry in the table or MISSING."""
    found = entry(lexicon.table_index, f, e)
    t = 0.0 if found == MISSING else lexicon.t[found]
    return (1 - lexicon.smoothing) * t / lexicon.unigram[f] + lexicon.smoothing, found


@helper
def is_in_range(total: Any) -> Any:
    return (total > _LEAST) & (total < _MOST)
