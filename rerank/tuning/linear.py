"""What the tuners that follow gradients share: dense and sparse features as one vector."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rerank.data.sparse import Sparse
from rerank.data.ties import best_rows
from rerank.data.weights import Weights
from rerank.runtime import mapped
from rerank.runtime.arrays import Array, frozen, offsets_of, ranges
from rerank.runtime.kernels import helper, kernel
from rerank.tuning.problem import Column, Problem
from rerank.tuning.space import Space
from rerank.tuning.tuner import Points, Run, Tuner, once_for_folds
from rerank.tuning.varying import varying

_FROZEN = "@frozen"


class Matrix(NamedTuple):
    offsets: Array
    dense: Array
    """A row for each dense feature, and a column for each hypothesis."""
    starts: Array
    """Where each hypothesis's sparse entries start."""
    axes: Array
    values: Array


class Vectors:
    """A point has the free dense features, with a spread of 1, then the sparse, each at most 1.

    These tuners choose the scale of the weights too. So the frozen features' sum gets an axis of
    its own, and the result is scaled until that axis has the weight 1.
    """

    def __init__(self, problem: Problem) -> None:
        self._initial, offsets = problem.initial, problem.offsets
        sparse = problem.sparse or Sparse.empty(len(problem.statistics))
        held = {name: problem.initial.get(name, 0.0) for name in problem.frozen}
        total = sparse.dot(held)
        for column in problem.columns:
            if held.get(column.name):
                total += held[column.name] * column.scale * column.values.astype(np.float64)
        columns = [column for column in problem.columns if column.name not in held]
        columns.append(Column.of(_FROZEN, total, offsets))
        initial = problem.initial | {_FROZEN: 1.0}
        self.space = Space(
            replace(problem, columns=tuple(columns), initial=initial, frozen=frozenset())
        )
        self.sparse = varying(sparse.without(held) if held else sparse, offsets)
        self._scales = np.zeros(len(self.sparse.names))
        np.maximum.at(self._scales, self.sparse.features, np.abs(self.sparse.values))
        given = np.array([problem.initial.get(name, 0.0) for name in self.sparse.names])
        self.start = np.append(self.space.start, given * self._scales / self.space.unit)
        self.width = len(self.space.columns)
        dense = mapped.joined((column.values for column in self.space.columns), np.float32)
        self.matrix = Matrix(
            offsets,
            frozen(dense.reshape(self.width, len(total))),
            self.sparse.entries.offsets,
            frozen(self.width + self.sparse.features, np.int32),
            frozen(self.sparse.values / self._scales[self.sparse.features], np.float32),
        )

    @classmethod
    def of(cls, problem: Problem) -> "Vectors":
        """Made once for a problem and its folds."""
        found: Vectors = problem._shared.get(cls) or cls(problem)
        problem._shared[cls] = found
        return found

    def fired(self) -> Any:
        """The sparse features as a scipy matrix, with a row for each hypothesis."""
        from scipy import sparse

        matrix = self.matrix
        shape = (len(matrix.starts) - 1, len(self.start))
        return sparse.csr_array((matrix.values, matrix.axes, matrix.starts), shape)[:, self.width :]

    def normalized(self, point: Array) -> Array:
        """The point that ranks alike and is as large as the start, or has the frozen weights."""
        if self.width and self.space.columns[-1].name == _FROZEN:
            point, axis = point.copy(), self.width - 1
            # Frozen weights cannot change their sign, so the nearest is for the rest to dwarf them.
            point[axis] = max(point[axis], 1e-3 * np.abs(point).max(), 1e-9)
            return point * float(self.start[axis] / point[axis])
        return point / (self.space.spread(point[: self.width]) or 1.0)

    def weights(self, point: Array) -> Weights:
        """A sparse feature that has no weight to start with, and gets none, is left out."""
        values = (point[self.width :] * self.space.unit / self._scales).tolist()
        sparse = zip(self.sparse.names, values, strict=True)
        weights = self.space.weights(point[: self.width])
        weights |= {name: value for name, value in sparse if value or name in self._initial}
        return {name: value for name, value in weights.items() if name != _FROZEN}


