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

from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper, kernel, reordering_helper

ABSENT = -1
_MEMORY = 5
_CURVATURE = 0.5
# A fit ends when no slope is steeper than this, which is about how far off a weight can then be.
_TOLERANCE = 0.01
# A large fit also ends when a step gains less than this for each sample past the first few. The
# steps that it saves, three in four, would move a log10 probability by about 0.02.
_LEAST_GAIN, _FEW_SAMPLES = 0.001, 100


class Problems(NamedTuple):
    """Problem `p` has samples `sample_offsets[p]` to the next, and weights likewise."""

    features: Array
    """[sample, template]: the feature's number within its problem, or ABSENT."""
    labels: Array
    sample_offsets: Array
    classes: Array
    weight_offsets: Array
    """A problem's weights run over its features, and for each over its classes."""


class _Work(NamedTuple):
    """Vectors as long as a problem's weights, and the memory of L-BFGS."""

    slope: Array
    direction: Array
    scales: Array
    """The inverse of each weight's curvature at the start. Frequent features need short steps."""
    moves: Array
    turns: Array
    """The last changes of the weights and of the slope, in a ring."""
    curvatures: Array
    shares: Array
    scores: Array


def solve(problems: Problems, variance: float, iterations: int) -> Array:
    """The weights of all problems."""
    weights = np.zeros(problems.weight_offsets[-1], np.float32)
    size, classes = np.diff(problems.weight_offsets).max(initial=0), problems.classes.max(initial=0)
    shapes = [size, size, size, (_MEMORY, size), (_MEMORY, size), _MEMORY, _MEMORY, classes]
    work = _Work._make(np.empty(shape, np.float32) for shape in shapes)
    _solve_all(problems, float(variance), iterations, work, weights)
    return weights


def solve_with_sklearn(problems: Problems, variance: float, iterations: int) -> Array:
    from scipy.sparse import csr_array
    from sklearn.linear_model import LogisticRegression

    weights = np.zeros(problems.weight_offsets[-1])
    for p, classes in enumerate(problems.classes.tolist()):
        span = slice(*problems.sample_offsets[p : p + 2])
        problem_weights = weights[slice(*problems.weight_offsets[p : p + 2])].reshape(-1, classes)
        rows, columns = np.nonzero(problems.features[span] != ABSENT)
        cells = np.ones(len(rows)), (rows.astype(np.int32), problems.features[span][rows, columns])
        matrix = csr_array(cells, shape=(span.stop - span.start, len(problem_weights)))
        # With two classes it fits one vector, the difference of ours, which has twice the variance.
        model = LogisticRegression(
            C=variance * (2 if classes == 2 else 1), fit_intercept=False, max_iter=iterations
        )
        with warnings.catch_warnings():
            # Of nearly as many classes as samples, and of stopping at `iterations`.
            warnings.simplefilter("ignore", UserWarning)
            found = model.fit(matrix, problems.labels[span]).coef_.T
        problem_weights[:] = found * [-0.5, 0.5] if classes == 2 else found
    return weights


@kernel
def _solve_all(
    problems: Problems, variance: float, iterations: int, work: _Work, all_weights: Array
) -> None:
    for p in range(len(problems.classes)):
        weights = all_weights[problems.weight_offsets[p] : problems.weight_offsets[p + 1]]
        slope, direction = work.slope[: len(weights)], work.direction[: len(weights)]
        _fill_scales(problems, p, variance, work.scales[: len(weights)])
        loss = _loss(problems, p, variance, weights, work.scores, slope)
        samples = problems.sample_offsets[p + 1] - problems.sample_offsets[p]
        least = _LEAST_GAIN * max(samples - _FEW_SAMPLES, 0)
        for step in range(iterations):
            if _is_flat(slope):
                break
            _find_direction(work, len(weights), step)
            slot, descent, before = step % _MEMORY, _dot(slope, direction), loss
            moved, turned = work.moves[slot, : len(weights)], work.turns[slot, : len(weights)]
            for i in range(len(weights)):
                turned[i] = -slope[i]
            length, taken = 1.0 if step else 0.2, 0.0
            for _ in range(20):
                _add(weights, length - taken, direction)
                loss, taken = _loss(problems, p, variance, weights, work.scores, slope), length
                if loss <= before + 1e-4 * length * descent:
                    break
                length /= 2
            _add(turned, 1.0, slope)
            moved[:] = 0.0
            _add(moved, taken, direction)
            work.curvatures[slot] = _dot(moved, turned)
            if not (work.curvatures[slot] > 0 and loss < before - least * (step >= _MEMORY)):
                break


