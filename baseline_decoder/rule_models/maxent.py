"""Many small maximum entropy classifiers over binary features, with a Gaussian prior.

    minimise  - sum_samples log p(class | features)  +  |weights| ** 2 / (2 variance)

A grammar has hundreds of thousands of them, most with a handful of samples, and a library call
costs more than such a fit. So the default solver is L-BFGS in a kernel. scikit-learn gives the same
weights, and is the other solver.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from rerank.arrays import Array
from rerank.kernels import helper, kernel

ABSENT = -1
_MEMORY = 5
# A fit ends when no slope is steeper than this, which is about how far off a weight can then be.
_TOLERANCE = 0.01


class Problems(NamedTuple):
    """Problem `p` has samples `sample_offsets[p]` to the next, and weights likewise."""

    features: Array
    """[sample, template]: the feature's number within its problem, or ABSENT."""
    labels: Array
    sample_offsets: Array
    classes: Array
    weight_offsets: Array
    """A problem's weights run over its features, and for each over its classes."""


def solve(problems: Problems, variance: float, iterations: int) -> Array:
    """The weights of all problems."""
    weights = np.zeros(problems.weight_offsets[-1])
    work = np.empty((4 + 2 * _MEMORY, max(int(np.diff(problems.weight_offsets).max(initial=0)), 1)))
    scores = np.empty(max(int(problems.classes.max(initial=0)), _MEMORY))
    _solve_all(problems, float(variance), iterations, work, np.empty((2, _MEMORY)), scores, weights)
    return weights


def solve_with_sklearn(problems: Problems, variance: float, iterations: int) -> Array:
    from scipy.sparse import csr_array
    from sklearn.linear_model import LogisticRegression

    weights = np.zeros(problems.weight_offsets[-1])
    for p, classes in enumerate(problems.classes.tolist()):
        span = slice(*problems.sample_offsets[p : p + 2])
        own = weights[slice(*problems.weight_offsets[p : p + 2])].reshape(-1, classes)
        rows, columns = np.nonzero(problems.features[span] != ABSENT)
        cells = np.ones(len(rows)), (rows.astype(np.int32), problems.features[span][rows, columns])
        matrix = csr_array(cells, shape=(span.stop - span.start, len(own)))
        # With two classes it fits one vector, the difference of ours, which has twice the variance.
        model = LogisticRegression(
            C=variance * (2 if classes == 2 else 1), fit_intercept=False, max_iter=iterations
        )
        with warnings.catch_warnings():
            # Of nearly as many classes as samples, and of stopping at `iterations`.
            warnings.simplefilter("ignore", UserWarning)
            found = model.fit(matrix, problems.labels[span]).coef_.T
        own[:] = found * [-0.5, 0.5] if classes == 2 else found
    return weights


@kernel
def _solve_all(
    problems: Problems,
    variance: float,
    iterations: int,
    work: Array,
    factors: Array,
    scores: Array,
    all_weights: Array,
) -> None:
    for p in range(len(problems.classes)):
        weights = all_weights[problems.weight_offsets[p] : problems.weight_offsets[p + 1]]
        size = len(weights)
        slope, direction, old_weights, old_slope = (
            work[0, :size],
            work[1, :size],
            work[2, :size],
            work[3, :size],
        )
        loss = _loss(problems, p, variance, weights, scores, slope)
        for step in range(iterations):
            steepest = 0.0
            for value in slope:
                steepest = max(steepest, abs(value))
            if steepest < _TOLERANCE:
                break
            _find_direction(work, size, step, factors)
            descent, length, before = _dot(slope, direction), 1.0 if step else 0.1 / steepest, loss
            for i in range(size):
                old_weights[i], old_slope[i] = weights[i], slope[i]
            for _ in range(30):
                for i in range(size):
                    weights[i] = old_weights[i] + length * direction[i]
                loss = _loss(problems, p, variance, weights, scores, slope)
                if loss <= before + 1e-4 * length * descent:
                    break
                length /= 2
            moved, turned = (
                work[4 + step % _MEMORY, :size],
                work[4 + _MEMORY + step % _MEMORY, :size],
            )
            for i in range(size):
                moved[i], turned[i] = weights[i] - old_weights[i], slope[i] - old_slope[i]
            factors[0, step % _MEMORY] = _dot(moved, turned)
            if not factors[0, step % _MEMORY] > 0:
                break


@helper
def _find_direction(work: Array, size: int, step: int, factors: Array) -> None:
    """The two-loop recursion over the last moves and changes of slope."""
    slope, direction, curvatures, shares = work[0, :size], work[1, :size], factors[0], factors[1]
    for i in range(size):
        direction[i] = -slope[i]
    for earlier in range(step - 1, max(step - _MEMORY, 0) - 1, -1):
        slot = earlier % _MEMORY
        shares[slot] = _dot(work[4 + slot, :size], direction) / curvatures[slot]
        _add(direction, -shares[slot], work[4 + _MEMORY + slot, :size])
    if step:
        turned = work[4 + _MEMORY + (step - 1) % _MEMORY, :size]
        scale = curvatures[(step - 1) % _MEMORY] / _dot(turned, turned)
        for i in range(size):
            direction[i] *= scale
    for earlier in range(max(step - _MEMORY, 0), step):
        slot = earlier % _MEMORY
        back = _dot(work[4 + _MEMORY + slot, :size], direction) / curvatures[slot]
        _add(direction, shares[slot] - back, work[4 + slot, :size])


@kernel
def _loss(
    problems: Problems, p: int, variance: float, weights: Array, work: Array, slope: Array
) -> float:
    classes = problems.classes[p]
    scores, loss = work[:classes], _dot(weights, weights) / (2 * variance)
    for i in range(len(weights)):
        slope[i] = weights[i] / variance
    for sample in range(problems.sample_offsets[p], problems.sample_offsets[p + 1]):
        scores[:] = 0.0
        for feature in problems.features[sample]:
            if feature != ABSENT:
                _add(scores, 1.0, weights[feature * classes :])
        loss -= normalise(scores, problems.labels[sample])
        scores[problems.labels[sample]] -= 1
        for feature in problems.features[sample]:
            if feature != ABSENT:
                _add(slope[feature * classes : (feature + 1) * classes], 1.0, scores)
    return loss


@helper
def normalise(scores: Array, label: int) -> float:
    """Turn scores into probabilities, and return the natural logarithm of that of `label`."""
    highest, own, total = scores[0], scores[label], 0.0
    for value in scores:
        highest = max(highest, value)
    for i in range(len(scores)):
        scores[i] = math.exp(scores[i] - highest)
        total += scores[i]
    for i in range(len(scores)):
        scores[i] /= total
    return float(own - highest - math.log(total))


@helper
def _dot(first: Array, second: Array) -> float:
    # Four sums, so that the additions need not wait for one another.
    a = b = c = d = 0.0
    for i in range(0, len(first) - 3, 4):
        a, b = a + first[i] * second[i], b + first[i + 1] * second[i + 1]
        c, d = c + first[i + 2] * second[i + 2], d + first[i + 3] * second[i + 3]
    for i in range(len(first) // 4 * 4, len(first)):
        a += first[i] * second[i]
    return a + b + c + d


@helper
def _add(target: Array, factor: float, values: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]