@dataclass(frozen=True)
class Task:
    """A problem with its vectors, which all its folds share."""

    problem: Problem
    vectors: Vectors

    def on(self, sentences: Array) -> "Task":
        return Task(self.problem.on(sentences), self.vectors)

    def packed(self) -> "Task":
        """With only the rows that are tuned on. It must have no sparse features."""
        problem, vectors, sizes = self.problem, copy(self.vectors), self.problem.sizes
        rows, offsets = ranges(problem.offsets[problem.sentences], sizes), frozen(offsets_of(sizes))
        dense = frozen(vectors.matrix.dense.take(rows, axis=1))
        vectors.matrix = vectors.matrix._replace(offsets=offsets, dense=dense)
        own = replace(problem, offsets=offsets, statistics=frozen(problem.statistics[rows]))
        return Task(own.on(np.arange(len(sizes))), vectors)

    def choices(self, point: Array) -> Array:
        """The row that `point` picks in each list that is tuned on."""
        scores = np.empty(len(self.problem.statistics), np.float32)
        _score_all(self.vectors.matrix, point, scores)
        return best_rows(scores, self.problem.offsets)[self.problem.sentences]

    def totals(self, point: Array) -> Array:
        totals: Array = self.problem.statistics[self.choices(point)].sum(axis=0, dtype=np.float64)
        return totals

    def evaluate(self, point: Array) -> float:
        return float(self.problem.metric.merit(self.totals(point)))

    @cached_property
    def unit(self) -> float:
        """How much one sentence's choice typically moves the corpus score, times the sentences.

        Gains are measured in this, so that one setting of a tuner serves every metric.
        """
        problem = self.problem
        starts, sizes = problem.offsets[problem.sentences], problem.sizes
        steps, counts = np.maximum(sizes // 32, 1), np.minimum(sizes, 32)
        rows = np.repeat(starts, counts) + np.repeat(steps, counts) * ranges(0 * counts, counts)
        lists = np.repeat(np.arange(len(sizes)), counts)
        sampled = problem.statistics[rows].astype(np.float64)
        means = np.add.reduceat(sampled, np.cumsum(counts) - counts) / counts[:, None]
        gains = problem.metric.merit(means.sum(axis=0) + sampled - means[lists])
        gains -= (np.bincount(lists, gains) / counts)[lists]
        spread = len(sizes) * float(np.sqrt(np.mean(gains**2)))
        return spread if spread > 1e-9 else 1.0


@dataclass(frozen=True)
class LinearTuner(Tuner):
    """Its time and memory are linear in the number of values that are not 0."""

    takes_sparse = True
    uses_blas = True

    def _prepare(self, problems: Sequence[Problem]) -> list[tuple[Points, Run]]:
        tasks = map(Task, problems, once_for_folds(Vectors.of, problems))
        return [(task.vectors, partial(self._run, task)) for task in tasks]

    def _run(self, task: Task, seed: int, start: int) -> tuple[Array, float]:
        point = task.vectors.start
        if len(point):
            found = self._learn(task, np.random.default_rng([seed, start]), start)
            # With nothing to learn from, a regulariser takes all weights to 0.
            point = task.vectors.normalized(found if np.abs(found).max() > 1e-4 else point)
        return point, task.evaluate(point) if self.restarts > 1 else 0.0

    @abstractmethod
    def _learn(self, task: Task, rng: np.random.Generator, start: int) -> Array:
        """The end point of one run, at any scale."""


@helper
def score_rows(matrix: Matrix, point: Array, first: int, scores: Array) -> None:
    """Fill `scores` for as many rows from `first`."""
    scores[:] = 0
    for axis in range(len(matrix.dense)):
        weight, values = np.float32(point[axis]), matrix.dense[axis, first:]
        for row in range(len(scores)):
            scores[row] += weight * values[row]
    for row in range(len(scores) if len(matrix.axes) else 0):
        for entry in range(matrix.starts[first + row], matrix.starts[first + row + 1]):
            scores[row] += point[matrix.axes[entry]] * matrix.values[entry]


@helper
def add_row(matrix: Matrix, row: int, factor: float, vector: Array) -> None:
    """Add a multiple of a hypothesis's features to `vector`."""
    for axis in range(len(matrix.dense)):
        vector[axis] += factor * matrix.dense[axis, row]
    add_sparse_row(matrix, row, factor, vector)


@helper
def add_sparse_row(matrix: Matrix, row: int, factor: float, vector: Array) -> None:
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        vector[matrix.axes[entry]] += factor * matrix.values[entry]


@kernel
def _score_all(matrix: Matrix, point: Array, scores: Array) -> None:
    for sentence in range(len(matrix.offsets) - 1):
        first, last = matrix.offsets[sentence], matrix.offsets[sentence + 1]
        score_rows(matrix, point, first, scores[first:last])
