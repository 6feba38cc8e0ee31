"""The edits from a source to a hypothesis that best match gold edits (Dahlmeier and Ng 2012).

The lattice has every step of every cheapest Levenshtein alignment, with a substitution costing 1
or 2. An edit is a run of steps that keeps at most two words unchanged. The best path has the most
gold edits, then the fewest other steps, then the fewest edits.

The paper adds an arc for each run, and searches by Bellman-Ford. Here a state holds the number of
words that the open edit has kept, so one pass over the lattice finds the path.
"""

from typing import NamedTuple

import numpy as np

from rerank.metrics.sides import Side
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper, kernel

UNCHANGED = 2
# A path's cost is one integer, whose digits in this base are the four counts below.
BASE = 1 << 15
_IDLE, _EDIT, _STEP, _GOLD = 1, BASE, BASE**2, BASE**3
_NEVER = 1 << 62
# The steps that leave a cell, as bits. A cell that is on the current alignment is `_REACHED`.
_INSERT, _DELETE, _DIAGONAL, _REACHED = 1, 2, 4, 8
SPAN = np.dtype([("start", np.int64), ("end", np.int64)], align=True)


class Gold(NamedTuple):
    sources: Side
    """For each sentence, the source of each of its corrections."""
    edits: Array
    """Where each correction's edits start."""
    spans: Array
    replacements: Side
    """For each edit, its texts."""


class Lattice(NamedTuple):
    """Room for any pair. Cell `i * width + j` is after i source words and j of the hypothesis."""

    steps: Array
    distances: Array
    costs: Array
    """The best path to each cell that ends between edits."""
    opened: Array
    """For two rows, the best path that ends inside an edit, by the words that it has kept."""

    @classmethod
    def of(cls, cells: int, width: int) -> "Lattice":
        arrays = (np.empty(cells, kind) for kind in (np.uint8, np.int32, np.int64))
        steps, distances, costs = arrays
        return cls(steps, distances, costs, np.empty((2, width, UNCHANGED + 1), np.int64))


