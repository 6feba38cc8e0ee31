"""Training by Adam with decoupled weight decay (Loshchilov and Hutter 2019)."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rerank.models.networks.layers import Gradients, Parameters, flat
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range
from rerank.runtime.kernels import kernel

B = TypeVar("B")

_MOMENTUM, _MEMORY, _EPSILON = 0.9, 0.99, 1e-4
_WARM_UP = 0.03


@dataclass(frozen=True)
class Schedule:
    """The rate rises to `rate` and then falls in a line to 0, so no held-out text is needed."""

    epochs: float
    rate: float = 0.005
    decay: float = 0.1
    dropout: float = 0.3
    max_words: int = 5_000_000
    """Training ends after this many words, so that a large corpus costs no more than a small."""

    def __post_init__(self) -> None:
        check_range("epochs", self.epochs, 0.001, 10_000)
        check_range("rate", self.rate, 1e-6, 1)
        check_range("dropout", self.dropout, 0, 0.9)
        check_range("max_words", self.max_words, 1, 10**12)


def train(
    parameters: Parameters,
    epoch: Callable[[], Iterable[B]],
    learn: Callable[[B, Gradients], Array],
    words: int,
    schedule: Schedule,
    label: str,
) -> None:
    """Update `parameters` in place.

    `epoch` gives batches of `words` in all. `learn` adds a batch's gradient of the loss, and
    returns a log probability for each of its words.
    """
    gradients, means, squares = (
        {name: np.zeros_like(values) for name, values in parameters.items()} for _ in range(3)
    )
    total, done, steps = min(int(schedule.epochs * words), schedule.max_words), 0, 0
    with progress.task(label, total) as advance:
        while done < total:
            for batch in epoch():
                count = len(learn(batch, gradients))
                share, steps = (done + count / 2) / max(total, done + count), steps + 1
                rate = schedule.rate * min(share / _WARM_UP, (1 - share) / (1 - _WARM_UP))
                step = rate * math.sqrt(1 - _MEMORY**steps) / (1 - _MOMENTUM**steps)
                for name, values in parameters.items():
                    kept = 1 - rate * schedule.decay * (values.ndim > 1)
                    moments = flat(gradients[name]), flat(means[name]), flat(squares[name])
                    _update(flat(values), *moments, np.float32(step), np.float32(kept))
                advance(min(count, total - done))
                if (done := done + count) >= total:
                    break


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
