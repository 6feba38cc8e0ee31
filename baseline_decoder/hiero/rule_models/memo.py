"""One thread's recent scores. A search asks for the same ones again and again."""

from typing import NamedTuple

import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper

_SIZE = 1 << 12


class Memo(NamedTuple):
    keys: Array
    values: Array
    """A row for each key."""

    @classmethod
    def of(cls, width: int, size: int = _SIZE) -> "Memo":
        return cls(np.zeros(size, np.int64), np.empty((size, width)))


@helper
def recall(memo: Memo, key: int) -> tuple[Array, bool]:
    """The row for a well-mixed odd key, and whether it is filled. If not, the caller fills it."""
    slot = key >> 1 & len(memo.keys) - 1
    is_known, memo.keys[slot] = memo.keys[slot] == key, key
    return memo.values[slot], is_known
