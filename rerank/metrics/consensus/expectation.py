"""A hypothesis's expected utility, when the others in its list stand in for the reference.

    pairwise    sum_r p(r) u(e, r)                 (Kumar and Byrne 2004)
    linear      u(e, sum_r p(r) counts(r))         (DeNero et al. 2009; Vamvas and Sennrich 2024)

`r` runs over the whole list, `e` included.
"""

from typing import Literal, NamedTuple

import numpy as np

from rerank.data.distinct import distinct
from rerank.data.lists import NBestLists
from rerank.metrics.bags import Bags, map_bags
from rerank.metrics.consensus.utilities import ORDERS, Utility, utility
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import helper, kernel

Method = Literal["auto", "pairwise", "linear"]

PAIRWISE_LIMIT = 256
"""The most distinct strings in a list that `auto` compares pair by pair."""

# A hypothesis meets this many references at once, in a loop that runs on vectors.
_BLOCK = 64


def expected_utilities(
    lists: NBestLists,
    weights: Array,
    name: Utility,
    method: Method = "auto",
    tokenize: str = "13a",
) -> Array:
    """A row for each hypothesis, and a column for each column of `weights`.

    A column of `weights` is p(r): it sums to 1 within each list. `tokenize` is for BLEU.
    """
    unique, rows = distinct(lists)
    mass = np.column_stack([np.bincount(rows, column) for column in weights.T])
    limit = {"auto": PAIRWISE_LIMIT, "pairwise": len(rows), "linear": 0}[method]
    return _expected(unique, mass, name, limit, tokenize).take(rows, axis=0)


def _expected(
    lists: NBestLists,
    weights: Array,
    name: Utility,
    limit: int,
    tokenize: str,
) -> Array:
    order, is_bleu, scores = ORDERS[name], name == "bleu", np.zeros(weights.shape)

    def work(bags: Bags, first: int) -> None:
        rows = slice(lists.offsets[first], lists.offsets[first + len(bags.sizes)])
        chunk_weights, is_small = frozen(weights[rows]), np.diff(bags.groups) <= limit
        if len(small := np.flatnonzero(is_small)):
            width = min(_BLOCK, np.diff(bags.groups).max())
            block = _References(
                np.zeros((bags.sizes[small].max(), width), np.int32),
                np.empty((width, order)),
                np.empty((order, width), np.int32),
            )
            _pairwise(bags, small, chunk_weights, is_bleu, block, scores[rows])
        if len(large := np.flatnonzero(~is_small)):
            mean = _References(np.empty(bags.sizes[large].max()), np.empty(order), np.empty(order))
            _linear(bags, large, chunk_weights, is_bleu, mean, scores[rows])

    tokenizer = Tokenizer(tokenize if is_bleu else "char", lowercase=False)
    list(map_bags(work, lists.hypotheses, lists.offsets, tokenizer, order))
    return scores


class _References(NamedTuple):
    """A block of references; or their mean, without the axis that runs over them."""

    counts: Array
    """By n-gram and reference."""
    totals: Array
    """By reference and order."""
    matches: Array
    """Those of the hypothesis at hand, by order and reference."""


@kernel
def _pairwise(
    bags: Bags, groups: Array, weights: Array, is_bleu: bool, block: _References, scores: Array
) -> None:
    for group in groups:
        first, last = bags.groups[group], bags.groups[group + 1]
        for start in range(first, last, len(block.totals)):
            width = min(len(block.totals), last - start)
            for place in range(width):
                text = start + place
                for entry in bags.entries[bags.texts[text] : bags.texts[text + 1]]:
                    block.counts[entry.gram, place] = entry.count
                for order in range(len(block.matches)):
                    block.totals[place, order] = max(bags.lengths[text] - order, 0)
            for text in range(first, last):
                _match_block(bags.entries[bags.texts[text] : bags.texts[text + 1]], block, width)
                for place in range(width):
                    matches, totals = block.matches[:, place], block.totals[place]
                    value = utility(is_bleu, matches, bags.lengths[text], totals)
                    for column in range(weights.shape[1]):
                        scores[text, column] += weights[start + place, column] * value
            for text in range(start, start + width):
                for entry in bags.entries[bags.texts[text] : bags.texts[text + 1]]:
                    block.counts[entry.gram, text - start] = 0


@helper
def _match_block(entries: Array, block: _References, width: int) -> None:
    block.matches[:] = 0
    for entry in entries:
        count, matches, counts = entry.count, block.matches[entry.order], block.counts[entry.gram]
        for place in range(width):
            matches[place] += min(count, counts[place])


@kernel
def _linear(
    bags: Bags, groups: Array, weights: Array, is_bleu: bool, mean: _References, scores: Array
) -> None:
    for group in groups:
        first, last = bags.groups[group], bags.groups[group + 1]
        for column in range(weights.shape[1]):
            mean.counts[: bags.sizes[group]] = 0
            mean.totals[:] = 0
            for text in range(first, last):
                weight = weights[text, column]
                if weight > 0:
                    for entry in bags.entries[bags.texts[text] : bags.texts[text + 1]]:
                        mean.counts[entry.gram] += weight * entry.count
                    for order in range(len(mean.totals)):
                        mean.totals[order] += weight * max(bags.lengths[text] - order, 0)
            for text in range(first, last):
                mean.matches[:] = 0
                for entry in bags.entries[bags.texts[text] : bags.texts[text + 1]]:
                    mean.matches[entry.order] += min(entry.count, mean.counts[entry.gram])
                length = bags.lengths[text]
                scores[text, column] = utility(is_bleu, mean.matches, length, mean.totals)
