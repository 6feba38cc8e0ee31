"""Counting a text's n-grams, for any estimator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerank.data.text import Sentences, Vocabulary
from rerank.models.ngram.automaton import NGRAM
from rerank.models.ngram.model import END, SPECIAL_WORDS, START, UNKNOWN
from rerank.runtime.arrays import Array, offsets_of, ranges


class Level(NamedTuple):
    """The n-grams of one length. Prefixes and suffixes are positions in the level below."""

    prefixes: Array
    words: Array
    suffixes: Array
    counts: Array
    at_start: Array


def count_ngrams(
    text: Sentences, order: int, boundaries: bool = True
) -> tuple[list[str], list[Level]]:
    """A model's words, and its n-grams by length. `boundaries` adds `<s>` and `</s>`."""
    vocabulary = Vocabulary({word: index for index, word in enumerate(SPECIAL_WORDS)})
    used = np.unique(text.ids.values)
    table = np.zeros(len(text.words), np.int64)
    table[used] = vocabulary.add(text.words[word] for word in used.tolist())
    table[table <= END] = UNKNOWN

    lengths = text.lengths + 2 * boundaries
    offsets = offsets_of(lengths)
    stream = np.full(offsets[-1], END)
    if boundaries:
        stream[offsets[:-1]] = START
    stream[ranges(offsets[:-1] + boundaries, text.lengths)] = table[text.ids.values]
    history = ranges(np.zeros(len(text), np.int64), lengths)

    size = len(vocabulary)
    ids, zeros = np.arange(size), np.zeros(size, np.int64)
    levels = [Level(zeros, ids, zeros, np.bincount(stream, minlength=size), ids == START)]
    ending_here = stream
    for n in range(2, order + 1):
        ends = np.flatnonzero(history >= n - 1)
        keys, numbers, counts = np.unique(
            ending_here[ends - 1] * size + stream[ends], return_inverse=True, return_counts=True
        )
        prefixes, words, suffixes = np.empty((3, len(keys)), np.int32)
        prefixes[:], words[:] = np.divmod(keys, size)
        suffixes[numbers], counts = ending_here[ends], counts.astype(np.int32)
        levels.append(Level(prefixes, words, suffixes, counts, levels[-1].at_start[prefixes]))
        ending_here = np.zeros_like(stream)
        ending_here[ends] = numbers
    return list(vocabulary), levels


def new_rows(levels: Sequence[Level]) -> tuple[Array, Array]:
    """An NGRAM table with no probabilities yet, and where each length starts in it, from 0."""
    starts = offsets_of([1, *(len(level.words) for level in levels)])
    ngrams = np.zeros(starts[-1], NGRAM)
    for n, level in enumerate(levels, 1):
        rows, below = ngrams[starts[n] : starts[n + 1]], starts[n - 1]
        rows["prefix"], rows["suffix"] = below + level.prefixes, below + level.suffixes
        rows["word"] = level.words
    return ngrams, starts
