"""What the features that train small networks share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeVar

from rerank import Bitext, Feature
from rerank.models.networks import Schedule
from rerank.runtime.errors import check_range
from rerank.runtime.parallel import one_blas_thread, thread_map

T = TypeVar("T")
R = TypeVar("R")

_USUAL_WORDS, _MOST_SHARE = 400_000, 2
_DECAY = 0.15


@dataclass
class NetworkFeature(Feature):
    direction: Literal["both", "forward", "backward"] = "both"
    """The direction in which the sentences are read. `backward` is right to left, and `both` trains
    a network for each direction.
    """
    width: int = 64
    """The size of a word embedding."""
    hidden: int = 256
    """The size of the hidden layer."""
    epochs: float | None = None
    """The number of passes over the training text. For 400,000 predicted words, the default is 6.5
    for `encoder-decoder` and 3 for `neural-joint`. Four times as much text gets half as many
    epochs, but at least one. A smaller text gets up to twice as many.
    """
    rate: float = 0.016
    """The learning rate, which falls to 0 during training."""
    dropout: float = 0.1
    """The share of units that are dropped during training."""
    max_words: int = 5_000_000
    """Training stops after this many words, even within an epoch. Raise it for a corpus of more
    than 1.5 million words. A corpus that is larger than the limit is only sampled.
    """
    seed: int = 0
    """The seed for the initial weights, the batches and dropout. `--seed` does not change it, and
    `--feature-seeds` tries several.
    """

    takes_minutes = True
    usual_epochs: ClassVar[float] = 3

    def __post_init__(self) -> None:
        check_range("width", self.width, 2, 4096)
        check_range("hidden", self.hidden, 2, 4096)
        check_range("seed", self.seed, 0, 2**32)
        self.schedule()

    def schedule(self, text: Bitext | None = None) -> Schedule:
        """Unless `epochs` is set, four times the text gets half as many."""
        words = _USUAL_WORDS if text is None else len(text.target.ids.values) + len(text)
        share = min(math.sqrt(_USUAL_WORDS / max(words, 1)), _MOST_SHARE)
        epochs = max(self.usual_epochs * share, 1) if self.epochs is None else self.epochs
        return Schedule(epochs, self.rate, _DECAY, self.dropout, self.max_words)

    def directions(self) -> list[str]:
        return [name for name in ("forward", "backward") if self.direction in ("both", name)]


def on_threads(function: Callable[[str, T], R], items: Mapping[str, T]) -> dict[str, R]:
    """Each network has a core to itself, so its numbers do not depend on how many there are."""
    with one_blas_thread():
        results = thread_map(lambda item: function(*item), items.items(), None)
        return dict(zip(items, results, strict=True))
