"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), as lmplz does it.

    p(w | h) = (a(hw) - D(a(hw))) / a(h.) + b(h) * p(w | h without its first word)

`a` is the count for the longest n-grams and those that start with `<s>`, and otherwise the number
of distinct words seen before. `b(h)` is the mass that discounting frees. Unigrams are interpolated
with the uniform distribution, which is all that `<unk>` gets.
"""

from typing import NamedTuple

import numpy as np

from rerank.arrays import Array, offsets_of, ranges
from rerank.errors import RerankError
from rerank.ngram.automaton import NGRAM
from rerank.ngram.model import END, SPECIAL_WORDS, START, UNKNOWN, NgramModel
from rerank.text import Sentences, Vocabulary

# For text too small or too regular to estimate them from; lmplz's --discount_fallback.
_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)
_NEVER = -99.0


class _Level(NamedTuple):
    """The n-grams of one length. Prefixes and suffixes are positions in the level below."""

    prefixes: Array
    words: Array
    suffixes: Array
    counts: Array
    at_start: Array


def train_ngram_model(text: Sentences, order: int) -> NgramModel:
    """A model of `text`, unpruned."""
    if order < 1:
        raise RerankError(f"an n-gram model's order is 1 or more, not {order}")
    if not len(text):
        raise RerankError("there is no text to train an n-gram model on")
    words, levels = _count(text, order)
    starts = offsets_of([1, *(len(level.words) for level in levels)])
    ngrams = np.zeros(starts[-1], NGRAM)
    lower = np.array([1 / (len(words) - 1)])
    for n, level in enumerate(levels, 1):
        adjusted = level.counts
        if n < order:
            contexts = np.bincount(levels[n].suffixes, minlength=len(level.words))
            adjusted = np.where(level.at_start, level.counts, contexts)
        if n == 1:
            adjusted = np.where(level.at_start, 0, adjusted)
        discount = _discounts(adjusted)[np.minimum(adjusted, 3)]
        totals = np.bincount(level.prefixes, adjusted, len(lower))
        freed = np.bincount(level.prefixes, discount, len(lower))
        backoff = np.divide(freed, totals, out=np.ones(len(lower)), where=totals > 0)
        lower = (adjusted - discount) / totals[level.prefixes] + (
            backoff[level.prefixes] * lower[level.suffixes]
        )
        rows = ngrams[starts[n] : starts[n + 1]]
        rows["prefix"], rows["suffix"] = (
            starts[n - 1] + level.prefixes,
            starts[n - 1] + level.suffixes,
        )
        rows["word"], rows["logprob"] = level.words, np.log10(lower)
        if n > 1:
            ngrams["backoff"][starts[n - 1] : starts[n]] = np.log10(backoff)
    ngrams["logprob"][1 + START] = _NEVER
    return NgramModel(words, ngrams, tuple(len(level.words) for level in levels))


def _count(text: Sentences, order: int) -> tuple[list[str], list[_Level]]:
    vocabulary = Vocabulary({word: index for index, word in enumerate(SPECIAL_WORDS)})
    used = np.unique(text.ids.values)
    table = np.zeros(len(text.words), np.int64)
    table[used] = vocabulary.add(text.words[word] for word in used.tolist())
    table[table <= END] = UNKNOWN

    offsets = offsets_of(text.lengths + 2)
    stream = np.full(offsets[-1], END)
    stream[offsets[:-1]] = START
    stream[ranges(offsets[:-1] + 1, text.lengths)] = table[text.ids.values]
    history = ranges(np.zeros(len(text), np.int64), text.lengths + 2)

    size = len(vocabulary)
    ids, zeros = np.arange(size), np.zeros(size, np.int64)
    levels = [_Level(zeros, ids, zeros, np.bincount(stream, minlength=size), ids == START)]
    ending_here = stream
    for n in range(2, order + 1):
        ends = np.flatnonzero(history >= n - 1)
        keys, numbers, counts = np.unique(
            ending_here[ends - 1] * size + stream[ends], return_inverse=True, return_counts=True
        )
        suffixes = np.empty(len(keys), np.int64)
        suffixes[numbers] = ending_here[ends]
        prefixes, words = np.divmod(keys, size)
        levels.append(_Level(prefixes, words, suffixes, counts, levels[-1].at_start[prefixes]))
        ending_here = np.zeros_like(stream)
        ending_here[ends] = numbers
    return list(vocabulary), levels


def _discounts(adjusted: Array) -> Array:
    """D(0), D(1), D(2) and D(3+), from the counts of counts (Chen and Goodman's equation 26)."""
    seen = np.bincount(np.minimum(adjusted, 5), minlength=6)
    if seen[1:4].all():
        y = seen[1] / (seen[1] + 2 * seen[2])
        discounts = np.array([0.0, *(k - (k + 1) * y * seen[k + 1] / seen[k] for k in (1, 2, 3))])
        if (discounts[1:] > 0).all():
            return discounts
    return np.array(_FALLBACK_DISCOUNTS)
