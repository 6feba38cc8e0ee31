"""64-bit keys for words, sentences and tuples, the same in every process and every release.

A model that counts keys needs no vocabulary in common with the text that it scores.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.text import Sentences
from rerank.runtime.arrays import Array, cast_index, frozen
from rerank.runtime.hashing import BASE, expect, lookup, mix, numbered
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.prefetching import AHEAD
from rerank.runtime.ragged import Ragged

EMPTY = 1
"""The key of a sequence of nothing."""


@helper
def join(key: int, symbol: int) -> int:
    """The key of a sequence with one more symbol. It is never 0, which marks a free slot."""
    return mix(key * BASE + symbol) | 1


def word_keys(words: Iterable[str]) -> Array:
    digests = (
        hashlib.blake2b(word.encode("utf-8", "surrogatepass"), digest_size=8).digest()
        for word in words
    )
    return np.frombuffer(b"".join(digests), "<i8").astype(np.int64) | 1


def token_keys(text: Sentences) -> Array:
    """The key of each running word."""
    keys: Array = word_keys(text.words)[text.ids.values]
    return keys


def sentence_keys(text: Sentences) -> Array:
    offsets = text.ids.offsets
    return run_keys(word_keys(text.words), text.ids.values, offsets[:-1], offsets[1:])


def row_keys(rows: Ragged) -> Array:
    """The key of each row of symbols."""
    return run_keys(rows.values, np.arange(len(rows.values)), rows.offsets[:-1], rows.offsets[1:])


def run_keys(symbols: Array, ids: Array, starts: Array, stops: Array) -> Array:
    """The key of each run of `symbols[ids]`."""
    keys = np.empty(len(starts), np.int64)
    runs = frozen(starts, np.int64), frozen(stops, np.int64)
    _join_runs(frozen(symbols, np.int64), frozen(ids, np.int32), *runs, keys)
    return keys


def joined(*columns: ArrayLike) -> Array:
    """For each row, the key of its tuple of whole numbers. A scalar stands for a column of it."""
    arrays = np.broadcast_arrays(*columns)
    keys = np.full(arrays[0].shape, EMPTY, np.int64)
    for column in arrays:
        _join_column(keys, frozen(column, np.int64))
    return keys


def ngram_keys(symbols: Ragged, order: int) -> list[Ragged]:
    """For each n up to `order`, the keys of each row's n-grams. A row's end is a symbol too."""
    ends = np.insert(symbols.values, symbols.offsets[1:], 0)
    words, found = Ragged.from_lengths(ends, symbols.lengths + 1), []
    histories = np.zeros(len(ends), np.int64)
    for _ in range(order):
        found.append(words.with_values(joined(histories, ends)))
        histories = np.roll(found[-1].values, 1)
        histories[words.offsets[:-1]] = EMPTY
    return found


def look_up(table: Array, keys: Array) -> Array:
    """The value of each key in a table of `rerank.runtime.hashing`, or MISSING."""
    values = np.empty(len(keys), np.int64)
    _look_up(frozen(table), frozen(keys, np.int64), values)
    return values


@kernel
def _join_runs(symbols: Array, ids: Array, starts: Array, stops: Array, keys: Array) -> None:
    for row in range(len(keys)):
        key = EMPTY
        for position in range(starts[row], stops[row]):
            key = join(key, symbols[ids[position]])
        keys[row] = key


@kernel
def _join_column(keys: Array, column: Array) -> None:
    for row in range(len(keys)):
        keys[row] = join(keys[row], column[row])


@kernel
def _look_up(table: Array, keys: Array, values: Array) -> None:
    for row in range(len(keys)):
        expect(table, keys[min(row + AHEAD, len(keys) - 1)])
        values[row] = lookup(table, keys[row])


def first_of_each(keys: Array) -> tuple[Array, Array]:
    """The places where a key is new, and for each key which of those it is."""
    numbers, firsts = numbered(keys[:, None])
    return cast_index(firsts), cast_index(numbers)
