"""Fitting a ranker on the lists' own features, with some others added.

Every set of features gets the same ranker, seeds and halves, so a difference is the features'.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from rerank.data.lists import RANK
from rerank.data.sparse import Sparse
from rerank.data.weights import Extra, Weights
from rerank.plugins.scoring import Columns
from rerank.reranking.before import Before
from rerank.reranking.examples import Examples
from rerank.reranking.resampling import Part, Resampling
from rerank.reranking.scored import Scored, columns_of, from_seed, name_of
from rerank.reranking.screening import credence
from rerank.runtime.arrays import Array
from rerank.runtime.parallel import one_blas_thread, thread_map
from rerank.runtime.storage import storable
from rerank.tuning import Column, FeatureTable, Model, Problem, Ranker, Tuner, system_weights
from rerank.tuning.anchoring import ANCHOR, Anchored, news_of, resolved
from rerank.tuning.model import WeightedSum
from rerank.tuning.ranker import Runs

T = TypeVar("T")

# Selection within each half meets the same features and sets again, so the latest of both are kept,
# up to this many values. Beside its columns, a problem holds about eight values for each row.
_MOST_KEPT, _BESIDE_COLUMNS = 10_000_000, 8


@storable("lesson")
@dataclass(frozen=True, eq=False)
class Lesson:
    """All that a ranker needs to learn a model again."""

    problem: Problem
    sentences: list[Array]
    """Those of each run."""
    seeds: list[int]
    each_start: bool

    def learn(self, ranker: Ranker) -> Model:
        runs = list(zip(map(self.problem.on, self.sentences), self.seeds, strict=True))
        models = fit_runs(ranker, runs, self.each_start, "Fitting the saved ranker")
        return models[0].mean(models)


class _Latest:
    """The problems that were last asked for, each of which counts `beside` more columns."""

    def __init__(self, beside: int) -> None:
        self._beside, self._kept = beside, dict[object, Problem]()

    def get(self, key: object, make: Callable[[], Problem]) -> Problem:
        self._kept[key] = found = self._kept.pop(key, None) or make()
        room = _MOST_KEPT // len(found.statistics)
        for old, problem in list(self._kept.items())[::-1]:
            if (room := room - len(problem.names) - self._beside) < 0:
                self._kept.pop(old, None)
        return found


@dataclass(frozen=True, eq=False)
class Trainer:
    examples: Examples
    ranker: Ranker
    resampling: Resampling
    initial: Weights | None = None
    freeze: Collection[str] = ()
    each_start: bool = False
    """Whether the end point of each of a tuner's starts counts as a run."""
    before: Before | None = None
    """What the models build on. With None, all weights are tuned from `initial`."""
    freedom: float = 1.0
    """How freely the weights of the lists' own features move from those of `before`, up to 1."""
    always: Collection[str] = ()
    """Columns of the lists that count as added features."""
    _baselines: dict[object, Problem] = field(default_factory=dict, kw_only=True)
    """Shared with the trainers that are made from this one, as for another ranker."""

    @cached_property
    def halves(self) -> list[Part]:
        return self.resampling.halves_of(self.examples)

    @property
    def seeds(self) -> list[int]:
        """The ranker's, one for each run."""
        seeds = [half.seed for half in self.halves] or list(self.resampling.whole_seeds())
        return seeds if self.ranker.is_random else [0]

    @cached_property
    def baseline(self) -> Problem:
        """With all of the lists' own features, and no others."""
        key = self.examples, repr([self.initial, self.freeze, self.before])
        return self._baselines.get(key) or self._baselines.setdefault(key, self._baseline())

    def _baseline(self) -> Problem:
        data, initial = self.examples.by_lot, self.initial
        if initial is None:
            initial = system_weights(data.lists)
            if not data.lists.is_ranked:
                initial.pop(RANK, None)
                initial |= (self.before or Before.of(self.examples)).scores
            if self.before:
                initial = dict.fromkeys(self.before.scores, 0.0) | initial
        return Problem.of(data.lists, data.statistics, data.metric, initial, self.freeze)

    def columns(self, features: Sequence[Scored], kind: type = object) -> Columns:
        """Their columns, or those of one `kind`, for the rows of a problem."""
        data = self.examples
        own = {n: v for n, v in columns_of(features).items() if isinstance(v, kind)}
        return own if data.lists.is_ranked else {n: v.take(data.lots) for n, v in own.items()}

    def problem(self, features: Sequence[Scored]) -> Problem:
        return self._problems.get(tuple(features), lambda: self._problem(features))

    def scaled(self, features: Sequence[Scored]) -> list[Column]:
        """Their dense columns, as a problem holds them."""
        bare = replace(self.baseline, columns=(), sparse=None)

        def alone(item: Scored) -> Problem:
            return with_columns(bare, self.columns([item], np.ndarray))

        each = (self._features.get(item, partial(alone, item)) for item in features)
        return [column for problem in each for column in problem.columns]

    @cached_property
    def _problems(self) -> _Latest:
        return _Latest(_BESIDE_COLUMNS)

    @cached_property
    def _features(self) -> _Latest:
        return _Latest(0)

    def _problem(self, features: Sequence[Scored]) -> Problem:
        own, added = self.baseline, self.scaled(features)
        sparse = self.columns(features, Sparse)
        # Only a weighted sum can be taken apart again.
        is_linear = isinstance(self.ranker, Tuner)
        has_more = self.freedom or self.always or added or sparse
        if not self.before or (has_more and not is_linear):
            return with_columns(own.with_columns(added), sparse)
        always = [column for column in own.columns if column.name in self.always]
        return with_columns(self._anchored.problem(self.freedom, always + added), sparse)

    def fit(self, runs: Runs, label: str, each_start: bool = False) -> list[Model]:
        """A model for each run. With nothing to weigh beside `before`, it is exactly that."""
        if not self.before:
            return fit_runs(self.ranker, runs, each_start, label)
        zeros = dict.fromkeys(self.examples.lists.names, 0.0)
        ends = getattr(self.ranker, "average", 1) if each_start else 1
        if all(set(problem.names) <= {ANCHOR} for problem, _ in runs):
            return [WeightedSum(zeros | self.before.weights)] * (len(runs) * ends)
        if not isinstance(self.ranker, Tuner):
            return fit_runs(self.ranker, runs, each_start, label)
        # Beside weights that were tuned with care, the luck of a few sentences would only do harm.
        problems = list(dict.fromkeys(problem for problem, _ in runs))
        is_kept = self.before.scores and not self.freedom
        with one_blas_thread():
            found = thread_map(lambda p: credence(*news_of(p)) if is_kept else 1.0, problems)
            trusts = dict(zip(problems, found, strict=True))
        # Weights that would get no trust need not be tuned.
        trusted = [run for run in runs if trusts[run[0]]]
        models = iter(fit_runs(self.ranker, trusted, each_start, label) if trusted else ())
        each = (problem for problem, _ in runs for _ in range(ends))
        tuned = ((p, next(models).as_weights() if trusts[p] else p.initial) for p in each)
        return [WeightedSum(zeros | resolved(p, weights or {}, trusts[p])) for p, weights in tuned]

    @cached_property
    def _anchored(self) -> Anchored:
        assert self.before
        own = self.baseline
        own = replace(own, columns=tuple(c for c in own.columns if c.name not in self.always))
        return Anchored(own, self.before.scores, self.before.knows)

    def table(self, features: Sequence[Scored]) -> FeatureTable:
        return FeatureTable(self.examples.lists, columns_of(features))

    def runs(self, features: Sequence[Scored]) -> list[Model]:
        """The model of each run. A feature's seeds take turns among the pairs of halves."""

        def fit() -> list[Model]:
            versions = [from_seed(features, half.fold.repeat) for half in self.halves]
            problems = {version: self.problem(version) for version in dict.fromkeys(versions)}
            runs = [
                (problems[version].on(half.fold.tuned_on), half.seed)
                for version, half in zip(versions, self.halves, strict=True)
            ]
            if not runs:
                problem = self.problem(features)
                runs = [(problem, seed) for seed in self.seeds]
            return self.fit(runs, f"Tuning {name_of(features)}", self.each_start)

        plan = [self.seeds, self.each_start, [half.fold.tuned_on for half in self.halves]]
        reseeded = [other for item in features for other in item.reseeded]
        return self.once("tuning", fit, [], features, plan, reseeded)

    def model(self, features: Sequence[Scored]) -> Model:
        """The mean of all runs, which varies less with the lists than any of them."""
        # A saved feature is that of its first seed.
        runs = self.runs([replace(f, reseeded=()) if f.reseeded else f for f in features])
        return runs[0].mean(runs)

    def lesson(self, features: Sequence[Scored]) -> Lesson:
        """What `model` is learnt from."""
        problem, halves = self.problem(features), self.halves
        sentences = [h.fold.tuned_on for h in halves] or [problem.sentences] * len(self.seeds)
        return Lesson(problem, sentences, [h.seed for h in halves] or self.seeds, self.each_start)

    def once(
        self,
        step: str,
        compute: Callable[[], T],
        code: Sequence[object],
        features: Sequence[Scored],
        settings: object,
        others: Sequence[Scored] = (),
    ) -> T:
        """`compute()`, which a subclass may remember.

        Beyond this trainer, it depends only on `code`, `features`, `settings` and `others`.
        """
        return compute()


def fit_runs(ranker: Ranker, runs: Runs, each_start: bool, label: str) -> list[Model]:
    return ranker.fit_each_start(runs, label) if each_start else ranker.fit_all(runs, label)


def with_columns(problem: Problem, columns: Extra) -> Problem:
    for name, values in columns.items():
        if isinstance(values, Sparse):
            problem = problem.with_sparse(values)
        else:
            problem = problem.with_columns([Column.of(name, values, problem.offsets)])
    return problem
