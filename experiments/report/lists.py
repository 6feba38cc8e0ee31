"""What the lists themselves are like: their oracles, and how much their hypotheses differ."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import fmean

import numpy as np

from rerank.data.distinct import distinct
from rerank.data.lists import NBestLists
from rerank.data.ties import lot_order
from rerank.experiments.steps.workspace import Workspace
from rerank.oracles import oracle_rows
from rerank.reranking.scored import Split
from rerank.runtime.arrays import Array
from rerank.runtime.cache import Cache

_SAMPLED_LISTS = 300
_SAMPLES_PER_BAND = 4


@dataclass(frozen=True)
class Diversity:
    median_size: int
    distinct: float
    """The share of hypotheses that repeat no earlier one of their list."""
    words_per_list: float
    """A list's distinct words, over those of its first hypothesis."""
    changed: list[float | None]
    """For each band of places, the share of words that a hypothesis and the first do not share."""


def sizes_up_to(longest: int) -> list[int]:
    """1, 4, 16 and so on, or for short lists 1, 2, 4."""
    base = 2 if longest <= 64 else 4
    return [*(base**power for power in range(32) if base**power < longest), longest]


def band_names(sizes: list[int]) -> list[str]:
    """Of the places from one size to the next."""
    spans = ((low + 1, high) for low, high in pairwise([0, *sizes]))
    return [f"{high}" if low == high else f"{low}–{high}" for low, high in spans]


def oracle_curve(workspace: Workspace, split: Split, sizes: list[int]) -> list[float]:
    """An unordered list is cut by lot."""
    data, metric = workspace.splits[split], workspace.metric

    def search(longest: int) -> list[float]:
        rows = (
            data.oracle_rows()
            if n >= longest
            else data.lots[oracle_rows(metric, data.by_lot.statistics, data.lists.offsets, n)]
            for n in sizes
        )
        return [metric.score_rows(data.statistics, size_rows) for size_rows in rows]

    key = Cache.key(data.statistics_key, data.lists.order, sizes, code=[oracle_rows, lot_order])
    curve = partial(search, int(data.lists.sizes.max()))
    return workspace.cache.get("oracle", key, curve, f"{split} by size")


def shares_by_band(ranks: Array, sizes: list[int]) -> list[float]:
    """The percentage of `ranks` in each band."""
    counts = np.bincount(np.searchsorted(sizes, ranks, "right"), minlength=len(sizes))
    return list((100 * counts / len(ranks)).tolist())


def diversity(lists: NBestLists, sizes: list[int]) -> Diversity:
    ids, changed, ratios = lists.hypotheses.ids, [list[float]() for _ in sizes], []
    for sentence in np.unique(np.linspace(0, len(lists) - 1, _SAMPLED_LISTS).astype(int)):
        first, last = lists.offsets[sentence : sentence + 2].tolist()
        first_counts = Counter(ids[first].tolist())
        ratios += (
            [len(np.unique(ids.slice(first, last).values)) / len(first_counts)]
            if first_counts
            else []
        )
        for shares, (low, high) in zip(changed, pairwise([0, *sizes]), strict=True):
            step = max((high - low) // _SAMPLES_PER_BAND, 1)
            for row in range(first + low, min(first + high, last), step):
                other = Counter(ids[row].tolist())
                words = first_counts.total() + other.total()
                shares.append(100 - 200 * (first_counts & other).total() / words if words else 0.0)
    bare = NBestLists(lists.offsets, lists.hypotheses, lists.features[:, :0], ())
    return Diversity(
        int(np.median(lists.sizes)),
        len(distinct(bare)[0].hypotheses) / len(lists.hypotheses),
        fmean(ratios or [1.0]),
        [fmean(shares) if shares else None for shares in changed],
    )
