"""Sums and products of span matrices: the arithmetic of the tree-to-string model.

Cell [i, j] of a matrix is the probability that some piece of tree yields source words i to j.
Placing one piece after another multiplies their matrices. So each matrix is a weighted sum of
products of earlier ones, and is kept under a key: a piece that many hypotheses share is computed
once. A cell holds both the sum over derivations and the best one. Running the terms backwards
gives the outside probabilities, and with them EM's counts.
"""

from typing import NamedTuple

import numpy as np

from rerank.models.tree_alignment.lexicon import Ratios, ratio
from rerank.runtime.arrays import Array, Scratch, record
from rerank.runtime.hashing import MISSING, SLOT, find_slot, lookup, table_size
from rerank.runtime.kernels import helper, kernel, wide

EMPTY_SPANS = 0
"""The identity matrix: a piece that yields nothing."""
FIXED = -1
"""The parameter of a term whose weight is not learnt."""
NO_WORD = -3

_TERM = record(weight=np.float64, parameter=np.int32, left=np.int32, right=np.int32)
# A matrix with a `word` has no terms: it is that word's translations, one source word long.
_MATRIX = record(slot=np.int64, word=np.int32, first_term=np.int32, stop_term=np.int32)
_CELL = record(sum=np.float64, best=np.float64, stop=np.uint32)
_SCORE = record(sum=np.float64, best=np.float64)
_USED = record(**dict.fromkeys(("terms", "matrices", "evaluated", "cells", "size"), np.int64))
# The most terms that a matrix has.
_TERMS_PER_MATRIX = 24


class Chart(NamedTuple):
    """The cells of row `i` of matrix `m` run from `rows[m * (size + 1) + i]` to the next."""

    used: Array
    terms: Array
    matrices: Array
    memo: Array
    rows: Array
    cells: Array
    dense: Array
    """The matrix being computed, with its zeros."""

    @classmethod
    def with_room(cls, scratch: Scratch, matrices: int, cells: int, words: int) -> "Chart":
        """For that many matrices and cells at once, over a source of up to `words`."""
        return cls(
            np.zeros(1, _USED),
            scratch.get("terms", _TERM, matrices * _TERMS_PER_MATRIX),
            scratch.get("matrices", _MATRIX, matrices),
            scratch.zeros("memo", SLOT, table_size(matrices)),
            scratch.get("rows", np.uint32, matrices * (words + 1) + 1),
            scratch.get("cells", _CELL, cells),
            np.zeros((words + 1, words + 1), _SCORE),
        )


class Counts(NamedTuple):
    """Expected counts, and the outside probabilities that lead to them."""

    choices: Array
    translations: Array
    outside: Array
    """For each of a chart's cells."""


@helper
def has_room(chart: Chart, matrices: int) -> bool:
    used = chart.used[0]
    cells = matrices * (used.size + 1) * (used.size + 2) // 2
    return bool(
        used.matrices + matrices <= len(chart.matrices) and used.cells + cells <= len(chart.cells)
    )


@kernel
def clear(chart: Chart, size: int) -> None:
    """Start on a source of `size` words."""
    used = chart.used[0]
    for matrix in chart.matrices[1 : used.matrices]:
        chart.memo[matrix.slot].key = 0
    used.terms, used.matrices, used.evaluated, used.cells, used.size = 0, 1, 1, size + 1, size
    chart.matrices[EMPTY_SPANS].stop_term = 0
    for i in range(size + 1):
        chart.cells[i].sum, chart.cells[i].best, chart.cells[i].stop = 1.0, 1.0, i
        chart.rows[i], chart.rows[i + 1] = i, i + 1


@helper
def find(chart: Chart, key: int) -> int:
    """The matrix under `key`, or MISSING."""
    return lookup(chart.memo, key)


@helper
def add_term(chart: Chart, weight: float, parameter: int, left: int, right: int) -> None:
    """A term of the matrix that `finish` makes next."""
    term = chart.terms[chart.used[0].terms]
    term.weight, term.parameter, term.left, term.right = weight, parameter, left, right
    chart.used[0].terms += 1


