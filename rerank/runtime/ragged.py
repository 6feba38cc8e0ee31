"""Rows of different lengths, held as one array and offsets into it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from rerank.runtime import mapped
from rerank.runtime.arrays import Array, cast_index, frozen, offsets_of, ranges, raw
from rerank.runtime.storage import storable


@storable("ragged")
@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of different lengths, held as one array and offsets into it.

    Row `i` is `values[offsets[i]:offsets[i + 1]]`. Indexing and iterating give rows. Both arrays
    are read-only.
    """

    values: Array
    """The values of all rows, one row after another."""
    offsets: Array
    """Where each row starts in `values`, followed by the number of values."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", frozen(self.values))
        object.__setattr__(self, "offsets", frozen(self.offsets, np.int64))
        if self.offsets[0] != 0 or self.offsets[-1] != len(self.values):
            raise ValueError("offsets must run from 0 to the number of values")

    @classmethod
    def from_lengths(cls, values: Array, lengths: ArrayLike) -> "Ragged":
        return cls(values, offsets_of(lengths))

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[Any]], dtype: DTypeLike) -> "Ragged":
        rows = list(rows)
        values = np.array(list(chain.from_iterable(rows)), dtype)
        return cls.from_lengths(values, [len(row) for row in rows])

    @classmethod
    def concatenate(cls, parts: Sequence["Ragged"]) -> "Ragged":
        lengths = np.concatenate([part.lengths for part in parts])
        return cls.from_lengths(mapped.concatenated([part.values for part in parts]), lengths)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, row: int) -> Array:
        row = range(len(self))[row]
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    def __iter__(self) -> Iterator[Array]:
        return (self.values[start:stop] for start, stop in pairwise(self.offsets.tolist()))

    @property
    def lengths(self) -> Array:
        """The number of values in each row."""
        return self.offsets[1:] - self.offsets[:-1]

    def row_numbers(self) -> Array:
        """For each value, the number of its row."""
        return np.arange(len(self)).repeat(self.lengths)

    def sum_rows(self, numbers: ArrayLike) -> Array:
        """Add up numbers by row. An empty row gives 0.

        Args:
            numbers: One number for each of `values`.
        """
        return np.bincount(self.row_numbers(), np.asarray(numbers), len(self)).astype(np.float64)

    def slice(self, start: int, stop: int) -> "Ragged":
        """Rows `start` to `stop`, sharing their values with this one."""
        offsets = self.offsets[start : stop + 1]
        return Ragged(self.values[offsets[0] : offsets[-1]], offsets - offsets[0])

    def take(self, rows: ArrayLike) -> "Ragged":
        rows = cast_index(rows)
        lengths = self.offsets[rows + 1] - self.offsets[rows]
        values = raw(self.values).take(ranges(self.offsets[rows], lengths), axis=0)
        return Ragged.from_lengths(values.view(self.values.dtype), lengths)

    def with_values(self, values: Array) -> "Ragged":
        return Ragged(values, self.offsets)

    def filter(self, keep: Array) -> "Ragged":
        """The same rows, with only the values where `keep` is true."""
        return Ragged(self.values[keep], offsets_of(keep)[self.offsets])

    def reversed(self) -> "Ragged":
        """Each row backwards."""
        mirrors = np.repeat(self.offsets[:-1] + self.offsets[1:] - 1, self.lengths)
        return self.with_values(self.values[mirrors - np.arange(len(self.values))])
