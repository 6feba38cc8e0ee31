"""Runs of words in a text, known by keys that need no vocabulary in common."""

from dataclasses import dataclass

import numpy as np

from rerank.data.keys import look_up, run_keys, word_keys
from rerank.data.text import Sentences
from rerank.runtime.arrays import Array, ranges
from rerank.runtime.hashing import index_keys
from rerank.runtime.ragged import Ragged


@dataclass(frozen=True, eq=False)
class Spans:
    """Words `starts` to `ends` of `sentences`."""

    sentences: Array
    starts: Array
    ends: Array

    @classmethod
    def every(cls, text: Sentences, longest: int) -> "Spans":
        """All of up to `longest` words, by sentence, start and length."""
        rows, starts = text.ids.row_numbers(), ranges(0 * text.lengths, text.lengths)
        counts = np.minimum(text.lengths[rows] - starts, longest)
        ends = ranges(starts + 1, counts)
        return cls(np.repeat(rows, counts), np.repeat(starts, counts), ends)

    @classmethod
    def of(cls, sentences: Array, pairs: Array, side: str) -> "Spans":
        """The `source` or `target` sides of phrase pairs."""
        return cls(sentences, pairs[f"{side}_start"], pairs[f"{side}_end"])

    def __len__(self) -> int:
        return len(self.sentences)

    @property
    def lengths(self) -> Array:
        lengths: Array = self.ends.astype(np.int64) - self.starts
        return lengths

    def take(self, rows: Array) -> "Spans":
        return Spans(self.sentences[rows], self.starts[rows], self.ends[rows])

    def firsts(self, text: Sentences) -> Array:
        """Each one's first word, as a place among all the running words."""
        places: Array = text.ids.offsets[self.sentences] + self.starts
        return places

    def words(self, text: Sentences) -> Ragged:
        places = ranges(self.firsts(text), self.lengths)
        return Ragged.from_lengths(text.ids.values[places], self.lengths)

    def keys(self, text: Sentences, words: Array | None = None) -> Array:
        """As `sentence_keys` of their words. `words` are the `word_keys` of the vocabulary."""
        firsts, words = self.firsts(text), word_keys(text.words) if words is None else words
        return run_keys(words, text.ids.values, firsts, firsts + self.lengths)


def counts_of(wanted: Array, keys: Array, weights: Array | None = None) -> Array:
    """For each of `wanted`, how many of `keys` equal it, or the sum of their `weights`."""
    table = index_keys(wanted)
    totals = np.bincount(look_up(table, keys) + 1, weights, len(wanted) + 1)
    counts: Array = totals[look_up(table, wanted) + 1]
    return counts


def among(keys: Array, wanted: Array) -> Array:
    """`np.isin`, through a hash table."""
    is_wanted: Array = look_up(index_keys(wanted), keys) >= 0
    return is_wanted


def matches(sorted_keys: Array, keys: Array, ignored: int = 0) -> tuple[Array, Array]:
    """For each of `keys`, where its run in `sorted_keys` starts, and how long it is.

    `ignored` is a mask of the lowest bits, in which the keys of a run may differ.
    """
    firsts = np.searchsorted(sorted_keys, keys & ~ignored)
    return firsts, np.searchsorted(sorted_keys, keys | ignored, "right") - firsts


def best_of_each(groups: Array, scores: Array, most: int = 1) -> Array:
    """The places of each group's `most` highest scores, by group. Of equals, the first."""
    order = np.lexsort((-scores, groups))
    sizes = np.unique(groups, return_counts=True)[1]
    best: Array = order[ranges(0 * sizes, sizes) < most]
    return best
