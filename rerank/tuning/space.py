"""A problem's weights as points in a space where every axis has the same scale."""

from collections.abc import Mapping

import numpy as np

from rerank.data.awkward import some_pairs
from rerank.data.ties import best_rows
from rerank.data.weights import Weights
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import chunks, one_blas_thread
from rerank.tuning.problem import Problem

# Few enough for four columns to stay in the fastest cache.
_ROWS_AT_ONCE = 1024
# BLAS's last bits differ among machines, but with more columns it is too much faster to do without.
_MOST_WITHOUT_BLAS = 64


class Space:
    """A point has one coordinate for each feature that is not constant within every list."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.columns = [column for column in problem.columns if column.scale]
        self.free = np.array([column.name not in problem.frozen for column in self.columns], bool)
        self._scales = np.array([column.scale for column in self.columns])
        self._covariance = _covariance([column.values for column in self.columns], problem.offsets)
        raw = self._raw(problem.initial)
        self.unit = self.spread(raw) or 1.0
        self.start = raw / self.unit
        # Without a frozen weight to measure against, a point's length means nothing.
        self.scale_free = not self.start[~self.free].any()

    def spread(self, point: Array) -> float:
        """The standard deviation of scores within lists."""
        return float(np.sqrt(max(np.einsum("i,ij,j->", point, self._covariance, point), 0.0)))

    def normalized(self, point: Array) -> Array:
        """The point with a spread of 1 that ranks alike, if frozen weights allow."""
        return point / (self.spread(point) or 1.0) if self.scale_free else point

    def point(self, weights: Mapping[str, float]) -> Array:
        return self._raw(weights) / self.unit

    def weights(self, point: Array) -> Weights:
        """Weights for the raw features, about as large as the initial ones."""
        values = (point * self.unit / self._scales).tolist()
        tuned = zip(self.columns, values, self.free, strict=True)
        return self.problem.initial | {column.name: value for column, value, free in tuned if free}

    def scores(self, point: Array) -> Array:
        """Each hypothesis's score, as float32."""
        scores = np.empty(len(self.problem.statistics), np.float32)
        self.fill_scores(point[None], scores[None])
        return scores

    def fill_scores(self, points: Array, scores: Array) -> None:
        """A row of `scores` for each point. The columns are read once for all of them."""
        used = np.flatnonzero(points.any(axis=0))
        if not len(used):
            scores.fill(0)
        for start, stop in chunks(len(used), 4):
            axes, weights = used[start:stop], np.zeros((len(points), 4), np.float32)
            weights[:, : len(axes)] = points[:, axes]
            a, b, c, d = (self.columns[axis].values for axis in np.resize(axes, 4))
            _add_four(scores, (a, b, c, d), weights, start == 0)

    def choices(self, point: Array) -> Array:
        """The row that `point` picks in every list, those that are not tuned on included."""
        return best_rows(self.scores(point), self.problem.offsets)

    def evaluate(self, point: Array) -> float:
        """The metric's merit on the lists that are tuned on."""
        problem, rows = self.problem, self.choices(point)[self.problem.sentences]
        return problem.metric.sign * problem.metric.score_rows(problem.statistics, rows)

    def _raw(self, weights: Mapping[str, float]) -> Array:
        return np.array([weights.get(column.name, 0.0) * column.scale for column in self.columns])


def _covariance(columns: list[Array], offsets: Array) -> Array:
    """Within lists, from the differences of some pairs of rows; each variance is 1 by design."""
    rows, others = some_pairs(offsets)
    differences = np.array([c.take(rows) - c.take(others) for c in columns], np.float64)
    differences = differences.reshape(len(columns), len(rows))
    if len(columns) <= _MOST_WITHOUT_BLAS:
        products = np.einsum("in,jn->ij", differences, differences)
    else:
        with one_blas_thread():
            products = differences @ differences.T
    norms = np.sqrt(np.where(products.diagonal(), products.diagonal(), 1.0))
    covariance: Array = products / np.outer(norms, norms)
    np.fill_diagonal(covariance, 1.0)
    return frozen(covariance)


@kernel
def _add_four(
    scores: Array, columns: tuple[Array, Array, Array, Array], weights: Array, is_first: bool
) -> None:
    for start in range(0, scores.shape[1], _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        a, b, c, d = columns[0][rows], columns[1][rows], columns[2][rows], columns[3][rows]
        for point in range(len(scores)):
            out, (p, q, r, s) = scores[point, rows], weights[point]
            for row in range(len(out)):
                so_far = np.float32(0) if is_first else out[row]
                out[row] = so_far + p * a[row] + q * b[row] + r * c[row] + s * d[row]
