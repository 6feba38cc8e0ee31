"""Fitting a ranker on the lists' own features, with some others added.

Every set of features gets the same ranker, seeds and halves, so a difference is the features'.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from rerank.data.sparse import Sparse
from rerank.data.weights import Extra, Weights
from rerank.reranking.examples import Examples
from rerank.reranking.resampling import Part, Resampling
from rerank.reranking.scored import Scored, columns_of, from_seed, name_of
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable
from rerank.tuning import Column, FeatureTable, Model, Problem, Ranker
from rerank.tuning.ranker import Runs

T = TypeVar("T")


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


@dataclass(frozen=True, eq=False)
class Trainer:
    examples: Examples
    ranker: Ranker
    resampling: Resampling
    initial: Weights | None = None
    freeze: Collection[str] = ()
    each_start: bool = False
    """Whether the end point of each of a tuner's starts counts as a run."""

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
        """With no feature added."""
        data = self.examples
        return Problem.of(data.lists, data.statistics, data.metric, self.initial, self.freeze)

    def problem(self, features: Sequence[Scored]) -> Problem:
        return with_columns(self.baseline, columns_of(features))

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
            return fit_runs(self.ranker, runs, self.each_start, f"Tuning {name_of(features)}")

        plan = [self.seeds, self.each_start, [half.fold.tuned_on for half in self.halves]]
        reseeded = [other for item in features for other in item.reseeded]
        return self.once("tuning", fit, [fit_runs], features, plan, reseeded)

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
