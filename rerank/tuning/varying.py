"""The part of a set of sparse features that can change a choice."""

import numpy as np

from rerank.data.sparse import Sparse
from rerank.runtime.arrays import Array, record
from rerank.runtime.kernels import kernel

_TALLY = record(value=np.float64, rows=np.int64)


def varying(sparse: Sparse, offsets: Array) -> Sparse:
    """`sparse` without the values that a whole list shares, or the features that have no others.

    Left in, such values would give a feature a gradient made of rounding errors.
    """
    is_kept, tallies = np.empty(len(sparse.values), bool), np.zeros(len(sparse.names), _TALLY)
    _mark(sparse.entries.values, sparse.entries.offsets, offsets, tallies, is_kept)
    entries = sparse.entries.filter(is_kept)
    is_used = np.bincount(entries.values["feature"], minlength=len(sparse.names)) > 0
    return Sparse.of(
        [name for name, used in zip(sparse.names, is_used.tolist(), strict=True) if used],
        (np.cumsum(is_used) - 1)[entries.values["feature"]],
        entries.values["value"],
        entries.lengths,
    )


@kernel
def _mark(entries: Array, starts: Array, offsets: Array, tallies: Array, is_kept: Array) -> None:
    """A tally counts the rows of one list that have the first value seen there."""
    for sentence in range(len(offsets) - 1):
        first, last = starts[offsets[sentence]], starts[offsets[sentence + 1]]
        size = offsets[sentence + 1] - offsets[sentence]
        for entry in entries[first:last]:
            tally = tallies[entry.feature]
            if not tally.rows:
                tally.value = entry.value
            tally.rows += tally.value == entry.value
        for index in range(first, last):
            entry = entries[index]
            is_kept[index] = entry.value != 0 and tallies[entry.feature].rows < size
        for entry in entries[first:last]:
            tallies[entry.feature].rows = 0
