"""Screening features by what they tell about every hypothesis on dev, and not only the first.

A corpus score rests on one choice a sentence, so it is too noisy to tell a small gain from luck,
and the best of many useless features will seem to help. Here the hypotheses' gains are regressed on
the columns so far, all centred within lists. A candidate is tested for what it adds, by Hotelling's
test of its covariance with the residuals, sentence by sentence. Nothing is tuned.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rerank.data.awkward import winsorised
from rerank.data.groups import summed
from rerank.data.sparse import Sparse
from rerank.runtime.arrays import Array, centred, offsets_of, ranges
from rerank.runtime.parallel import one_blas_thread
from rerank.tuning import Problem

LEVEL = 0.01
"""The chance that any useless candidate passes, however many there are."""
# Further down a long list, hypotheses tell little about those that could be chosen.
_MOST_OF_A_LIST = 200
_FEWEST_GROUPS = 20
_CREDIBLE = 0.1
# A candidate with more columns than this share of the groups is too wide for Hotelling's test.
_MOST_COLUMNS = 0.1

Candidate = Mapping[str, Array | Sparse]


class _Regression:
    def __init__(self, problem: Problem) -> None:
        sentences = problem.sentences
        self._sizes = np.minimum(np.diff(problem.offsets)[sentences], _MOST_OF_A_LIST)
        self._rows = ranges(problem.offsets[sentences], self._sizes)
        self._firsts = offsets_of(self._sizes)[:-1]
        groups = sentences if problem.groups is None else problem.groups[sentences]
        groups = groups if len(np.unique(groups)) >= _FEWEST_GROUPS else sentences
        self._groups = np.unique(groups, return_inverse=True)[1]
        self.count = int(self._groups.max()) + 1
        totals = problem.statistics[problem.offsets[sentences]].sum(axis=0, dtype=np.float64)
        self._residuals = self._centred(
            problem.statistics[self._rows] @ problem.metric.slopes(totals)
        )
        self._noise = 1e-9 * np.linalg.norm(self._residuals)
        self._basis = np.empty((0, len(self._rows)))
        free = [c.values[self._rows] for c in problem.columns if c.name not in problem.frozen]
        self._basis = self._new_in(self._columns(free))
        self._residuals -= (self._basis @ self._residuals) @ self._basis

    def _columns(self, dense: Sequence[Array]) -> Array:
        """(columns, rows), each centred and of length 1."""
        columns = self._centred(np.reshape(dense, (-1, len(self._rows))))
        peaks = np.abs(columns).max(axis=1, keepdims=True)
        columns /= np.where(peaks, peaks, 1.0)
        unit: Array = columns / np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1.0)
        return unit

    def log_p(self, candidate: Candidate, is_raw: bool = True) -> float:
        """Of the hypothesis that it adds nothing. Raw values may still have outliers."""
        if np.linalg.norm(self._residuals) <= self._noise:
            return 0.0
        dense = (v[self._rows] for v in candidate.values() if not isinstance(v, Sparse))
        offsets = offsets_of(self._sizes)
        columns = self._columns([winsorised(v, offsets) if is_raw else v for v in dense])
        products = self._new_in(columns) * self._residuals
        by_group = summed(np.add.reduceat(products, self._firsts, axis=1).T, self._groups)
        is_wide = by_group.shape[1] > max(_MOST_COLUMNS * self.count, 1)
        tests = [_many_columns(by_group) if is_wide else _hotelling(by_group)] * bool(len(products))
        for values in candidate.values():
            if isinstance(values, Sparse):
                tests.append(_many_columns(self._sparse_products(values)))
        return min(0.0, min(tests) + math.log(len(tests))) if tests else 0.0

    def _centred(self, values: Array) -> Array:
        # Less the first row, so that a column that is constant within a list gives exactly 0.
        values = values.astype(np.float64) - values[..., self._firsts].repeat(self._sizes, -1)
        return centred(values, self._sizes)

    def _new_in(self, columns: Array) -> Array:
        """An orthonormal basis of what `columns` add to those so far."""
        rest = columns - (columns @ self._basis.T) @ self._basis
        sizes, directions = np.linalg.eigh(rest @ rest.T)
        # Smaller parts are rounding, as of columns that are held in float32.
        is_new = sizes > 1e-9
        basis: Array = (directions[:, is_new] / np.sqrt(sizes[is_new])).T @ rest
        return basis

    def _sparse_products(self, values: Sparse) -> Any:
        from scipy import sparse

        values, places = values.take(self._rows), np.repeat(self._groups, self._sizes)
        rows = values.entries.row_numbers()
        cells = values.values * self._residuals[rows], (places[rows], values.features)
        return sparse.coo_array(cells, (self.count, len(values.names))).tocsr()


def screen(problem: Problem, candidates: Sequence[Candidate]) -> list[int]:
    """The places of the candidates that clearly add to the problem's own columns."""
    with one_blas_thread():
        regression = _Regression(problem)
        tests = list(map(regression.log_p, candidates))
    return [place for place, log_p in enumerate(tests) if log_p < math.log(LEVEL / len(tests))]


def credence(problem: Problem, candidate: Candidate) -> float:
    """How much of their tuned weights some scaled columns have earned beside the problem's.

    It is a half at p = 0.04, and nearly all from p = 0.001. Above p = 0.1 it is none, since even
    the least weight would overturn each tie among rounded totals.
    """
    if len(problem.sentences) < _FEWEST_GROUPS:
        return 1.0
    log_p = _Regression(problem).log_p(candidate, is_raw=False)
    return 1 - math.exp(-((log_p / 4) ** 2)) if log_p < math.log(_CREDIBLE) else 0.0


def _hotelling(samples: Array) -> float:
    """The log of p for the rows of `samples` having the mean 0."""
    from scipy.special import betainc

    count, width = samples.shape
    if count <= width or not samples.any():
        return 0.0
    # T² is a function of how well the samples' columns fit a column of ones.
    fit, _, rank, _ = np.linalg.lstsq(samples, np.ones(count))
    unexplained = min(max(float(np.mean((1 - samples @ fit) ** 2)), 1e-300), 1.0)
    return math.log(max(betainc((count - rank) / 2, rank / 2, unexplained), 1e-300))


def _many_columns(samples: Any) -> float:
    """The better of two tests: of the best column, and of each half along the other's mean."""
    # Hoeffding's bound, which holds however few rows a column has fired in.
    best = (samples.sum(axis=0) ** 2 / np.maximum((samples * samples).sum(axis=0), 1e-300)).max(
        initial=0
    )
    halves, tests = (
        (samples[0::2], samples[1::2]),
        [math.log(2 * max(samples.shape[1], 1)) - best / 2],
    )
    for learnt, tested in (halves, halves[::-1]):
        spreads = np.maximum(np.sqrt((learnt * learnt).sum(axis=0)), 1e-150)
        # The cube lets a few columns with real evidence outweigh thousands that fired once.
        projected = tested @ ((learnt.sum(axis=0) / spreads) ** 3 / spreads)
        # Only a positive mean counts, which halves p, and there are two tests, which doubles it.
        tests.append(_hotelling(projected[:, None]) if projected.sum() > 0 else 0.0)
    return float(min(tests)) + math.log(2)
