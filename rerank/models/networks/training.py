"""The training loop, and its schedule."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rerank.models.networks.adam import Adam, RotatedAdam
from rerank.models.networks.layers import TABLES, Gradients, Parameters
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range

B = TypeVar("B")

# Against the rate of embeddings and biases.
_MATRIX_PACE = 0.4
# In rows. The time to find a basis grows as their cube.
_MOST_ROTATED = 2048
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
    gradients = {name: np.zeros_like(values) for name, values in parameters.items()}
    matrices = {name for name, values in parameters.items() if values.ndim > 1} - set(TABLES)
    optimizers = {
        name: (RotatedAdam if name in matrices and len(values) <= _MOST_ROTATED else Adam)(values)
        for name, values in parameters.items()
    }
    # Having freed a block this large, glibc keeps a batch's arrays and stops faulting them in anew.
    np.empty(31 << 20, np.uint8)
    total, done = min(int(schedule.epochs * words), schedule.max_words), 0
    with progress.task(label, total) as advance:
        while done < total:
            for batch in epoch():
                count = len(learn(batch, gradients))
                share = (done + count / 2) / max(total, done + count)
                rate = schedule.rate * min(share / _WARM_UP, (1 - share) / (1 - _WARM_UP))
                for name, optimizer in optimizers.items():
                    kept = 1 - rate * schedule.decay * (parameters[name].ndim > 1)
                    pace = _MATRIX_PACE if name in matrices else 1
                    optimizer.step(gradients[name], rate * pace, kept)
                advance(min(count, total - done))
                if (done := done + count) >= total:
                    break
