"""Judging sets of features against the retuned baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rerank.experiments.compare.extra_metrics import extra_scores
from rerank.experiments.compare.outcomes import Outcome, Pair, Step
from rerank.experiments.compare.retuning import Retuner
from rerank.experiments.config.experiment import Split
from rerank.experiments.steps.workspace import Scored, Workspace
from rerank.metrics.significance import compare, run_scores
from rerank.runtime.arrays import Array
from rerank.runtime.processes.cluster import together


@dataclass(frozen=True, eq=False)
class Evaluated:
    features: Sequence[Scored]
    outcome: Outcome
    """Its `p` has no correction."""
    choices: dict[Split, Array]
    """(runs, sentences) rows. With one set of lists, `test` has those of cross-validation."""
    steps: Sequence[Step] | None = None
    """How a combination came about."""
    candidates: Sequence[Scored] = ()
    """What each fold selected from, if that is behind `choices`."""


class Evaluator:
    """With one set of lists, its sentences under cross-validation play the part of test."""

    def __init__(
        self, workspace: Workspace, seed: int, cross_validate: bool, retune: bool = False
    ) -> None:
        self.workspace, self.seed, self._cross_validate = workspace, seed, cross_validate
        self.retuner = Retuner(workspace, seed, retune)
        self.has_test = workspace.experiment.test is not None
        self.splits: tuple[Split, Split] = ("dev", workspace.experiment.splits[-1])
        self.dev, self.test = (workspace.splits[split] for split in self.splits)
        self.oracle = Pair(*map(workspace.oracle, self.splits))
        self._settings = workspace.experiment.bakeoff
        self._baseline = self.test.statistics[self.held_out([])]

    @cached_property
    def baseline(self) -> Evaluated:
        return self.evaluate([])

    def evaluate_all(self, sets: Sequence[Sequence[Scored]]) -> list[Evaluated]:
        return together(self.evaluate, sets)

    def held_out(self, features: Sequence[Scored]) -> Array:
        if not self.has_test:
            return self.retuner.held_out(features)
        return self.retuner.choices(features, self.retuner.tuned(features), "test")

    def combination(self, candidates: Sequence[Scored]) -> Evaluated:
        """The features, or the single columns, that greedy selection keeps."""
        if self._settings.select == "columns":
            candidates = [column for item in candidates for column in item.singly()]
        path = self.retuner.selected(candidates)
        chosen = [item for item, _ in path]
        steps = [
            Step(item.label, *self._scores(chosen[: number + 1]), cv)
            for number, (item, cv) in enumerate(path)
        ]
        return replace(self.evaluate_selection(chosen, candidates), steps=steps)

    def evaluate_selection(
        self, chosen: Sequence[Scored], candidates: Sequence[Scored]
    ) -> Evaluated:
        if self.has_test:
            return self.evaluate(chosen)
        evaluated = self.evaluate(chosen, self.retuner.held_out_selection(candidates))
        return replace(evaluated, candidates=candidates)

    def evaluate(self, features: Sequence[Scored], held_out: Array | None = None) -> Evaluated:
        metric, retuner = self.workspace.metric, self.retuner
        held_out = self.held_out(features) if held_out is None else held_out
        on_dev = retuner.choices(features, retuner.tuned(features), "dev")
        on_test = self.test.statistics[held_out]
        test = run_scores(metric, on_test)
        comparison = compare(metric, on_test, self._baseline, seed=self.seed)
        is_random = self.workspace.experiment.tuning.build().is_random or not self.has_test
        gap = self.oracle.test - float(run_scores(metric, self._baseline).mean())
        outcome = Outcome(
            dev=float(run_scores(metric, self.dev.statistics[on_dev]).mean()),
            test=float(test.mean()),
            spread=float(test.std(ddof=1)) if len(test) > 1 else None if is_random else 0.0,
            cv=retuner.cross_validated(features) if self._cross_validate else None,
            delta=comparison.delta,
            ci=comparison.interval,
            p=comparison.p,
            significant=comparison.p < self._settings.alpha,
            gap_share=comparison.delta / gap if metric.sign * gap > 1e-9 else None,
            columns=self._extra_scores(held_out),
        )
        return Evaluated(features, outcome, {"dev": on_dev, "test": held_out})

    def _scores(self, features: Sequence[Scored]) -> tuple[float, float | None]:
        """On dev and on test, of the weights that were tuned on dev."""
        runs, metric = self.retuner.tuned(features), self.workspace.metric
        dev, *test = (
            float(
                run_scores(metric, data.statistics[self.retuner.choices(features, runs, s)]).mean()
            )
            for s, data in self.workspace.splits.items()
        )
        return dev, next(iter(test), None)

    def _extra_scores(self, choices: Array) -> dict[str, float]:
        names, metric = self._settings.columns, self.workspace.experiment.metric
        runs = [self.test.lists.texts(rows) for rows in choices] if names else []
        return extra_scores(names, metric.tokenize, metric.lowercase, runs, self.test.references)
