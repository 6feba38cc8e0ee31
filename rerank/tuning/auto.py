"""Choosing a tuner by cross-validation on the tuning data."""

from dataclasses import dataclass

import numpy as np

from rerank.data.groups import divide
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable
from rerank.tuning.expected import ExpectedBleu
from rerank.tuning.linear import LinearTuner, Task, Vectors
from rerank.tuning.problem import Problem
from rerank.tuning.ridge import Ridge

# Of equals, the first is taken.
_CANDIDATES: dict[str, LinearTuner] = {"expected-bleu": ExpectedBleu(), "ridge": Ridge()}


@checked
@storable("auto")
@dataclass(frozen=True)
class Auto(LinearTuner):
    """Uses `ExpectedBleu` or `Ridge`, whichever does better in cross-validation.

    The choice is made anew for each problem, so a held-out score does not flatter it.

    Example:
        >>> from rerank import NBestLists, References, tune
        >>> from rerank.tuning import Auto
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> tune(lists, references, tuner=Auto(folds=3)).after
        100.0
    """

    folds: int = 5
    """The number of folds in the cross-validation."""

    @property
    def is_random(self) -> bool:
        return False

    def choice(self, problem: Problem) -> str:
        """The name of the tuner that it would use.

        Args:
            problem: The problem to be tuned.
        """
        with self._repeatable():
            return self._choice(Task(problem, Vectors(problem)))

    def _learn(self, task: Task, rng: np.random.Generator, start: int) -> Array:
        return _CANDIDATES[self._choice(task)]._learn(task, rng, 0)

    def _choice(self, task: Task) -> str:
        problem = task.problem
        groups = np.arange(len(problem.offsets) - 1) if problem.groups is None else problem.groups
        folds = divide(problem.sentences, groups, self.folds, 1, np.random.default_rng(0))
        if len(folds) < 2:
            return next(iter(_CANDIDATES))

        def held_out_merit(name: str) -> float:
            totals = [
                task.on(fold.held_out).totals(
                    _CANDIDATES[name]._run(task.on(fold.tuned_on), 0, 0)[0]
                )
                for fold in folds
            ]
            return float(problem.metric.merit(np.sum(totals, axis=0)))

        return max(_CANDIDATES, key=held_out_merit)
