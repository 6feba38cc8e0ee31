"""Tuning the baseline with some features added: on all of dev, or cross-validated inside it.

Baseline and contender get the same tuner, seeds, starts and folds, so a delta is the features'.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.sparse import Sparse
from rerank.data.weights import Extra, Weights, choose, matched_weights, model_scores
from rerank.experiments.compare.selection import blended, leading_rows, select_greedily
from rerank.experiments.config.experiment import Split
from rerank.experiments.steps.workspace import Scored, Workspace
from rerank.formats.weights import read_weights
from rerank.metrics.significance import run_scores
from rerank.runtime.arrays import Array, ranges
from rerank.runtime.cache import Cache
from rerank.runtime.errors import RerankError
from rerank.tuning import Column, Problem, Tuner

T = TypeVar("T")

# Keeps the random numbers of cross-validation apart from those of the runs on all of dev.
_FOLD_STREAM = 1


class _Fold(NamedTuple):
    repeat: int
    tuned_on: Array
    held_out: Array
    seed: int


@dataclass
class Retuner:
    workspace: Workspace
    seed: int
    refresh: bool = False
    """Whether to tune again, once, what is cached."""
    _refreshed: set[str] = field(default_factory=set)

    @property
    def seeds(self) -> list[int]:
        """Those of the runs on all of dev."""
        settings = self.workspace.experiment.tuning
        seeds = np.random.SeedSequence(self.seed).generate_state(settings.seeds).tolist()
        return seeds if settings.build().is_random else [0]

    def tuned(self, features: Sequence[Scored]) -> list[Weights]:
        """The weights of each run on all of dev."""
        settings, seeds = self.workspace.experiment.tuning, self.seeds

        def tune() -> list[Weights]:
            problem, label = self._problem(features), f"Tuning {_name(features)}"
            return _tune(settings.build(), problem, seeds, settings.average_of, label)

        key = self._key([_tune], features, seeds, settings.average_of)
        return self._cached("tuning", key, tune, _name(features))

    def choices(self, features: Sequence[Scored], runs: Sequence[Weights], split: Split) -> Array:
        """(runs, sentences): the rows that each run's weights pick."""
        lists, extra = self.workspace.splits[split].lists, _columns(features, split)
        return np.stack([choose(lists, weights, extra) for weights in runs])

    def held_out(self, features: Sequence[Scored], among: Array | None = None) -> Array:
        """(repeats, sentences): each dev sentence's row under weights that were tuned without it.

        `among` limits it all to some of the sentences.
        """
        return self._leading(features, among)[:, 0]

    def cross_validated(self, features: Sequence[Scored], among: Array | None = None) -> float:
        """The score of `held_out`."""
        statistics = self.workspace.splits["dev"].statistics[self.held_out(features, among)]
        return float(run_scores(self.workspace.metric, statistics).mean())

    def selected(
        self, candidates: Sequence[Scored], among: Array | None = None
    ) -> list[tuple[Scored, float]]:
        """The greedy combination, with the cross-validated score after each step."""
        metric, statistics = self.workspace.metric, self.workspace.splits["dev"].statistics

        def evaluate(chosen: list[Scored]) -> float:
            repeats = [blended(statistics, rows) for rows in self._leading(chosen, among)]
            return metric.sign * float(run_scores(metric, np.stack(repeats)).mean())

        path = select_greedily(candidates, evaluate, self.workspace.experiment.bakeoff.min_gain)
        chosen = [item for item, _ in path]
        return [
            (item, self.cross_validated(chosen[: n + 1], among)) for n, item in enumerate(chosen)
        ]

    def held_out_selection(self, candidates: Sequence[Scored]) -> Array:
        """As `held_out`, but each fold selects its own features too, by folds of its own.

        The score that chose a combination would flatter it.
        """
        folds, tuner, rows = self._folds(None), self.workspace.experiment.tuning.build(), []
        for fold in folds:
            chosen = [item for item, _ in self.selected(candidates, fold.tuned_on)]
            problem = self._problem(chosen).on(fold.tuned_on)
            weights = tuner.tune(problem, fold.seed)
            rows.append(self.choices(chosen, [weights], "dev")[0])
        return self._joined(folds, np.stack(rows))

    def _leading(self, features: Sequence[Scored], among: Array | None) -> Array:
        """(repeats, places, sentences): as `held_out`, with the runners-up."""
        settings, name = self.workspace.experiment.bakeoff, _name(features)

        def validate() -> Array:
            folds, lists = self._folds(among), self.workspace.splits["dev"].lists
            problem, tuner = self._problem(features), self.workspace.experiment.tuning.build()
            extra, label = _columns(features, "dev"), f"Cross-validating {name}"
            rows = _cross_validate(tuner, problem, folds, lists, extra, label)
            return rows if among is None else rows[..., among]

        folds = (settings.folds, settings.repeats, among)
        key = self._key([_cross_validate, _divide], features, self.seed, *folds)
        return self._cached("cross-validation", key, validate, name)

    def _cached(self, step: str, key: str, compute: Callable[[], T], name: str) -> T:
        is_stale = self.refresh and key not in self._refreshed
        self._refreshed.add(key)
        return self.workspace.cache.get(step, key, compute, name, is_stale)

    def _folds(self, among: Array | None) -> list[_Fold]:
        experiment = self.workspace.experiment
        if len(self.workspace.splits["dev"].lists) < (2 if experiment.test else 4):
            fewest = "two dev" if experiment.test else "four"
            raise experiment.error(f"cross-validation needs {fewest} sentences", "dev")
        sentences = np.arange(len(self.workspace.splits["dev"].lists)) if among is None else among
        return _divide(sentences, experiment.bakeoff.folds, experiment.bakeoff.repeats, self.seed)

    @staticmethod
    def _joined(folds: Sequence[_Fold], choices: Array) -> Array:
        rows = np.zeros((folds[-1].repeat + 1, choices.shape[1]), np.int64)
        for fold, fold_choices in zip(folds, choices, strict=True):
            rows[fold.repeat, fold.held_out] = fold_choices[fold.held_out]
        return rows

    @cached_property
    def _initial(self) -> Weights | None:
        if (path := self.workspace.experiment.tuning.weights) is None:
            return None
        return matched_weights(self.workspace.splits["dev"].lists, read_weights(path), str(path))

    @cached_property
    def _baseline(self) -> Problem:
        workspace, dev = self.workspace, self.workspace.splits["dev"]
        freeze = workspace.experiment.tuning.freeze
        initial = self._initial
        try:
            return Problem.of(dev.lists, dev.statistics, workspace.metric, initial, freeze)
        except RerankError as error:
            raise workspace.experiment.error(error.cause, "tuning", "freeze") from None

    def _problem(self, features: Sequence[Scored]) -> Problem:
        return _with_columns(self._baseline, _columns(features, "dev"))

    def _key(self, code: list[object], features: Sequence[Scored], *more: object) -> str:
        settings = self.workspace.experiment.tuning
        tuner = settings.build()
        return Cache.key(
            self.workspace.splits["dev"].statistics_key,
            [item.dev_key for item in features],
            [tuner, self._initial, settings.freeze, *more],
            code=[*code, _with_columns, type(tuner)],
        )


