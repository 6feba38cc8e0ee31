"""Expected BLEU (Rosti et al. 2010), for any metric: the score of the expected statistics.

    p(e | f) = exp(w . h(e, f)) / Z(f)
    maximise  N * score(sum_f sum_e p(e | f) * statistics(e)) / unit - penalty / 2 * |w| ** 2

The penalty also keeps p from collapsing onto one hypothesis, as the entropy term does in Smith and
Eisner (2006). The metric's gradient is numerical. As in the paper, BLEU's brevity penalty is
smoothed: at its kink, the line search of L-BFGS fails, and tuning would stop far from the optimum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.mapped import LARGE_BYTES
from rerank.runtime.storage import storable
from rerank.tuning.linear import LinearTuner, Matrix, Task, add_sparse_row, score_rows

# A hypothesis that is this far below the best of its list, in nats, is left out of the sums.
_REACH = 10.0
# Loops over the rows of a short list would end as soon as they began, so many lists go together.
_SHORT, _ROWS_AT_ONCE = 32, 512


@checked
@storable("expected-bleu")
@dataclass(frozen=True)
class ExpectedBleu(LinearTuner):
    """Maximises the score of the expected statistics (Rosti et al. 2010), for any metric.

    The first run starts from the initial weights, and any others from points near them.

    Example:
        >>> from rerank import NBestLists, References, tune
        >>> from rerank.tuning import ExpectedBleu
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> tune(lists, references, tuner=ExpectedBleu(penalty=0.1)).after
        100.0
    """

    penalty: float = 1.0
    """The strength of the L2 penalty on the dense weights."""
    sparse_penalty: float = 3.0
    """The strength of the L2 penalty on the sparse weights."""
    iterations: int = 100
    """The most iterations of L-BFGS in one run."""

    @property
    def is_random(self) -> bool:
        return self.restarts > 1

    def _learn(self, task: Task, rng: np.random.Generator, start: int) -> Array:
        from scipy.optimize import minimize

        if _are_short(task.vectors.matrix) and task.vectors.matrix.dense.nbytes < LARGE_BYTES:
            task = task.packed()
        vectors, sentences = task.vectors, len(task.problem.sentences)
        point, width = vectors.start.copy(), vectors.width
        point[:width] += rng.standard_normal(width) / np.sqrt(max(width, 1)) * bool(start)
        penalties = np.full(len(point), self.sparse_penalty, float)
        penalties[:width] = [self.penalty * column.penalty for column in vectors.space.columns]
        probabilities = np.empty(len(task.problem.statistics), np.float32)

        def loss(point: Array) -> tuple[float, Array]:
            value, gradient = expected_score(task, point, probabilities)
            shrink = penalties * point / sentences
            return float(
                (shrink * point).sum()
            ) / 2 - value / task.unit, shrink - gradient / task.unit

        options = {"maxiter": self.iterations, "ftol": 1e-7, "gtol": 1e-5, "maxcor": 20}
        found: Array = minimize(loss, point, jac=True, method="L-BFGS-B", options=options).x
        return found


def expected_score(task: Task, point: Array, probabilities: Array) -> tuple[float, Array]:
    """The expected statistics' smoothed merit, and its gradient. `probabilities` is work space."""
    problem, matrix = task.problem, task.vectors.matrix
    totals, gradient = np.zeros(problem.statistics.shape[1]), np.zeros(len(point))
    room = int((problem.offsets[1:] - problem.offsets[:-1]).max()) + _ROWS_AT_ONCE
    work = _Work(probabilities, np.empty(room, np.uint32), np.empty(room))
    _expect(matrix, point, problem.sentences, problem.statistics, work, totals)
    merit, slopes = problem.metric.smoothed(totals)
    _differentiate(matrix, slopes, problem.sentences, problem.statistics, work, gradient)
    return merit, gradient


class _Work(NamedTuple):
    probabilities: Array
    """Of every hypothesis."""
    rows: Array
    """Those of one list, or of a few, that are within reach."""
    factors: Array
    """One for each of `rows`."""


