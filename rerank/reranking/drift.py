"""Noticing that new lists are far from those that a reranker learnt from.

Each list gives one value for each column, its mean. A column is far if the shares of old and new
lists below some quantile differ by more than `_FAR`, beyond what chance allows. That is the
Kolmogorov-Smirnov distance at a few points, with the bound of Dvoretzky, Kiefer and Wolfowitz.
"""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerank.data.lists import SCORE
from rerank.data.sparse import Sparse
from rerank.data.votes import weighable
from rerank.data.weights import respelled
from rerank.runtime.arrays import Array
from rerank.runtime.progress import log
from rerank.runtime.sheets import printable
from rerank.runtime.storage import storable
from rerank.tuning import FeatureTable, Model

WORDS = "@words"
"""The length of the candidates, which even lists without a column have."""
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# Set on dev sets alone, where two corpora differ by 0.49 or more and two halves of one by up to
# 0.13. At 0.2, a run of one speaker's utterances was called far.
_FAR = 0.25
# Independent lists exceed this many times sqrt(1/old + 1/new) less than once in a thousand times.
_CHANCE = 2.0
_JUDGED_ALONE, _MOST_POOLED = 100, 300
_QUIET_SECONDS, _MOST_NAMED = 3600, 8


@storable("profile")
@dataclass(frozen=True, eq=False)
class Profile:
    """Where the columns lay in the lists that a reranker learnt from."""

    names: list[str]
    edges: Array
    """For each column, values just below and just above each quantile, since many lists can tie."""
    shares: Array
    """The share of the lists below each edge."""
    count: int
    size: float
    """That of the median list."""

    @classmethod
    def of(cls, table: FeatureTable, model: Model) -> "Profile":
        """Of the length, and of the dense columns that can sway the model's choice."""
        lists, weights = table.lists, model.as_weights()
        own = [*weighable(lists), *([] if lists.scores is None else [SCORE])]
        columns = {name: lists.column(name) for name in own}
        columns |= {name: v for name, v in table.added.items() if not isinstance(v, Sparse)}
        used = (name for name in columns if weights is None or weights.get(name))
        names = [WORDS, *(n for n in used if lists.varies(columns[n]))]
        means = _means(table, names)
        quantiles = np.quantile(means, _QUANTILES, axis=0)
        rounding = 1e-6 * np.abs(quantiles).max(axis=0) + 1e-12
        edges = np.concatenate([quantiles - rounding, quantiles + rounding])
        shares = (means[:, None] < edges).mean(axis=0)
        return cls(names, edges, shares, len(lists), float(np.median(lists.sizes)))

    def far(self, means: Array) -> list[int]:
        """The columns in which lists with these `means` are far, from the farthest."""
        # With the lists along the last axis, numpy's inner loops are long ones.
        columns = np.ascontiguousarray(means.T)
        counts = np.maximum((~np.isnan(columns)).sum(axis=1), 1)
        below = (columns < self.edges[..., None]).sum(axis=2)
        distances = np.abs(below / counts - self.shares).max(0)
        excess = distances - _FAR - _CHANCE * np.sqrt(1 / counts + 1 / self.count)
        return [place for place in (-excess).argsort(kind="stable").tolist() if excess[place] > 0]


class Watch:
    """Pools the lists of small calls, as a service makes them, and warns at most once an hour."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._calls: deque[int] = deque(maxlen=_MOST_POOLED)
        self._pooled = np.empty((0, len(profile.names)))
        self._quiet_until = -math.inf

    def see(self, table: FeatureTable) -> list[str]:
        """The columns that are far in these lists, or, if they are few, in the latest."""
        profile, lists = self.profile, table.lists
        means = _means(table, profile.names)
        # Votes and consensus change with the number of candidates, which a caller may well cut.
        is_added = np.array([name.startswith("+") for name in profile.names])
        means[(2 * lists.sizes < profile.size)[:, None] & is_added] = np.nan
        if len(means) < _JUDGED_ALONE:
            # The window slides, since one that started afresh could hold one speaker alone.
            # A retry or a health check is no further evidence.
            if (call := hash((means.tobytes(), *lists.texts()))) not in self._calls:
                self._calls.append(call)
                self._pooled = np.concatenate([self._pooled, means])[-_MOST_POOLED:]
            means = self._pooled
        if (far := profile.far(means)) and time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
            self._warn(means, far)
        return [profile.names[place] for place in far]

    def _warn(self, means: Array, far: Sequence[int]) -> None:
        old = self.profile.edges.reshape(2, len(_QUANTILES), -1).mean(axis=0)[_QUANTILES.index(0.5)]
        named = [
            f"{printable(self.profile.names[n])} {np.nanmedian(means[:, n]):z.3g} ({old[n]:z.3g})"
            for n in far[:_MOST_NAMED]
        ]
        log.warning(
            "the last %s lists are far from those that the reranker was tuned on, so it may do "
            "harm; tune it on lists like these. Medians now (and then): %s%s",
            f"{len(means):,}",
            ", ".join(named),
            f" and {len(far) - len(named)} more" * (len(far) > len(named)),
        )


def _means(table: FeatureTable, names: Sequence[str]) -> Array:
    """For each list, each column's mean. An absent column is 0, as it is to the model."""
    lists = table.lists
    columns = {WORDS: lists.hypotheses.lengths, SCORE: lists.totals()}
    columns |= {name: v for name, v in table.added.items() if not isinstance(v, Sparse)}
    own = set(lists.all_names)
    if not own.union(columns).issuperset(names):
        names = list(respelled(dict.fromkeys(names, 0.0), own))
    sums = np.zeros((len(lists), len(names)))
    for place, name in enumerate(names):
        if (values := lists.column(name) if name in own else columns.get(name)) is not None:
            sums[:, place] = np.add.reduceat(values, lists.offsets[:-1])
    means: Array = sums / lists.sizes[:, None]
    return means
