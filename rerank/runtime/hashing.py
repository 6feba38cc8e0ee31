"""Hashing inside kernels: a mixer, hashes of sequences, and a table from keys to numbers."""

import numpy as np

from rerank.runtime.arrays import Array, frozen, record
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.prefetching import AHEAD, prefetch

# Open addressing over a power of two of these. Key 0 marks a free slot.
SLOT = record(key=np.int64, value=np.int64)
MISSING = -1

# The base of polynomial hashes: hash(a + b) = hash(a) * BASE ** len(b) + hash(b), modulo 2 ** 64.
BASE = 0x5851F42D4C957F2D


def table_size(entries: int) -> int:
    """The slots for a table that stays at most half full."""
    return 1 << max(2 * entries - 1, 1).bit_length()


def new_table(entries: int) -> Array:
    """An empty table with room for `entries`."""
    return np.zeros(table_size(entries), SLOT)


def with_room(table: Array, entries: int) -> Array:
    """`table`, or a larger copy if it has no room for `entries`."""
    if len(table) >= table_size(entries):
        return table
    larger = new_table(entries)
    _copy_entries(table, larger)
    return larger


def index_keys(keys: Array) -> Array:
    """A table from each of the non-zero `keys` to its first position."""
    entries = np.empty(len(keys), SLOT)
    entries["key"], entries["value"] = keys, np.arange(len(keys))
    table = new_table(len(keys))
    _copy_entries(entries, table)
    return table


def numbered(rows: Array) -> tuple[Array, Array]:
    """Number the distinct rows of a matrix of integers, as told apart by a 64-bit hash.

    Returns each row's number, and each number's first row.
    """
    numbers, firsts = np.empty((2, len(rows)), np.int32)
    count = _number_rows(frozen(rows), new_table(len(rows)), numbers, firsts)
    return numbers, firsts[:count]


@helper
def mix(number: int) -> int:
    """Spread a number over all 64 bits (the finaliser of SplitMix64, after an offset)."""
    bits = np.uint64(number) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return wide(bits ^ (bits >> np.uint64(31)))


@helper
def append_symbol(sequence_hash: int, symbol: int) -> int:
    """The polynomial hash of a sequence with one more symbol."""
    return sequence_hash * BASE + mix(symbol)


@helper
def pair_key(first: int, second: int) -> int:
    """A key that is unique to two 32-bit numbers, the first not negative."""
    return ((first + 1) << 32) | (second & 0xFFFFFFFF)


@helper
def find_slot(table: Array, key: int) -> int:
    """The slot that holds `key`, or the free one where it would go."""
    mask = len(table) - 1
    slot = mix(key) & mask
    while table[slot].key != key and table[slot].key != 0:
        slot = (slot + 1) & mask
    return slot


@helper
def expect(table: Array, key: int) -> None:
    """Say that `key` will soon be looked up."""
    prefetch(table, mix(key) & len(table) - 1)


@helper
def lookup(table: Array, key: int) -> int:
    """The value of `key`, or MISSING."""
    entry = table[find_slot(table, key)]
    return wide(entry.value if entry.key != 0 else MISSING)


@helper
def intern(table: Array, key: int, value: int) -> int:
    """The value of `key`, which becomes `value` if the key is new."""
    entry = table[find_slot(table, key)]
    if entry.key == 0:
        entry.key = key
        entry.value = value
    return wide(entry.value)


@kernel
def _copy_entries(entries: Array, table: Array) -> None:
    for index in range(len(entries)):
        expect(table, entries[min(index + AHEAD, len(entries) - 1)].key)
        if entries[index].key != 0:
            intern(table, entries[index].key, entries[index].value)


@kernel
def _number_rows(rows: Array, table: Array, numbers: Array, firsts: Array) -> int:
    count = 0
    for row in range(len(rows)):
        key = 0
        for value in rows[row]:
            key = mix(key + mix(value))
        numbers[row] = intern(table, key or 1, count)
        if numbers[row] == count:
            firsts[count] = row
            count += 1
    return count
