"""Adam with decoupled weight decay (Loshchilov and Hutter 2019), plain and in a rotated basis."""

import math

import numpy as np

from rerank.models.networks.layers import flat
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import kernel

_MOMENTUM, _MEMORY, _EPSILON = 0.9, 0.99, 1e-4
# In steps. The basis changes fast at first, and finding it costs as much as a batch.
_STEPS_PER_SAMPLE, _STEPS_PER_BASIS, _EARLY_BASES = 4, 40, (1, 3, 5, 9, 15, 25)
_COVARIANCE_MEMORY = 0.9


class Adam:
    """Moves one array in place."""

    def __init__(self, values: Array) -> None:
        self._values, self._steps = values, 0
        self._means, self._squares = np.zeros_like(values), np.zeros_like(values)

    def step(self, gradient: Array, rate: float, kept: float) -> None:
        """Shrink the values to the share `kept`, move them, and clear `gradient`."""
        self._steps += 1
        self._move(self._values, gradient, rate, kept)

    def _move(self, values: Array, gradient: Array, rate: float, kept: float) -> None:
        step = rate * math.sqrt(1 - _MEMORY**self._steps) / (1 - _MOMENTUM**self._steps)
        moments = flat(gradient), flat(self._means), flat(self._squares)
        _update(flat(values), *moments, np.float32(step), np.float32(kept))


class RotatedAdam(Adam):
    """Adam along the eigenvectors of G G', where the gradient G has a row for each input.

    A layer's inputs are strongly correlated, which a step size for each weight cannot undo. This is
    the one-sided form of SOAP (Vyas et al. 2024), with the basis found exactly each time.
    """

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        self._basis = np.eye(len(values), dtype=values.dtype)
        self._covariance = np.zeros_like(self._basis)

    def step(self, gradient: Array, rate: float, kept: float) -> None:
        self._steps += 1
        if self._steps % _STEPS_PER_SAMPLE == 1 or self._steps < 4 * _STEPS_PER_SAMPLE:
            self._covariance *= _COVARIANCE_MEMORY
            self._covariance += gradient @ gradient.T
        if self._steps % _STEPS_PER_BASIS == 1 or self._steps in _EARLY_BASES:
            # Eigenvectors come in the order of their values, so the squares can keep their rows.
            means = self._basis @ self._means
            self._basis = np.ascontiguousarray(np.linalg.eigh(self._covariance)[1])
            self._means = self._basis.T @ means
        change = np.zeros_like(gradient)
        self._move(change, self._basis.T @ gradient, rate, 0)
        self._values *= kept
        self._values += self._basis @ change
        gradient.fill(0)


@kernel
def _update(
    values: Array,
    gradients: Array,
    means: Array,
    squares: Array,
    step: np.float32,
    kept: np.float32,
) -> None:
    """Clears the gradients. A row with none, such as an absent word's, is left alone."""
    momentum, memory, epsilon = np.float32(_MOMENTUM), np.float32(_MEMORY), np.float32(_EPSILON)
    one, tiny = np.float32(1), np.float32(1e-12)
    for row in range(len(values)):
        value, gradient, mean, square = values[row], gradients[row], means[row], squares[row]
        used = False
        for axis in range(len(value)):
            used |= gradient[axis] != 0
        for axis in range(len(value) if used else 0):
            # The offset keeps an idle weight's averages from decaying into slow denormal numbers.
            slope = gradient[axis] + tiny
            mean[axis] = momentum * mean[axis] + (one - momentum) * slope
            square[axis] = memory * square[axis] + (one - memory) * slope * slope
            value[axis] = kept * value[axis] - step * mean[axis] / (np.sqrt(square[axis]) + epsilon)
            gradient[axis] = 0