@kernel
def _expect(
    matrix: Matrix, point: Array, sentences: Array, statistics: Array, work: _Work, totals: Array
) -> None:
    are_short = _are_short(matrix)
    if are_short:
        score_rows(matrix, point, 0, work.probabilities)
    for sentence in sentences:
        first, last = matrix.offsets[sentence], matrix.offsets[sentence + 1]
        scores = probabilities = work.probabilities[first:last]
        if not are_short:
            score_rows(matrix, point, first, scores)
        best, mass = _largest(scores), 0.0
        rows = work.rows[: _find_above(scores, best - _REACH, work.rows)]
        factors = work.factors[: len(rows)]
        for place, row in enumerate(rows):
            factors[place] = np.exp(scores[row] - best)
            mass += factors[place]
        for place in range(len(rows)):
            factors[place] = np.float32(factors[place] / mass)
        probabilities[:] = 0
        for place, row in enumerate(rows):
            probabilities[row] = factors[place]
        _add_rows(statistics[first:last], rows, factors, totals)


@kernel
def _differentiate(
    matrix: Matrix, slopes: Array, sentences: Array, statistics: Array, work: _Work, gradient: Array
) -> None:
    """The covariance within lists of the features and the linearised metric."""
    used = 0
    for sentence in sentences:
        first, last = matrix.offsets[sentence], matrix.offsets[sentence + 1]
        probabilities, counts = work.probabilities[first:last], statistics[first:last]
        rows = work.rows[used : used + _find_above(probabilities, 0.0, work.rows[used:])]
        gains = factors = work.factors[used : used + len(rows)]
        gains[:] = 0
        for column in range(len(slopes)):
            slope, at_first = slopes[column], counts[0, column]
            for place, row in enumerate(rows):
                gains[place] += slope * (counts[row, column] - at_first)
        mean = 0.0
        for place, row in enumerate(rows):
            mean += probabilities[row] * gains[place]
        for place, row in enumerate(rows):
            factors[place] = probabilities[row] * (gains[place] - mean)
            rows[place] = first + row
        for place in range(len(rows) if len(matrix.axes) else 0):
            add_sparse_row(matrix, wide(rows[place]), factors[place], gradient)
        used += len(rows)
        if used >= _ROWS_AT_ONCE or sentence == sentences[-1]:
            _add_rows(matrix.dense.T, work.rows[:used], work.factors[:used], gradient)
            used = 0


@helper
def _are_short(matrix: Matrix) -> bool:
    """Whether the lists are, and have only dense features."""
    return matrix.dense.shape[1] < _SHORT * len(matrix.offsets) and len(matrix.axes) == 0


@helper
def _largest(values: Array) -> float:
    """Four maxima are kept, since each step of one must wait for the step before."""
    a = b = c = d = values[0]
    for row in range(len(values) // 4):
        a, b = max(a, values[4 * row]), max(b, values[4 * row + 1])
        c, d = max(c, values[4 * row + 2]), max(d, values[4 * row + 3])
    for value in values[len(values) // 4 * 4 :]:
        a = max(a, value)
    largest: float = max(a, b, c, d)
    return largest


@helper
def _find_above(values: Array, bar: float, rows: Array) -> int:
    """Count and list the rows whose values exceed `bar`, with no branch to mispredict."""
    count = np.uint64(0)
    for row in range(len(values)):
        rows[count] = row
        count += np.uint64(values[row] > bar)
    return wide(count)


@helper
def _add_rows(values: Array, rows: Array, factors: Array, sums: Array) -> None:
    """Add `factors @ values[rows]`: each column in order, and four columns side by side."""
    last = values.shape[1] - 1
    for i in range(0, last + 1, 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = sums[i], sums[j], sums[k], sums[m]
        for place, row in enumerate(rows):
            factor = factors[place]
            a, b = a + factor * values[row, i], b + factor * values[row, j]
            c, d = c + factor * values[row, k], d + factor * values[row, m]
        sums[i], sums[j], sums[k], sums[m] = a, b, c, d
