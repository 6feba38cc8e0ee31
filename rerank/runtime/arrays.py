"""Small array tools that the whole project shares."""

import math
import threading
from collections.abc import Callable
from functools import wraps
from itertools import pairwise
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
T = TypeVar("T")


def frozen(values: ArrayLike, dtype: DTypeLike | None = None) -> Array:
    """A contiguous, read-only view. It guards shared data, and gives a kernel one signature."""
    view = np.ascontiguousarray(values, dtype).view()
    view.setflags(write=False)
    return view


def once_for_each(function: Callable[[T], Array]) -> Callable[[T], Array]:
    """Keep the result, read-only, for as long as its argument lives. That must never change."""
    known: WeakKeyDictionary[Any, Array] = WeakKeyDictionary()

    @wraps(function)
    def once(argument: T) -> Array:
        if (found := known.get(argument)) is None:
            known[argument] = found = frozen(function(argument))
        return found

    return once


def offsets_of(lengths: ArrayLike) -> Array:
    """Where each of consecutive runs starts, and where the last ends."""
    offsets = np.zeros((lengths := np.asarray(lengths)).size + 1, np.int64)
    np.add.accumulate(lengths.ravel(), dtype=np.int64, out=offsets[1:])
    return offsets


def ranges(starts: Array, lengths: Array) -> Array:
    """`arange(start, start + length)` for each pair, joined."""
    offsets = offsets_of(lengths)
    return cast_index(np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(lengths))


def centred(values: Array, sizes: Array) -> Array:
    """`values` less the mean of each run along the last axis. No run may be empty."""
    means = np.add.reduceat(values, offsets_of(sizes)[:-1], axis=-1) / sizes
    return np.subtract(values, np.repeat(means, sizes, axis=-1))


def whole_runs(offsets: Array, size: int) -> list[tuple[int, int]]:
    """(start, stop) pairs that divide the runs at `offsets` into groups of about `size` values."""
    groups = offsets[:-1] // size
    cuts = ((groups[1:] != groups[:-1]).nonzero()[0] + 1).tolist()
    return list(pairwise([0, *cuts, len(groups)])) if len(groups) else []


def cast_index(indices: ArrayLike) -> Array:
    """Indices as int64, which an empty list would not give."""
    return np.asarray(indices, dtype=np.int64)


def record(**fields: DTypeLike) -> np.dtype[Any]:
    """An aligned record type, whose fields kernels read as attributes."""
    return np.dtype(list(fields.items()), align=True)


def raw(array: Array) -> Array:
    """A view of records as plain bytes, which numpy copies several times as fast."""
    return array.view(f"V{array.itemsize}") if array.dtype.names else array


def copied(array: Array) -> Array:
    """A copy that can be written to."""
    return raw(array).copy().view(array.dtype)


def taken(records: Array, rows: Array) -> Array:
    """`records[rows]`, copied as plain bytes."""
    chosen: Array = raw(records)[rows].view(records.dtype)
    return chosen


def grown(array: Array, size: int) -> Array:
    """`array` if it has `size` rows, else a zero-padded copy at least twice as long."""
    if len(array) >= size:
        return array
    larger = np.zeros((max(size, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class Scratch(threading.local):
    """Named work arrays, each thread's own, reused since fresh memory costs a fault per page."""

    def __init__(self) -> None:
        self._arrays: dict[str, Array] = {}
        self._kept: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch, ()

    def once(self, name: str, make: Callable[[], T]) -> T:
        """What `make` gave when `name` was first asked for."""
        if name not in self._kept:
            self._kept[name] = make()
        return cast(T, self._kept[name])

    def get(self, name: str, dtype: DTypeLike, *shape: int) -> Array:
        """An array with arbitrary contents, valid until `name` is asked for again."""
        size = math.prod(shape)
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = np.empty(size + size // 4, dtype)
        return self._arrays[name][:size].reshape(shape)

    def zeros(self, name: str, dtype: DTypeLike, size: int) -> Array:
        """As `get`, cleared."""
        array = self.get(name, dtype, size)
        array.view(np.uint8).fill(0)
        return array