@helper
def _fill_scales(problems: Problems, p: int, variance: float, scales: Array) -> None:
    classes = problems.classes[p]
    scales[:] = 0.0
    for sample in range(problems.sample_offsets[p], problems.sample_offsets[p + 1]):
        for feature in problems.features[sample]:
            if feature != ABSENT:
                scales[feature * classes] += 1
    for first in range(0, len(scales), classes):
        scales[first : first + classes] = 1 / (1 / variance + _CURVATURE * scales[first] / classes)


@helper
def _is_flat(slope: Array) -> bool:
    steep = 0
    for i in range(len(slope)):
        steep += abs(slope[i]) >= np.float32(_TOLERANCE)
    return steep == 0


@helper
def _find_direction(work: _Work, size: int, step: int) -> None:
    """The two-loop recursion."""
    slope, direction, scales = work.slope[:size], work.direction[:size], work.scales[:size]
    for i in range(size):
        direction[i] = -slope[i]
    for earlier in range(step - 1, max(step - _MEMORY, 0) - 1, -1):
        slot = earlier % _MEMORY
        work.shares[slot] = _dot(work.moves[slot, :size], direction) / work.curvatures[slot]
        _add(direction, -work.shares[slot], work.turns[slot, :size])
    last, scale = (step - 1) % _MEMORY, np.float32(1)
    if step:
        scale = work.curvatures[last] / _weighted_square(work.turns[last, :size], scales)
    for i in range(size):
        direction[i] *= scale * scales[i]
    for earlier in range(max(step - _MEMORY, 0), step):
        slot = earlier % _MEMORY
        back = _dot(work.turns[slot, :size], direction) / work.curvatures[slot]
        _add(direction, work.shares[slot] - back, work.moves[slot, :size])


@kernel
def _loss(
    problems: Problems, p: int, variance: float, weights: Array, work: Array, slope: Array
) -> float:
    """The objective, with its slope put in `slope`."""
    classes = np.uint64(problems.classes[p])
    scores, loss = work[:classes], _dot(weights, weights) / (2 * variance)
    slope[:] = 0.0
    _add(slope, 1 / variance, weights)
    for sample in range(problems.sample_offsets[p], problems.sample_offsets[p + 1]):
        scores[:] = 0.0
        for feature in problems.features[sample]:
            for label in range(classes if feature != ABSENT else np.uint64(0)):
                scores[label] += weights[np.uint64(feature) * classes + label]
        loss -= normalise(scores, problems.labels[sample])
        scores[problems.labels[sample]] -= 1
        for feature in problems.features[sample]:
            for label in range(classes if feature != ABSENT else np.uint64(0)):
                slope[np.uint64(feature) * classes + label] += scores[label]
    return loss


@helper
def normalise(scores: Array, label: int) -> float:
    """Turn scores into probabilities, and return the natural logarithm of that of `label`."""
    highest, label_score, total = scores[0], scores[label], 0.0
    for value in scores:
        highest = max(highest, value)
    for i in range(len(scores)):
        scores[i] = math.exp(scores[i] - highest)
        total += scores[i]
    for i in range(len(scores)):
        scores[i] /= total
    return float(label_score - highest - math.log(total))


@reordering_helper
def _dot(first: Array, second: Array) -> float:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return float(total)


@reordering_helper
def _weighted_square(values: Array, weights: Array) -> np.float32:
    total = np.float32(0)
    for i in range(len(values)):
        total += weights[i] * values[i] * values[i]
    return total


@helper
def _add(target: Array, factor: float, values: Array) -> None:
    narrow = np.float32(factor)
    for i in range(len(target)):
        target[i] += narrow * values[i]
