"""Breaking ties: by place in a ranked list, and by lot in an unordered one.

A candidate's lot depends on its text and on the other texts of its list, but not on their order.
An empty text loses.
"""

import sys

import numpy as np

from rerank.data.keys import word_keys
from rerank.data.lists import NBestLists
from rerank.runtime.arrays import Array, once_for_each, ranges

# A sum over a list, as in consensus, rounds differently when the list is in another order.
_ROUNDING = 1e-9


def best_rows(scores: Array, offsets: Array) -> Array:
    """The row of each list's highest score; of tied rows, the first."""
    best = np.maximum.reduceat(scores, offsets[:-1])
    (rows,) = (scores == best.repeat(offsets[1:] - offsets[:-1])).nonzero()
    return np.asarray(rows[rows.searchsorted(offsets[:-1])])


def are_best(scores: Array, offsets: Array) -> Array:
    """For each row, whether it has its list's highest score, but for rounding."""
    best = np.maximum.reduceat(scores, offsets[:-1])
    lowest = best - _ROUNDING * np.minimum(np.abs(best), sys.float_info.max)
    return np.asarray(scores >= lowest.repeat(offsets[1:] - offsets[:-1]))


def chosen_rows(lists: NBestLists, scores: Array) -> Array:
    """The row of each list's highest score."""
    if lists.is_ranked:
        return best_rows(scores, lists.offsets)
    if (tied := are_best(scores, lists.offsets)).sum() == len(lists):
        return np.flatnonzero(tied)
    order = lot_order(lists)
    return order[best_rows(tied[order], lists.offsets)]


def sorted_rows(lists: NBestLists, scores: Array) -> Array:
    """All rows, with each list's highest scores first."""
    order = lot_order(lists)
    return order[np.lexsort((-scores[order], lists.sentence_numbers()))]


@once_for_each
def lot_order(lists: NBestLists) -> Array:
    """All rows, in an order that no shuffling of an unordered list changes."""
    if lists.is_ranked:
        return np.arange(len(lists.hypotheses))
    texts, sentences = word_keys(lists.exact_texts()).view(np.uint64), lists.sentence_numbers()
    # Each copy of a text has a lot of its own, so that a random choice favours the common texts.
    values = [lists.column(name) for name in sorted(lists.names)]
    values += [] if lists.scores is None else [lists.scores]
    order = np.lexsort((*values, texts, sentences))
    texts = texts[order]
    firsts = np.union1d(np.flatnonzero(texts[1:] != texts[:-1]) + 1, lists.offsets[:-1])
    copies = ranges(0 * firsts, np.diff(firsts, append=len(texts))).astype(np.uint64)
    lots = _mixed(_mixed(texts + copies) + np.add.reduceat(texts, lists.offsets[:-1])[sentences])
    found: Array = order[np.lexsort((lots, lists.hypotheses.lengths[order] == 0, sentences))]
    return found


def _mixed(bits: Array) -> Array:
    """One round of SplitMix64. The kernel that has it would make a small list wait for numba."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(bits ^ (bits >> np.uint64(27)))
