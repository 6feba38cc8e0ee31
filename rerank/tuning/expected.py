"""Expected BLEU (Rosti et al. 2010), for any metric: the score of the expected statistics.

    p(e | f) = exp(w . h(e, f)) / Z(f)
    maximise  N * score(sum_f sum_e p(e | f) * statistics(e)) / unit - penalty / 2 * |w| ** 2

The penalty also keeps p from collapsing onto one hypothesis, as the entropy term does in Smith and
Eisner (2006). The metric's gradient is numerical, and taken over a finite step, which smooths the
kink of the brevity penalty.
"""

from dataclasses import dataclass

import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.kernels import kernel
from rerank.runtime.storage import storable
from rerank.tuning.linear import LinearTuner, Matrix, Task, add_row, score_rows

# A hypothesis that is this far below the best of its list, in nats, is left out of the sums.
_REACH = 10.0


@storable("expected-bleu")
@dataclass(frozen=True)
class ExpectedBleu(LinearTuner):
    """The first run starts from the initial weights, and any others from points near them."""

    penalty: float = 1.0
    sparse_penalty: float = 3.0
    iterations: int = 100

    @property
    def is_random(self) -> bool:
        return self.restarts > 1

    def _learn(self, task: Task, rng: np.random.Generator, start: int) -> Array:
        from scipy.optimize import minimize

        vectors, sentences = task.vectors, len(task.problem.sentences)
        point, width = vectors.start.copy(), vectors.width
        point[:width] += rng.standard_normal(width) / np.sqrt(max(width, 1)) * bool(start)
        penalties = np.where(np.arange(len(point)) < width, self.penalty, self.sparse_penalty)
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
    """The merit of the expected statistics, and its gradient. `probabilities` is work space."""
    problem, matrix = task.problem, task.vectors.matrix
    totals, gradient = np.zeros(problem.statistics.shape[1]), np.zeros(len(point))
    _expect(matrix, point, problem.sentences, problem.statistics, probabilities, totals)
    slopes = problem.metric.slopes(totals)
    _differentiate(matrix, slopes, problem.sentences, problem.statistics, probabilities, gradient)
    return float(problem.metric.merit(totals)), gradient


@kernel
def _expect(
    matrix: Matrix,
    point: Array,
    sentences: Array,
    statistics: Array,
    probabilities: Array,
    totals: Array,
) -> None:
    for sentence in sentences:
        first = matrix.offsets[sentence]
        list_probabilities = probabilities[first : matrix.offsets[sentence + 1]]
        score_rows(matrix, point, first, list_probabilities)
        best, mass = list_probabilities[0], 0.0
        for score in list_probabilities:
            best = max(best, score)
        for row in range(len(list_probabilities)):
            list_probabilities[row] = (
                np.exp(list_probabilities[row] - best)
                if list_probabilities[row] > best - _REACH
                else 0
            )
            mass += list_probabilities[row]
        for row in range(len(list_probabilities)):
            if list_probabilities[row]:
                list_probabilities[row] /= mass
                for column in range(len(totals)):
                    totals[column] += (
                        np.float64(list_probabilities[row]) * statistics[first + row, column]
                    )


@kernel
def _differentiate(
    matrix: Matrix,
    slopes: Array,
    sentences: Array,
    statistics: Array,
    probabilities: Array,
    gradient: Array,
) -> None:
    """The covariance within lists of the features and the linearised metric."""
    for sentence in sentences:
        first, last = matrix.offsets[sentence], matrix.offsets[sentence + 1]
        mean = 0.0
        for is_mean_known in (False, True):
            for row in range(first, last):
                if probabilities[row]:
                    gain = 0.0
                    for column in range(len(slopes)):
                        gain += slopes[column] * (
                            statistics[row, column] - statistics[first, column]
                        )
                    if is_mean_known:
                        add_row(matrix, row, probabilities[row] * (gain - mean), gradient)
                    else:
                        mean += probabilities[row] * gain