@kernel
def count_edits(
    side: Side, gold: Gold, first: int, last: int, lattice: Lattice, levels: Array, out: Array
) -> None:
    """Each hypothesis's correct, proposed and gold edits, by its best annotator at each level."""
    sources = gold.sources
    for sentence in range(first, last):
        begin, end = sources.sentences[sentence], sources.sentences[sentence + 1]
        if begin == end:
            continue
        source = sources.words[sources.texts[begin] : sources.texts[begin + 1]]
        for row in range(side.sentences[sentence], side.sentences[sentence + 1]):
            words = side.words[side.texts[row] : side.texts[row + 1]]
            lattice.steps[: (len(source) + 1) * (len(words) + 1)] = 0
            for substitution in range(1, 3):
                _add_alignments(source, words, substitution, lattice)
            for correction in range(begin, end):
                cost = _best_path(source, words, gold, correction, lattice)
                correct, proposed = -(cost // _GOLD) - cost % BASE, cost // _EDIT % BASE
                wanted = gold.edits[correction + 1] - gold.edits[correction]
                for level in range(len(levels)):
                    best = out[row, level]
                    more, size = correct - best[0], proposed - best[1] + (wanted - best[2]) / 4
                    # In a tie, more correct edits win.
                    if correction == begin or 1.25000001 * more > levels[level] * size:
                        best[0], best[1], best[2] = correct, proposed, wanted


@helper
def _add_alignments(source: Array, words: Array, substitution: int, lattice: Lattice) -> None:
    width, steps, distances = len(words) + 1, lattice.steps, lattice.distances
    for i in range(len(source) + 1):
        for j in range(width):
            cell, least = i * width + j, i + j
            if i and j:
                change = substitution * (source[i - 1] != words[j - 1])
                beside = min(distances[cell - 1], distances[cell - width])
                least = min(beside + 1, distances[cell - width - 1] + change)
            distances[cell] = least
    steps[len(source) * width + len(words)] |= _REACHED
    for i in range(len(source), -1, -1):
        for j in range(width - 1, -1, -1):
            cell = i * width + j
            if steps[cell] & _REACHED:
                steps[cell] ^= _REACHED
                if j and distances[cell - 1] + 1 == distances[cell]:
                    steps[cell - 1] |= _INSERT | _REACHED
                if i and distances[cell - width] + 1 == distances[cell]:
                    steps[cell - width] |= _DELETE | _REACHED
                if i and j:
                    change = substitution * (source[i - 1] != words[j - 1])
                    if distances[cell - width - 1] + change == distances[cell]:
                        steps[cell - width - 1] |= _DIAGONAL | _REACHED


@helper
def _best_path(source: Array, words: Array, gold: Gold, correction: int, lattice: Lattice) -> int:
    width, costs, edit = len(words) + 1, lattice.costs, gold.edits[correction]
    costs[: (len(source) + 1) * width] = _NEVER
    costs[0], lattice.opened[0, :width] = 0, _NEVER
    for i in range(len(source) + 1):
        lattice.opened[(i + 1) % 2, :width] = _NEVER
        _take_steps(source, words, i, lattice)
        while edit < gold.edits[correction + 1] and gold.spans[edit].start == i:
            _take_gold(source, words, gold, edit, lattice)
            if gold.spans[edit].end == i:  # An insertion leads further along this row.
                _take_steps(source, words, i, lattice)
            edit += 1
    return int(costs[len(source) * width + len(words)])


@helper
def _take_steps(source: Array, words: Array, i: int, lattice: Lattice) -> None:
    """Extend the paths that end in row `i` by one step."""
    width, costs, opened = len(words) + 1, lattice.costs, lattice.opened
    here, below = i % 2, (i + 1) % 2
    for j in range(width):
        cell = i * width + j
        steps = lattice.steps[cell]
        if not steps and (i < len(source) or j < len(words)):
            continue
        for kept in range(UNCHANGED + 1):
            costs[cell] = min(costs[cell], opened[here, j, kept])
        is_same = steps & _DIAGONAL > 0 and source[i] == words[j]
        if is_same:
            costs[cell + width + 1] = min(costs[cell + width + 1], costs[cell] + _STEP)
        for kept in range(UNCHANGED + 1):
            cost = opened[here, j, kept] if kept else min(opened[here, j, 0], costs[cell] + _EDIT)
            cost += _STEP
            if steps & _INSERT:
                opened[here, j + 1, kept] = min(opened[here, j + 1, kept], cost)
            if steps & _DELETE:
                opened[below, j, kept] = min(opened[below, j, kept], cost)
            then = kept + 1 if is_same else kept
            if steps & _DIAGONAL and then <= UNCHANGED:
                opened[below, j + 1, then] = min(opened[below, j + 1, then], cost)


@helper
def _take_gold(source: Array, words: Array, gold: Gold, edit: int, lattice: Lattice) -> None:
    """Extend paths by one gold edit. From the right, so that no path inserts it twice."""
    width, costs, texts = len(words) + 1, lattice.costs, gold.replacements
    start, end = gold.spans[edit].start, gold.spans[edit].end
    for j in range(width - 1, -1, -1):
        if costs[start * width + j] == _NEVER:
            continue
        for text in range(texts.sentences[edit], texts.sentences[edit + 1]):
            wanted = texts.words[texts.texts[text] : texts.texts[text + 1]]
            stop = j + len(wanted)
            if not _are_equal(words[j:stop], wanted):
                continue
            # An edit that changes nothing is never proposed. If it marks one word, the official
            # scorer still leads the path through it, which parts the edits on its two sides.
            is_idle = _are_equal(source[start:end], wanted)
            if is_idle and len(wanted) != 1:
                continue
            if _fewest_kept(source, words, start, end, j, stop, lattice) <= UNCHANGED:
                cost = costs[start * width + j] - _GOLD + (_IDLE if is_idle else _EDIT)
                costs[end * width + stop] = min(costs[end * width + stop], cost)


@helper
def _fewest_kept(
    source: Array, words: Array, start: int, end: int, first: int, stop: int, lattice: Lattice
) -> int:
    """The fewest unchanged words on a path from the cell (start, first) to (end, stop)."""
    width, steps, kept = len(words) + 1, lattice.steps, lattice.distances
    for i in range(start, end + 1):
        for j in range(first, stop + 1):
            cell, least = i * width + j, 0 if i == start and j == first else BASE
            if j > first and steps[cell - 1] & _INSERT:
                least = min(least, kept[cell - 1])
            if i > start and steps[cell - width] & _DELETE:
                least = min(least, kept[cell - width])
            if i > start and j > first and steps[cell - width - 1] & _DIAGONAL:
                least = min(least, kept[cell - width - 1] + (source[i - 1] == words[j - 1]))
            kept[cell] = least
    return int(kept[end * width + stop])


@helper
def _are_equal(first: Array, second: Array) -> bool:
    at = 0
    while at < min(len(first), len(second)) and first[at] == second[at]:
        at += 1
    return at == len(first) == len(second)
