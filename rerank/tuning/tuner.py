"""What a tuner is: several runs from different starts, of which the best are averaged."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from rerank.data.weights import Weights
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import one_blas_thread, takes_jobs
from rerank.runtime.processes.cluster import spread
from rerank.tuning.model import Model, WeightedSum
from rerank.tuning.problem import Problem
from rerank.tuning.ranker import Ranker, Runs

T = TypeVar("T")

# With fewer values a run is nearly all Python, and threads would only wait for each other.
_FEWEST_FOR_THREADS = 100_000


class Points(Protocol):
    """A problem's weights as vectors."""

    def weights(self, point: Array) -> Weights: ...


# From a seed and the number of a start, to an end point and the merit that ranks it among others.
Run = Callable[[int, int], tuple[Array, float]]


@checked
@dataclass(frozen=True)
class Tuner(Ranker):
    """The base class of rankers that learn weights. It makes several runs and averages the best.

    Example:
        >>> from rerank import Bleu, NBestLists, References, choose
        >>> from rerank.tuning import Mert, Problem
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> problem = Problem.of(lists, Bleu().statistics(lists, references), Bleu())
        >>> lists.texts(choose(lists, Mert().tune(problem, seed=1)))
        ['the cat sat down']
    """

    restarts: int = 1
    """The number of runs."""
    average: int = 1
    """The result is the mean weights of this many runs: those that score best in tuning."""

    needs_restarts: ClassVar[bool] = False
    """Whether one run is likely to end in a poor local optimum."""
    takes_sparse: ClassVar[bool] = False
    """Whether it takes any number of sparse features. The others make columns of a few."""
    uses_blas: ClassVar[bool] = False
    """Whether the last bits of BLAS's sums can steer it."""

    def __post_init__(self) -> None:
        if self.restarts < 1 or not 1 <= self.average <= self.restarts:
            cause = f"restarts is {self.restarts} and average is {self.average}"
            raise RerankError(f"{cause}, but 1 <= average <= restarts must hold")

    def takes(self, problem: Problem) -> bool:
        """Whether this tuner can handle as many sparse features as a problem has.

        Args:
            problem: The problem to be tuned.
        """
        return self.takes_sparse or problem.can_be_densified

    @takes_jobs
    def tune(self, problem: Problem, seed: int = 0, jobs: int | None = None) -> Weights:
        """Find weights for a problem.

        Args:
            problem: The features, the metric's statistics and the initial weights.
            seed: The seed for the tuner's random choices.
            jobs: The number of threads; by default, one for each core.
        """
        return self.tune_all([(problem, seed)])[0][0]

    def fit(self, problem: Problem, seed: int) -> Model:
        return WeightedSum(self.tune(problem, seed))

    def fit_all(self, runs: Runs, label: str) -> list[Model]:
        return [WeightedSum(weights) for weights, _ in self.tune_all(runs, label)]

    def fit_each_start(self, runs: Runs, label: str) -> list[Model]:
        return [WeightedSum(weights) for _, ends in self.tune_all(runs, label) for weights in ends]

    def tune_all(self, runs: Runs, label: str = "Tuning") -> list[tuple[Weights, list[Weights]]]:
        """For each (problem, seed), the result and the end points that it is the mean of."""
        places = {problem: n for n, problem in enumerate(dict.fromkeys(p for p, _ in runs))}
        keys = [(places[problem], seed * self.is_random) for problem, seed in runs]
        work = [(*key, start) for key in dict.fromkeys(keys) for start in range(self.restarts)]
        ends, results = {}, []
        with self._repeatable(), progress.task(label, len(work)) as advance:
            tuning = _Tuning(self, list(places))
            is_small = all(len(p.statistics) * len(p.names) < _FEWEST_FOR_THREADS for p in places)
            found = spread(tuning, work, 1 if is_small else None, self.restarts)
            for item, end in zip(work, found, strict=True):
                ends[item] = end
                advance(1)
        for place, seed in keys:
            run_ends = sorted(
                (ends[place, seed, n] for n in range(self.restarts)), key=lambda e: -e[1]
            )
            best = [point for point, _ in run_ends[: self.average]]
            space = tuning.prepared[place][0]
            results.append((space.weights(np.mean(best, axis=0)), list(map(space.weights, best))))
        return results

    def _repeatable(self) -> AbstractContextManager[None]:
        return one_blas_thread() if self.uses_blas else nullcontext()

    @abstractmethod
    def _prepare(self, problems: Sequence[Problem]) -> list[tuple[Points, Run]]: ...


class _Tuning:
    """Runs (problem's place, seed, start). What it prepared is made again where it is sent."""

    def __init__(self, tuner: Tuner, problems: list[Problem]) -> None:
        self._tuner, self._problems = tuner, problems
        with tuner._repeatable():
            self.prepared = tuner._prepare(problems)

    def __reduce__(self) -> tuple[Any, ...]:
        # A tuner reads only the scaled columns, and folds share theirs.
        bare = cache(lambda column: replace(column, raw=None))
        shared = cache(lambda columns: tuple(map(bare, columns)))
        return _Tuning, (
            self._tuner,
            [replace(p, columns=shared(p.columns)) for p in self._problems],
        )

    def __call__(self, item: tuple[int, int, int]) -> tuple[Array, float]:
        with self._tuner._repeatable():
            return self.prepared[item[0]][1](*item[1:])


def once_for_folds(make: Callable[[Problem], T], problems: Sequence[Problem]) -> list[T]:
    """`make` of each problem, shared among those that differ only in their sentences."""
    keys = [(p.columns, p.sparse, id(p.initial), p.frozen) for p in problems]
    made = {key: make(problem) for key, problem in dict(zip(keys, problems, strict=True)).items()}
    return [made[key] for key in keys]
