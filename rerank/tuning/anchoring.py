"""Building on a system's own scores, which know more than a small dev set can teach.

A tuner shrinks weights toward 0. Here the system's score is one column, so shrinking the others
leads back to the system's choice. Beside an added feature stands what is left of it once it is
regressed on the lists' own features, within lists. If the system's weights were right, they stay
right beside that (Frisch and Waugh 1933): a feature that grows with length need not change it.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from rerank.data.sparse import Sparse
from rerank.data.weights import Extra, Weights
from rerank.runtime.arrays import Array, centred, ranges
from rerank.runtime.parallel import one_blas_thread
from rerank.tuning.problem import Column, Problem

ANCHOR = "@before"
_REST = " (new)"

_MOST_OF_A_LIST, _ROWS_FOR_A_COLUMN = 50, 20
# Less than this share of a column's variance is only the rounding of a list's values.
_NEW = 1e-3
# With more than this share, the rest of a column is as good as the column.
_UNRELATED = 0.95


class Anchored:
    """Problems that start from `scores`, which are weights for some columns of `own`."""

    def __init__(self, own: Problem, scores: Weights, knows: Collection[str]) -> None:
        self._own, by_name = own, {column.name: column for column in own.columns}
        parts = [(weight, by_name[name]) for name, weight in scores.items()]
        total = sum((w * np.asarray(c.raw) for w, c in parts), np.zeros(len(own.statistics)))
        self._anchor = [replace(Column.of(ANCHOR, total, own.offsets), parts=scores)] * bool(scores)
        self._known = [by_name[name] for name in knows if name in by_name and by_name[name].scale]
        self._sizes = np.minimum(np.diff(own.offsets), _MOST_OF_A_LIST)
        self._rows = ranges(own.offsets[:-1], self._sizes)
        varying = [column for column in own.columns if column.scale]
        # Too many columns would explain anything.
        self._given = (
            varying if _ROWS_FOR_A_COLUMN * len(varying) < len(self._rows) else self._known
        )
        self._basis = self._centred(self._given)
        self._new = WeakKeyDictionary[Column, Column | bool]()

    def problem(self, freedom: float, added: Sequence[Column]) -> Problem:
        """With a `freedom` of 1 the system's weights move as freely as others, and with 0 never."""
        own = [c for c in self._own.columns if freedom and c.scale]
        own = [replace(c, penalty=freedom**-2) if c in self._known else c for c in own]
        new = [part for column in added if column.scale for part in self._parts(column)]
        columns = (*self._anchor, *own, *new)
        initial = {column.name: float(column.name == ANCHOR) for column in columns}
        sparse = self._own.sparse if freedom else None
        return replace(self._own, columns=columns, initial=initial, sparse=sparse)

    def _parts(self, column: Column) -> list[Column]:
        """What is new in it, and the column itself. Nothing if the system has all that it tells."""
        if (rest := self._new.get(column)) is None:
            with one_blas_thread():
                self._new[column] = rest = not self._given or self._rest_of(column)
        return [rest, column] if isinstance(rest, Column) else [column] * rest

    def _rest_of(self, column: Column) -> Column | bool:
        """True if all of it is new, and False if none is."""
        (values,), basis = self._centred([column]), self._basis
        slopes = np.linalg.lstsq(basis @ basis.T, basis @ values, rcond=1e-6)[0]
        rest = values - slopes @ basis
        if (new := (rest**2).sum() / ((values**2).sum() or 1.0)) > _UNRELATED or not values.any():
            return True
        if new < _NEW:
            return False
        # Rounded, so that the last bits of a linear algebra library never reach a search.
        parts = {
            other.name: -float(f"{slope * column.scale / other.scale:.6g}")
            for other, slope in zip(self._given, slopes, strict=True)
        }
        total = sum(
            (parts[c.name] * np.asarray(c.raw) for c in self._given), np.asarray(column.raw)
        )
        # With its outliers pulled in, it would no longer be the sum of its parts.
        found = Column._exactly(column.name + _REST, total, self._own.offsets)
        return replace(found, parts={column.name: 1.0} | parts, raw=None)

    def _centred(self, columns: Sequence[Column]) -> Array:
        """(columns, rows) at the heads of the lists, where choices are made."""
        values = np.array([column.values[self._rows] for column in columns], np.float64)
        return centred(values.reshape(len(columns), len(self._rows)), self._sizes)


def news_of(problem: Problem) -> tuple[Problem, Extra]:
    """The problem with the system's score alone, and what its other columns have beyond that."""
    others = {column.name: column.values for column in problem.columns if column.name != ANCHOR}
    news: dict[str, Array | Sparse] = {n: v for n, v in others.items() if n + _REST not in others}
    anchor = tuple(column for column in problem.columns if column.name == ANCHOR)
    return replace(problem, columns=anchor), news | ({"": problem.sparse} if problem.sparse else {})


def resolved(problem: Problem, weights: Weights, trust: float = 1.0) -> Weights:
    """Weights for a problem's columns as weights for the features that those are made of.

    They go only the share `trust` of the way from the system's score.
    """
    if ANCHOR in weights:
        weights = {n: trust * w + (1 - trust) * (n == ANCHOR) for n, w in weights.items()}
    parts = {column.name: column.parts for column in problem.columns if column.parts}
    found: Weights = {}
    for column, weight in weights.items():
        for name, share in parts.get(column, {column: 1.0}).items():
            found[name] = found.get(name, 0.0) + weight * share
    return found
