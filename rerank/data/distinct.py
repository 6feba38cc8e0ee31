"""Finding the repeats in a list, so that work on a string is done once."""

import zlib

import numpy as np

from rerank.data.lists import NBestLists
from rerank.runtime.arrays import Array
from rerank.runtime.hashing import append_symbol, intern, mix, new_table
from rerank.runtime.kernels import kernel


def distinct(lists: NBestLists, with_features: bool = False) -> tuple[NBestLists, Array]:
    """The first of each string in each list, and for each old row the new one that stands for it.

    With `with_features`, rows count as repeats only if their features are equal too. Strings are
    compared by 64-bit hashes.
    """
    rows = np.arange(len(lists.hypotheses))
    salt = np.zeros(len(rows), np.int64)
    for column in lists.features.T if with_features else ():
        bits = (column + 0.0).view(np.int64)
        salt = salt * 0x2545F4914F6CDD1D + (bits ^ (bits >> 29))
    if lists.hypotheses.written is not None:
        salt += [zlib.crc32(text.tobytes()) for text in lists.hypotheses.written]
    firsts = np.empty_like(rows)
    ids, table = lists.hypotheses.ids, new_table(int(lists.sizes.max(initial=0)))
    _find_firsts(lists.offsets, ids.values, ids.offsets, salt, table, firsts)
    is_first = firsts == rows
    if is_first.all():
        return lists, rows
    return lists.take(rows[is_first]), (np.cumsum(is_first) - 1)[firsts]


@kernel
def _find_firsts(
    lists: Array, words: Array, starts: Array, salt: Array, table: Array, firsts: Array
) -> None:
    for sentence in range(len(lists) - 1):
        for slot in range(len(table)):
            table[slot].key = 0
        for row in range(lists[sentence], lists[sentence + 1]):
            key = mix(salt[row])
            for position in range(starts[row], starts[row + 1]):
                key = append_symbol(key, words[position])
            firsts[row] = intern(table, mix(key) | 1, row)
