"""Word translation probabilities t(word | given), over the pairs that occur together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerank.data.text import Sentences, Vocabulary
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.hashing import (
    MISSING,
    index_keys,
    intern,
    lookup,
    new_table,
    pair_key,
    with_room,
)
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.storage import storable

# Longer sentences are left out of training, and stay unaligned.
MAX_LENGTH = 300
NULL = -1
UNKNOWN = -2


class Pairs(NamedTuple):
    """Sentence pairs for kernels: each `given` sentence generates its `words`."""

    given: Array
    given_offsets: Array
    words: Array
    word_offsets: Array
    usable: Array
    """The pairs with no empty and no overlong side."""

    @classmethod
    def of(cls, given: Sentences, generated: Sentences) -> "Pairs":
        lengths = np.stack([given.lengths, generated.lengths])
        usable = np.flatnonzero(((lengths > 0) & (lengths <= MAX_LENGTH)).all(axis=0))
        first, second = given.ids, generated.ids
        return cls(first.values, first.offsets, second.values, second.offsets, frozen(usable))

    def lengths(self) -> list[Array]:
        """Of the usable pairs: their given words, and their generated ones."""
        sides = self.given_offsets, self.word_offsets
        return [offsets[self.usable + 1] - offsets[self.usable] for offsets in sides]


@storable("translation-table")
@dataclass(frozen=True, eq=False)
class TranslationTable:
    """Entry `k` is t(words[word_ids[k]] | given_words[given_ids[k]]); given id -1 is NULL."""

    given_words: Sequence[str]
    words: Sequence[str]
    given_ids: Array
    word_ids: Array
    probabilities: Array

    @classmethod
    def uniform(cls, given: Sentences, generated: Sentences) -> "TranslationTable":
        pairs = Pairs.of(given, generated)
        index, done, size = new_table(1 << 16), 0, 0
        while done < len(pairs.usable):
            index = with_room(index, size + (MAX_LENGTH + 1) ** 2)
            done, size = _collect_pairs(pairs, done, size, index)
        keys = np.sort(index["key"][index["key"] != 0])
        word_ids, given_ids = (keys >> 32) - 1, (keys & 0xFFFFFFFF).astype(np.int32)
        uniform = np.full(len(keys), 1 / max(len(generated.words), 1))
        return cls(given.words, generated.words, given_ids, word_ids.astype(np.int32), uniform)

    @cached_property
    def index(self) -> Array:
        """The hash table that `entry` reads."""
        words, given = self.word_ids.astype(np.int64), self.given_ids.astype(np.int64)
        return frozen(index_keys(((words + 1) << 32) | (given & 0xFFFFFFFF)))

    def reestimated(self, counts: Array, prior: float | None = None) -> "TranslationTable":
        """EM's maximisation step; with a Dirichlet `prior`, that of variational Bayes.

        A sparse prior keeps a rare word from collecting the words around its translation.
        """
        rows = self.given_ids - NULL
        if prior is None:
            probabilities = counts / np.maximum(np.bincount(rows, counts), 1e-300)[rows]
        else:
            from scipy.special import digamma

            totals = np.maximum(np.bincount(rows, counts + prior), prior)
            probabilities = np.exp(digamma(counts + prior) - digamma(totals)[rows])
        table = TranslationTable(
            self.given_words, self.words, self.given_ids, self.word_ids, probabilities
        )
        vars(table)["index"] = self.index
        return table

    def with_words(self, given_words: Sequence[str], words: Sequence[str]) -> "TranslationTable":
        """With ids for these words too. Where one is new and on both sides, t(w | w) is 1."""
        given, generated = Vocabulary(), Vocabulary()
        given.add([*self.given_words, *given_words])
        generated.add([*self.words, *words])
        new = {*list(given)[len(self.given_words) :], *list(generated)[len(self.words) :]}
        if not new:
            return self
        copies = sorted(new & given.keys() & generated.keys())
        return TranslationTable(
            list(given),
            list(generated),
            np.append(self.given_ids, given.add(copies)),
            np.append(self.word_ids, generated.add(copies)),
            np.append(self.probabilities, np.ones(len(copies))),
        )

    def matrix(self, word_ids: Array, given_ids: Array) -> Array:
        """t(word | given) for each pair of ids; 0 for an unseen pair, or for an id of UNKNOWN."""
        matrix = np.zeros((len(word_ids), len(given_ids)))
        ids = frozen(word_ids, np.int32), frozen(given_ids, np.int32)
        _fill_matrix(self.index, self.probabilities, *ids, matrix)
        return matrix

    def as_dict(self) -> dict[tuple[str, str | None], float]:
        """{(word, given word or None): probability}."""
        given = [*self.given_words, None]
        columns = (self.word_ids.tolist(), self.given_ids.tolist(), self.probabilities.tolist())
        return {(self.words[w], given[g]): p for w, g, p in zip(*columns, strict=True)}


@helper
def entry(index: Array, word: int, given: int) -> int:
    """The entry of a known word and a given word, or `hashing.MISSING`."""
    return lookup(index, pair_key(word, given))


@helper
def sentence_pair(pairs: Pairs, number: int) -> tuple[Array, Array]:
    given = pairs.given[pairs.given_offsets[number] : pairs.given_offsets[number + 1]]
    return given, pairs.words[pairs.word_offsets[number] : pairs.word_offsets[number + 1]]


@kernel
def _collect_pairs(pairs: Pairs, done: int, size: int, index: Array) -> tuple[int, int]:
    """Add pairs until the table is half full. Returns the new `done` and `size`."""
    while done < len(pairs.usable):
        given, words = sentence_pair(pairs, pairs.usable[done])
        if 2 * (size + (len(given) + 1) * len(words)) > len(index):
            break
        for word in words:
            for position in range(len(given) + 1):
                key = pair_key(word, given[position] if position < len(given) else NULL)
                size += intern(index, key, size) == size
        done += 1
    return done, size


@kernel
def _fill_matrix(index: Array, t: Array, words: Array, given: Array, matrix: Array) -> None:
    for row, word in enumerate(words):
        for column in range(len(given) if word != UNKNOWN else 0):
            found = entry(index, word, given[column])
            if found != MISSING:
                matrix[row, column] = t[found]
