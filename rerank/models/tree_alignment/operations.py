"""The tree-to-string model's operations on each node, as terms of a chart."""

import math
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from rerank.data.keys import EMPTY, join
from rerank.models.alignment.table import NULL
from rerank.models.tree_alignment import chart as charts
from rerank.models.tree_alignment.chart import (
    EMPTY_SPANS,
    FIXED,
    NO_WORD,
    Chart,
    Counts,
    add_term,
    find,
    finish,
    row_of,
)
from rerank.models.tree_alignment.lexicon import Ratios, is_in_range
from rerank.runtime.arrays import Array, record
from rerank.runtime.hashing import MISSING
from rerank.runtime.kernels import helper, kernel, wide

# A node with more children than this has no table of orders: all are equally likely.
TABLED_CHILDREN = 4
# Summing over the orders of k children takes 2 ** k matrices.
MAX_SHUFFLED = 8
# A word or phrase yields at most this many source words more than it has itself.
EXTRA_FERTILITY = 2
# The probability of each source word at either end that the tree leaves over.
LEFTOVER = 1e-4

NO_INSERTION, INSERT_LEFT, INSERT_RIGHT = range(3)
BY_PARTS, AS_PHRASE = range(2)
IN_ORDER, SHUFFLED = -1, -2
# ORDERS[k][n] is the n-th order of k children.
ORDERS = np.zeros((TABLED_CHILDREN + 1, math.factorial(TABLED_CHILDREN), TABLED_CHILDREN), int)
for _k in range(2, TABLED_CHILDREN + 1):
    ORDERS[_k, : math.factorial(_k), :_k] = list(permutations(range(_k)))
ORDER_COUNTS = np.array([math.factorial(k) for k in range(MAX_SHUFFLED + 1)])

# A node of a `Forest`. `key` stands for its subtree and its parent's label, and `word` is its row
# in the lexicon, or NO_WORD. The last four are where its choices start; `reorder` may instead be
# IN_ORDER or SHUFFLED.
SITE = record(
    key=np.int64,
    **dict.fromkeys(("size", "children", "width", "word"), np.int32),
    **dict.fromkeys(("insert", "reorder", "fertility", "phrasal"), np.int32),
)
_WORD, _PRODUCT, _SHUFFLE, _REORDERED, _INSERTED, _TRANSLATED = range(2, 8)


class Trees(NamedTuple):
    """Pairs for kernels. Those with equal `groups` have equal sources."""

    sites: Array
    site_offsets: Array
    source: Array
    source_offsets: Array
    groups: Array
    matrices: Array
    """For each tree, the most that it can add to a chart."""


@kernel
def score_trees(
    trees: Trees,
    order: Array,
    theta: Array,
    lexicon: Ratios,
    threshold: float,
    chart: Chart,
    work: Array,
    counts: Counts,
    scores: Array,
) -> None:
    """Fill (sum, Viterbi) for the pairs in `order`, and add to `counts` unless those are empty."""
    is_training = len(counts.choices) > 0
    for step, pair in enumerate(order):
        source = trees.source[trees.source_offsets[pair] : trees.source_offsets[pair + 1]]
        is_alike = step > 0 and trees.groups[pair] == trees.groups[order[step - 1]]
        if is_training or not is_alike or not charts.has_room(chart, trees.matrices[pair]):
            charts.clear(chart, len(source))
        sites = trees.sites[trees.site_offsets[pair] : trees.site_offsets[pair + 1]]
        top = wide(EMPTY_SPANS)
        for n in range(len(sites)):
            top = find(chart, sites[n].key)
            if top == MISSING:
                top = _add_node(chart, theta, sites, n, work)
        charts.evaluate(chart, lexicon, source, threshold)
        total, best = 0.0, 0.0
        counts.outside[: chart.used[0].cells] = 0.0
        for i in range(len(source) + 1):
            for number in row_of(chart, top, i):
                cell = chart.cells[number]
                ends = (1 - LEFTOVER) ** 2 * LEFTOVER ** (len(source) - (wide(cell.stop) - i))
                total, best = total + ends * cell.sum, max(best, ends * cell.best)
                if is_training:
                    counts.outside[number] = ends
        scores[pair, 0], scores[pair, 1] = total, best
        if is_training and is_in_range(total):
            for number in range(chart.used[0].cells):
                counts.outside[number] /= total
            charts.count_backwards(chart, lexicon, source, counts)