@helper
def finish(chart: Chart, key: int, word: int) -> int:
    """A new matrix, of the terms since the last one, or else of `word`."""
    number, slot = wide(chart.used[0].matrices), find_slot(chart.memo, key)
    matrix = chart.matrices[number]
    matrix.first_term, matrix.stop_term = chart.matrices[number - 1].stop_term, chart.used[0].terms
    matrix.slot, matrix.word = slot, word
    chart.memo[slot].key, chart.memo[slot].value = key, number
    chart.used[0].matrices += 1
    return number


@helper
def row_of(chart: Chart, matrix: int, start: int) -> range:
    """The numbers of the cells whose spans begin at `start`."""
    place = np.uint64(matrix * (chart.used[0].size + 1) + start)
    return range(np.uint64(chart.rows[place]), np.uint64(chart.rows[place + np.uint64(1)]))


@kernel
def evaluate(chart: Chart, lexicon: Ratios, source: Array, threshold: float) -> None:
    """Compute the new matrices, without the cells below `threshold` times their highest."""
    used, cells, size = chart.used[0], chart.cells, len(source)
    for number in range(used.evaluated, used.matrices):
        matrix = chart.matrices[number]
        for i in range(size if matrix.word != NO_WORD else 0):
            found = chart.dense[i, i + 1]
            found.sum = found.best = ratio(lexicon, wide(source[i]), wide(matrix.word))[0]
        for term in chart.terms[matrix.first_term : matrix.stop_term]:
            for i in range(size + 1 if term.weight else 0):
                out = chart.dense[i]
                for a in row_of(chart, wide(term.left), i):
                    total, best = term.weight * cells[a].sum, term.weight * cells[a].best
                    for b in row_of(chart, wide(term.right), wide(cells[a].stop)):
                        found = out[cells[b].stop]
                        found.sum += total * cells[b].sum
                        found.best = max(found.best, best * cells[b].best)
        _keep(chart, number, size, threshold)
    used.evaluated = used.matrices


@helper
def _keep(chart: Chart, number: int, size: int, threshold: float) -> None:
    """Move `dense` into the cells. Empty spans always stay, so that a derivation does."""
    highest, count = 0.0, chart.used[0].cells
    for i in range(size):
        for found in chart.dense[i, i + 1 : size + 1]:
            highest = max(highest, found.sum)
    least = highest * threshold
    for i in range(size + 1):
        for j in range(i, size + 1):
            found, cell = chart.dense[np.uint64(i), np.uint64(j)], chart.cells[np.uint64(count)]
            cell.sum, cell.best, cell.stop = found.sum, found.best, j
            count += found.sum > (least if j > i else 0.0)
            found.sum = found.best = 0.0
        chart.rows[number * (size + 1) + i + 1] = count
    chart.used[0].cells = count


@kernel
def count_backwards(chart: Chart, lexicon: Ratios, source: Array, counts: Counts) -> None:
    """Add the expected counts, given `counts.outside` for the top matrix and zeros elsewhere."""
    cells, outside, size = chart.cells, counts.outside, len(source)
    for number in range(chart.used[0].matrices - 1, EMPTY_SPANS, -1):
        matrix = chart.matrices[number]
        for i in range(size + 1):
            above = chart.dense[i]
            for cell in row_of(chart, number, i):
                above[cells[cell].stop].sum = outside[cell]
                if matrix.word != NO_WORD:
                    entry = ratio(lexicon, wide(source[i]), wide(matrix.word))[1]
                    if entry != MISSING:
                        counts.translations[entry] += outside[cell] * cells[cell].sum
            for term in chart.terms[matrix.first_term : matrix.stop_term]:
                expected = 0.0
                for a in row_of(chart, wide(term.left), i):
                    around, inside = 0.0, term.weight * cells[a].sum
                    for b in row_of(chart, wide(term.right), wide(cells[a].stop)):
                        around += above[cells[b].stop].sum * cells[b].sum
                        outside[b] += above[cells[b].stop].sum * inside
                    outside[a] += term.weight * around
                    expected += inside * around
                if term.parameter != FIXED:
                    counts.choices[term.parameter] += expected
            for cell in row_of(chart, number, i):
                above[cells[cell].stop].sum = 0.0
