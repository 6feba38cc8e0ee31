"""Dividing the training lists into halves and folds, in the same way for every set of features.

A half varies around all the lists as much as they vary around the text that they were drawn from.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.data.groups import Fold, divide
from rerank.reranking.examples import Examples
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError

HALVES, FOLDS, REPEATS = 16, 5, 2
# These keep the random numbers of the folds, the halves and the ranker's seeds apart.
_FOLD_STREAM, _HALF_STREAM = 1, 2


class Part(NamedTuple):
    """One run of a ranker."""

    fold: Fold
    seed: int


@dataclass(frozen=True)
class Resampling:
    seed: int = 0
    halves: int = HALVES
    """The number of runs, each on half of the lists. With 0, runs take all the lists."""
    whole_runs: int | None = None
    """The number of those, each with a seed of its own; None for one, with `seed` itself."""
    folds: int = FOLDS
    repeats: int = REPEATS

    def halves_of(self, examples: Examples) -> list[Part]:
        """Each pair is all the lists. There are none if they cannot be divided."""
        if not self.halves or examples.units < 2:
            return []
        seed = [self.seed, _HALF_STREAM]
        return divided(examples.rated, examples.groups, 2, self.halves // 2, seed)

    def folds_of(self, examples: Examples, among: Array | None = None) -> list[Part]:
        """`among` limits them to some of the sentences.

        Those are divided only once, since they are one of many parts whose results are averaged.
        """
        if examples.units < 2:
            raise RerankError("cross-validation needs two sentences, in different groups")
        sentences, repeats = (examples.rated, self.repeats) if among is None else (among, 1)
        return divided(sentences, examples.groups, self.folds, repeats, [self.seed, _FOLD_STREAM])

    def whole_seeds(self) -> Sequence[int]:
        if self.whole_runs is None:
            return [self.seed]
        return list(np.random.SeedSequence(self.seed).generate_state(self.whole_runs).tolist())


def divided(
    sentences: Array, groups: Array, folds: int, repeats: int, seed: list[int]
) -> list[Part]:
    rng = np.random.default_rng(seed)
    division = divide(sentences, groups, folds, repeats, rng)
    return [Part(fold, int(rng.integers(2**32))) for fold in division]