@kernel
def _add_node(chart: Chart, theta: Array, sites: Array, n: int, work: Array) -> int:
    """The matrix of node `n`, whose children have theirs."""
    site = sites[n]
    translated = wide(EMPTY_SPANS)
    if site.word != NO_WORD:
        translated = _translate(chart, theta, site, work[0])
    inner, children, child = translated, work[0, : site.children], n - 1
    for place in range(site.children - 1, -1, -1):
        children[place], child = find(chart, sites[child].key), child - sites[child].size
    if site.reorder == SHUFFLED:
        inner = _shuffle(chart, children, work[1])
    elif site.reorder != IN_ORDER:
        inner = _reorder(chart, theta, site, children, work[1])
    elif site.children:
        inner = children[0]
        for following in children[1:]:
            inner = _product(chart, inner, following)
    inserted, is_phrase = _word(chart, wide(NULL)), site.children > 0 and site.word != NO_WORD
    _choose(chart, theta, site.insert + NO_INSERTION, inner, EMPTY_SPANS)
    _choose(chart, theta, site.insert + INSERT_LEFT, inserted, inner)
    _choose(chart, theta, site.insert + INSERT_RIGHT, inner, inserted)
    if is_phrase:
        by_parts = finish(chart, join(site.key, _INSERTED), NO_WORD)
        _choose(chart, theta, site.phrasal + BY_PARTS, by_parts, EMPTY_SPANS)
        _choose(chart, theta, site.phrasal + AS_PHRASE, translated, EMPTY_SPANS)
    return finish(chart, site.key, NO_WORD)


@helper
def _choose(chart: Chart, theta: Array, parameter: int, left: int, right: int) -> None:
    add_term(chart, theta[parameter], parameter, left, right)


@helper
def _word(chart: Chart, word: int) -> int:
    key = join(join(EMPTY, _WORD), word)
    found = find(chart, key)
    return finish(chart, key, word) if found == MISSING else found


@kernel
def _product(chart: Chart, left: int, right: int) -> int:
    key = join(join(join(EMPTY, _PRODUCT), left), right)
    found = find(chart, key)
    if found != MISSING:
        return found
    add_term(chart, 1.0, FIXED, left, right)
    return finish(chart, key, NO_WORD)


@helper
def _translate(chart: Chart, theta: Array, site: Any, powers: Array) -> int:
    """A word or phrase picks how many source words it yields, and then each of them."""
    key = join(join(join(EMPTY, _TRANSLATED), wide(site.word)), wide(site.fertility))
    if find(chart, key) != MISSING:
        return find(chart, key)
    most, one = site.width + EXTRA_FERTILITY, _word(chart, wide(site.word))
    powers[0], powers[1] = EMPTY_SPANS, one
    for length in range(2, most):
        powers[length] = _product(chart, powers[length - 1], one)
    _choose(chart, theta, wide(site.fertility), EMPTY_SPANS, EMPTY_SPANS)
    for length in range(1, most + 1):
        _choose(chart, theta, site.fertility + length, powers[length - 1], one)
    return finish(chart, key, NO_WORD)


@helper
def _reorder(chart: Chart, theta: Array, site: Any, children: Array, pairs: Array) -> int:
    """Each order is a product of two halves, and the halves of all orders are few."""
    count, key = len(children), join(join(EMPTY, _REORDERED), wide(site.reorder))
    for child in children:
        key = join(key, child)
    if find(chart, key) != MISSING:
        return find(chart, key)
    for a in range(count if count > 2 else 0):
        for b in range(count):
            if a != b:
                pairs[a * count + b] = _product(chart, children[a], children[b])
    for number in range(ORDER_COUNTS[count]):
        order = ORDERS[count, number]
        left = children[order[0]] if count < 4 else pairs[order[0] * count + order[1]]
        last = order[count - 1]
        right = children[last] if count < 3 else pairs[order[count - 2] * count + last]
        _choose(chart, theta, site.reorder + number, left, right)
    return finish(chart, key, NO_WORD)


@helper
def _shuffle(chart: Chart, children: Array, subsets: Array) -> int:
    """All orders alike. A subset in any order is one of its members after the others."""
    subsets[0] = EMPTY_SPANS
    for subset in range(1, 1 << len(children)):
        key, size = join(EMPTY, _SHUFFLE), 0
        for place, child in enumerate(children):
            if subset >> place & 1:
                key, size, subsets[subset] = join(key, child), size + 1, child
        if size > 1:
            subsets[subset] = find(chart, key)
        if subsets[subset] == MISSING:
            for place, child in enumerate(children):
                if subset >> place & 1:
                    add_term(chart, 1 / size, FIXED, subsets[subset ^ 1 << place], child)
            subsets[subset] = finish(chart, key, NO_WORD)
    return wide(subsets[(1 << len(children)) - 1])
