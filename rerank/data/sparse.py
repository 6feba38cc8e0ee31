"""Features that are 0 for most hypotheses, held as the values that fire."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.text import Vocabulary
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, record
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

ENTRY = record(feature=np.int32, value=np.float64)


@checked
@storable("sparse")
@dataclass(frozen=True, eq=False)
class Sparse:
    """Features that are 0 for most hypotheses, with one row for each hypothesis.

    Indexing gives the features of one row as a dict.

    Example:
        >>> from rerank import Sparse
        >>> words = Sparse.from_dicts([{"the": 2, "cat": 1}, {}, {"cat": 1}])
        >>> words[0], words.dot({"cat": 0.5}).tolist()
        ({'the': 2.0, 'cat': 1.0}, [0.5, 0.0, 0.5])
    """

    names: Sequence[str]
    """The names of the features. It may hold features that no row has."""
    entries: Ragged
    """For each row, records of a `feature` (a position in `names`) and its `value`.

    A row has each feature at most once.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))

    @classmethod
    def of(
        cls, names: Sequence[str], features: ArrayLike, values: ArrayLike, lengths: ArrayLike
    ) -> "Sparse":
        """Make sparse features from arrays.

        Args:
            names: The names of the features.
            features: The position in `names` of each entry, row after row.
            values: The value of each entry.
            lengths: The number of entries in each row.
        """
        entries = np.zeros(np.size(features), ENTRY)
        entries["feature"], entries["value"] = features, values
        return cls(names, Ragged.from_lengths(entries, lengths))

    @classmethod
    def empty(cls, rows: int) -> "Sparse":
        return cls.of((), [], [], np.zeros(rows, np.int64))

    @classmethod
    def from_dicts(cls, rows: Iterable[Mapping[str, float]]) -> "Sparse":
        """Make sparse features from dicts.

        Args:
            rows: For each hypothesis, the values of its features by name.
        """
        rows, names = list(rows), Vocabulary()
        features = names.add(str(name) for row in rows for name in row)
        values = [value for row in rows for value in row.values()]
        return cls.of(list(names), features, values, [len(row) for row in rows])

    @classmethod
    def from_dense(cls, names: Sequence[str], matrix: Array) -> "Sparse":
        rows, features = np.nonzero(matrix)
        lengths = np.bincount(rows, minlength=len(matrix))
        return cls.of(names, features, matrix[rows, features], lengths)

    @classmethod
    def concatenate(cls, parts: Sequence["Sparse"]) -> "Sparse":
        """The rows of all `parts`."""
        names = Vocabulary()
        features = np.concatenate([names.add(part.names)[part.features] for part in parts])
        values = np.concatenate([part.values for part in parts])
        lengths = np.concatenate([part.entries.lengths for part in parts])
        return cls.of(list(names), features, values, lengths)

    @classmethod
    def beside(cls, parts: Sequence["Sparse"]) -> "Sparse":
        """The features of all `parts`, which have the same rows and no name in common."""
        if len(parts) == 1:
            return parts[0]
        stacked, rows = cls.concatenate(parts), len(parts[0])
        mixed = stacked.entries.take(np.arange(len(stacked)).reshape(-1, rows).T.ravel())
        return cls(stacked.names, Ragged(mixed.values, mixed.offsets[:: len(parts)]))

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.entries)

    def __getitem__(self, row: int) -> dict[str, float]:
        return {self.names[feature]: value for feature, value in self.entries[row].tolist()}

    @property
    def features(self) -> Array:
        """For each entry, its position in `names`."""
        return self.entries.values["feature"]

    @property
    def values(self) -> Array:
        return self.entries.values["value"]

    def slice(self, start: int, stop: int) -> "Sparse":
        return Sparse(self.names, self.entries.slice(start, stop))

    def take(self, rows: ArrayLike) -> "Sparse":
        return Sparse(self.names, self.entries.take(rows))

    def dense(self, names: Sequence[str]) -> Array:
        """A matrix of some of the features, with one row for each hypothesis.

        Args:
            names: The feature for each column. An unknown name gives a column of zeros.
        """
        wanted = {name: place for place, name in enumerate(names)}
        places = np.array([wanted.get(name, -1) for name in self.names], np.int64)[self.features]
        matrix, kept = np.zeros((len(self), len(names))), places >= 0
        matrix[self.entries.row_numbers()[kept], places[kept]] = self.values[kept]
        return matrix

    def without(self, names: Iterable[str]) -> "Sparse":
        dropped = set(names)
        is_kept = np.array([name not in dropped for name in self.names], bool)
        entries = self.entries.filter(is_kept[self.features])
        features = (np.cumsum(is_kept) - 1)[entries.values["feature"]]
        kept = [name for name in self.names if name not in dropped]
        return Sparse.of(kept, features, entries.values["value"], entries.lengths)

    def dot(self, weights: Mapping[str, float]) -> Array:
        """The weighted sum of each row.

        Args:
            weights: The weights by name. A feature with no weight counts as 0.
        """
        vector = np.array([weights.get(name, 0.0) for name in self.names])
        return self.entries.sum_rows(vector[self.features] * self.values)
