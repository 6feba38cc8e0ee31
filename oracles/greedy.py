"""The best or worst choice from each list, for a corpus-level metric (Och et al. 2004, 3.1).

BLEU does not split into sentences, so, as in the paper's footnote 1, the search is greedy: change
one sentence's choice at a time while the corpus score improves. The result is a local optimum.
"""

import numpy as np

from rerank.data.ties import best_rows
from rerank.metrics import Metric
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, offsets_of, ranges, whole_runs

_MIN_GAIN = 1e-11
_ROWS_AT_ONCE = 2048


@checked
def oracle_rows(
    metric: Metric,
    statistics: Array,
    offsets: Array,
    n: int | None = None,
    *,
    worst: bool = False,
    start: Array | None = None,
) -> Array:
    """Choose from each list the hypothesis that gives the best corpus score.

    The search is greedy, so the result is a local optimum. It is never worse than `start`.

    Args:
        metric: The metric to optimise.
        statistics: The result of `metric.statistics` for the lists.
        offsets: The `offsets` of the lists.
        n: How many hypotheses to consider at the head of each list; by default, all.
        worst: Whether to look for the worst score instead.
        start: The row of each list that the search starts from; by default, the first.

    Returns:
        The chosen row of each list, counted over all hypotheses.

    Example:
        >>> from rerank import Bleu, NBestLists, References
        >>> from rerank.oracles import oracle_rows
        >>> lists = NBestLists.from_texts([["a cat sat down", "the cat sat down"]])
        >>> statistics = Bleu().statistics(lists, References([["the cat sat down"]]))
        >>> lists.texts(oracle_rows(Bleu(), statistics, lists.offsets))
        ['the cat sat down']
    """
    firsts = offsets[:-1]
    ends = offsets[1:] if n is None else np.minimum(offsets[1:], firsts + min(n, offsets[-1]))
    rows = (firsts if start is None else start).copy()
    sign = -1.0 if worst else 1.0
    totals = statistics[rows].sum(axis=0, dtype=np.float64)
    open_lists = np.flatnonzero(ends - firsts > 1)
    sizes = (ends - firsts)[open_lists]
    changed = True
    while changed:
        before = rows.copy()
        for first, stop in whole_runs(offsets_of(sizes), _ROWS_AT_ONCE):
            sentences = open_lists[first:stop]
            window = firsts[sentences], sizes[first:stop], rows[sentences]
            rows[sentences], totals = _improved(metric, sign, statistics, *window, totals)
        changed = not np.array_equal(rows, before)
    return rows


def _improved(
    metric: Metric,
    sign: float,
    statistics: Array,
    firsts: Array,
    sizes: Array,
    rows: Array,
    totals: Array,
) -> tuple[Array, Array]:
    """The choices and totals after taking each of these lists in turn.

    A choice depends on those before it, but only a little. So all are made at once under a guess
    at the others, and are right up to the first that proves the guess wrong.
    """
    guess, done = rows.copy(), 0
    while True:
        moves = statistics[guess].astype(np.float64) - statistics[rows]
        running = np.cumsum(np.vstack([totals, moves]), axis=0)
        if done == len(rows):
            return guess, running[-1]
        left, offsets = slice(done, len(rows)), offsets_of(sizes[done:])
        others = np.repeat(running[left] - statistics[rows[left]], sizes[left], axis=0)
        others += statistics.take(ranges(firsts[left], sizes[left]), axis=0)
        scores = sign * metric.merit(others)
        best, shifts = best_rows(scores, offsets), firsts[left] - offsets[:-1]
        is_better = scores[best] > scores[rows[left] - shifts] + _MIN_GAIN
        found = np.where(is_better, best + shifts, rows[left])
        wrong = np.flatnonzero(found != guess[left])
        guess[left] = found
        done = done + int(wrong[0]) + 1 if len(wrong) else len(rows)
