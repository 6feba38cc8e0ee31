"""Random choices that come out the same on every Python.

Only `Random.random` is promised to keep its sequence from one version to the next, so every choice
is made from it, never with `choice`, `choices` or `shuffle`.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from random import Random
from typing import Generic, TypeVar

T = TypeVar("T")


def zipf(items: Iterable[T], offset: int = 1) -> list[tuple[T, float]]:
    """Weights by the Zipf-Mandelbrot law, 1 for the first item; `offset` flattens the head."""
    return [(item, offset / (rank + offset)) for rank, item in enumerate(items)]


class Urn(Generic[T]):
    """Items with weights."""

    def __init__(self, weighted: Iterable[tuple[T, float]]) -> None:
        pairs = list(weighted)
        self.items = tuple(item for item, _ in pairs)
        self.bounds = tuple(accumulate(weight for _, weight in pairs))

    def __bool__(self) -> bool:
        return bool(self.items)


class Chance:
    """One seeded stream of decisions."""

    def __init__(self, seed: int) -> None:
        # As a string, because Random takes an integer and its negative for the same seed.
        self._uniform = Random(str(seed)).random

    def flip(self, probability: float) -> bool:
        """True with this probability."""
        return self._uniform() < probability

    def pick(self, items: Sequence[T]) -> T:
        """Any item, all equally likely."""
        return items[int(self._uniform() * len(items))]

    def prefer(self, items: Sequence[T]) -> T:
        """One of several ways to say a thing: the first somewhat more often than the others."""
        return items[0] if len(items) == 1 or self.flip(0.2) else self.pick(items)

    def draw(self, urn: Urn[T]) -> T:
        """An item, by its weight."""
        return urn.items[bisect_right(urn.bounds, self._uniform() * urn.bounds[-1])]
