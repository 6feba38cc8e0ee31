"""Tuning the baseline with some features added: on all of dev, or cross-validated inside it.

Baseline and contender get the same tuner, seeds, starts and folds, so a delta is the features'.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerank.arrays import Array
from rerank.cache import Cache
from rerank.errors import RerankError
from rerank.experiments.config import Split
from rerank.experiments.workspace import Scored, Workspace
from rerank.significance import run_scores
from rerank.tuning import Column, Problem
from rerank.weights import Weights, choose, matched_weights, read_weights

# Keeps the random numbers of cross-validation apart from those of the runs on all of dev.
_FOLD_STREAM = 1


@dataclass
class Trials:
    workspace: Workspace
    seed: int

    def tuned(self, features: Sequence[Scored]) -> list[Weights]:
        """The weights of each run on all of dev."""
        workspace, settings = self.workspace, self.workspace.experiment.tuning
        seeds = np.random.SeedSequence(self.seed).generate_state(settings.seeds).tolist()

        def tune() -> list[Weights]:
            problem, label = self._problem(features), f"Tuning {_name(features)}"
            runs = settings.build().tune_all([(problem, s) for s in seeds], workspace.jobs, label)
            if settings.average_of == "scores":
                return [weights for _, ends in runs for weights in ends]
            return [weights for weights, _ in runs]

        key = self._key(features, seeds, settings.average_of)
        return workspace.cache.get("tuning", key, tune, _name(features))

    def choices(self, features: Sequence[Scored], runs: Sequence[Weights], split: Split) -> Array:
        """(runs, sentences): the rows that each run's weights pick."""
        extra = {name: values for item in features for name, values in item.columns[split].items()}
        lists = self.workspace.splits[split].lists
        return np.stack([choose(lists, weights, extra) for weights in runs])

    def cross_validated(self, features: Sequence[Scored]) -> float:
        """The dev score when each sentence is chosen by weights that were tuned without it."""
        workspace, settings = self.workspace, self.workspace.experiment.bakeoff
        dev = workspace.splits["dev"]
        if len(dev.lists) < 2:
            raise workspace.experiment.error("cross-validation needs two dev sentences", "dev")

        def validate() -> float:
            rng = np.random.default_rng([self.seed, _FOLD_STREAM])
            count = min(settings.folds, len(dev.lists))
            plans = [rng.permutation(len(dev.lists)) % count for _ in range(settings.repeats)]
            held_out = [plan == fold for plan in plans for fold in range(count)]
            problem = self._problem(features)
            runs = [(problem.on(np.flatnonzero(~h)), int(rng.integers(2**32))) for h in held_out]
            tuner, label = (
                workspace.experiment.tuning.build(),
                f"Cross-validating {_name(features)}",
            )
            weights = [mean for mean, _ in tuner.tune_all(runs, workspace.jobs, label)]
            rows = np.where(held_out, self.choices(features, weights, "dev"), 0)
            rows = rows.reshape(len(plans), count, -1).sum(axis=1)
            return float(run_scores(workspace.metric, dev.statistics[rows]).mean())

        key = self._key(features, self.seed, settings.folds, settings.repeats)
        return workspace.cache.get("cross-validation", key, validate, _name(features))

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
        columns = (column for item in features for column in item.columns["dev"].items())
        offsets = self._baseline.offsets
        return self._baseline.with_columns([Column.of(*column, offsets) for column in columns])

    def _key(self, features: Sequence[Scored], *more: object) -> str:
        settings = self.workspace.experiment.tuning
        tuner = settings.build()
        return Cache.key(
            self.workspace.splits["dev"].statistics_key,
            [item.dev_key for item in features],
            [tuner, self._initial, settings.freeze, *more],
            code=[type(tuner)],
        )


def _name(features: Sequence[Scored]) -> str:
    return " + ".join(item.plugin.label for item in features) or "baseline"