def _tune(
    tuner: Tuner, problem: Problem, seeds: list[int], average_of: str, label: str
) -> list[Weights]:
    runs = tuner.tune_all([(problem, seed) for seed in seeds], label=label)
    if average_of == "scores":
        return [weights for _, ends in runs for weights in ends]
    return [weights for weights, _ in runs]


def _divide(sentences: Array, folds: int, repeats: int, seed: int) -> list[_Fold]:
    rng = np.random.default_rng([seed, _FOLD_STREAM])
    count = min(folds, len(sentences))
    plans = [rng.permutation(len(sentences)) % count for _ in range(repeats)]
    return [
        _Fold(repeat, sentences[plan != fold], sentences[plan == fold], int(rng.integers(2**32)))
        for repeat, plan in enumerate(plans)
        for fold in range(count)
    ]


def _cross_validate(
    tuner: Tuner, problem: Problem, folds: list[_Fold], lists: NBestLists, extra: Extra, label: str
) -> Array:
    found = tuner.tune_all([(problem.on(fold.tuned_on), fold.seed) for fold in folds], label=label)
    scores = np.zeros((folds[-1].repeat + 1, len(lists.hypotheses)))
    for fold, (weights, _) in zip(folds, found, strict=True):
        rows = ranges(lists.offsets[fold.held_out], lists.sizes[fold.held_out])
        scores[fold.repeat, rows] = model_scores(lists, weights, extra)[rows]
    return np.stack([leading_rows(repeat, lists.offsets) for repeat in scores])


def _with_columns(problem: Problem, columns: Extra) -> Problem:
    for name, values in columns.items():
        if isinstance(values, Sparse):
            problem = problem.with_sparse(values)
        else:
            problem = problem.with_columns([Column.of(name, values, problem.offsets)])
    return problem


def _columns(features: Sequence[Scored], split: Split) -> dict[str, Array | Sparse]:
    return {name: values for item in features for name, values in item.columns[split].items()}


def _name(features: Sequence[Scored]) -> str:
    return " + ".join(item.label for item in features) or "baseline"
