"""The probabilities of a tree model's operations: one small multinomial for each context."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.keys import joined, look_up
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.hashing import MISSING, index_keys
from rerank.runtime.storage import storable

Contexts = tuple[ArrayLike, Array]
"""The kind of choice, as one number or a column, and a column of keys to condition on."""

# Keeps an outcome possible that no context of its kind ever had.
_LEAST_COUNT = 0.01


@storable("choices")
@dataclass(frozen=True, eq=False)
class Choices:
    """Row `k` serves the unseen contexts of kind `k`. The rows of `keys` follow."""

    sizes: Sequence[int]
    """The number of outcomes of each kind."""
    keys: Array
    kinds: Array
    probabilities: Array

    @classmethod
    def uniform(cls, sizes: Sequence[int], contexts: Sequence[Contexts]) -> "Choices":
        contexts = [(0, np.zeros(0, np.int64)), *contexts]
        every = np.concatenate([joined(*pair) for pair in contexts])
        keys, firsts = np.unique(every, return_index=True)
        context_kinds = np.concatenate(
            [np.broadcast_to(kind, len(column)) for kind, column in contexts]
        )
        kinds = np.append(np.arange(len(sizes)), context_kinds[firsts])
        counts = np.array(sizes)[kinds, None]
        return cls(list(sizes), keys, kinds, (np.arange(max(sizes)) < counts) / counts)

    @property
    def flat(self) -> Array:
        return frozen(self.probabilities.reshape(-1))

    def places(self, kinds: ArrayLike, contexts: Array) -> Array:
        """Where in `flat` each context's outcomes start."""
        found = look_up(self._index, joined(kinds, contexts))
        rows: Array = np.where(found == MISSING, kinds, len(self.sizes) + found)
        return rows * max(self.sizes)

    def reestimated(self, counts: Array, prior: float = 0.0) -> "Choices":
        """EM's maximisation step, from counts laid out as `flat`.

        With a `prior`, each context gets that many more counts, shared out as in its whole kind.
        """
        counts = counts.reshape(self.probabilities.shape)
        if prior:
            pooled = _LEAST_COUNT * (np.arange(max(self.sizes)) < np.array(self.sizes)[:, None])
            np.add.at(pooled, self.kinds, counts)
            counts = counts + prior * (pooled / pooled.sum(axis=1, keepdims=True))[self.kinds]
        totals = counts.sum(axis=1, keepdims=True)
        shares = np.divide(counts, totals, out=self.probabilities.copy(), where=totals > 0)
        return replace(self, probabilities=shares)

    @cached_property
    def _index(self) -> Array:
        return index_keys(self.keys)
