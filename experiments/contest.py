"""Judging sets of features against the retuned baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rerank.arrays import Array
from rerank.experiments.config import Split
from rerank.experiments.further import further_scores
from rerank.experiments.results import Outcome, Pair, Step
from rerank.experiments.trials import Trials
from rerank.experiments.workspace import Scored, Workspace
from rerank.processes.spreading import together
from rerank.significance import compare, run_scores


@dataclass(frozen=True, eq=False)
class Judged:
    features: Sequence[Scored]
    outcome: Outcome
    """Its `p` has no correction."""
    choices: dict[Split, Array]
    """(runs, sentences) rows. With one set of lists, `test` has those of cross-validation."""
    steps: Sequence[Step] | None = None
    """How a combination came about."""
    candidates: Sequence[Scored] = ()
    """What each fold selected from, if that is behind `choices`."""


class Contest:
    """With one set of lists, its sentences under cross-validation play the part of test."""

    def __init__(
        self, workspace: Workspace, seed: int, cross_validate: bool, retune: bool = False
    ) -> None:
        self.workspace, self.seed, self._cross_validate = workspace, seed, cross_validate
        self.trials = Trials(workspace, seed, retune)
        self.has_test = workspace.experiment.test is not None
        self.splits: tuple[Split, Split] = ("dev", workspace.experiment.splits[-1])
        self.dev, self.test = (workspace.splits[split] for split in self.splits)
        self.oracle = Pair(*map(workspace.oracle, self.splits))
        self._settings = workspace.experiment.bakeoff
        self._baseline = self.test.statistics[self.held_out([])]

    @cached_property
    def baseline(self) -> Judged:
        return self.judge([])

    def judge_all(self, sets: Sequence[Sequence[Scored]]) -> list[Judged]:
        return together(self.judge, sets)

    def held_out(self, features: Sequence[Scored]) -> Array:
        if not self.has_test:
            return self.trials.held_out(features)
        return self.trials.choices(features, self.trials.tuned(features), "test")

    def combination(self, candidates: Sequence[Scored]) -> Judged:
        """The features, or the single columns, that greedy selection keeps."""
        if self._settings.select == "columns":
            candidates = [column for item in candidates for column in item.singly()]
        path = self.trials.selected(candidates)
        chosen = [item for item, _ in path]
        steps = [
            Step(item.label, *self._scores(chosen[: number + 1]), cv)
            for number, (item, cv) in enumerate(path)
        ]
        return replace(self.judge_selection(chosen, candidates), steps=steps)

    def judge_selection(self, chosen: Sequence[Scored], candidates: Sequence[Scored]) -> Judged:
        if self.has_test:
            return self.judge(chosen)
        judged = self.judge(chosen, self.trials.held_out_selection(candidates))
        return replace(judged, candidates=candidates)

    def judge(self, features: Sequence[Scored], held_out: Array | None = None) -> Judged:
        metric, trials = self.workspace.metric, self.trials
        held_out = self.held_out(features) if held_out is None else held_out
        on_dev = trials.choices(features, trials.tuned(features), "dev")
        on_test = self.test.statistics[held_out]
        test = run_scores(metric, on_test)
        comparison = compare(metric, on_test, self._baseline, seed=self.seed)
        is_random = self.workspace.experiment.tuning.build().is_random or not self.has_test
        gap = self.oracle.test - float(run_scores(metric, self._baseline).mean())
        outcome = Outcome(
            dev=float(run_scores(metric, self.dev.statistics[on_dev]).mean()),
            test=float(test.mean()),
            spread=float(test.std(ddof=1)) if len(test) > 1 else None if is_random else 0.0,
            cv=trials.cross_validated(features) if self._cross_validate else None,
            delta=comparison.delta,
            ci=comparison.interval,
            p=comparison.p,
            significant=comparison.p < self._settings.alpha,
            gap_share=comparison.delta / gap if metric.sign * gap > 1e-9 else None,
            columns=self._further(held_out),
        )
        return Judged(features, outcome, {"dev": on_dev, "test": held_out})

    def _scores(self, features: Sequence[Scored]) -> tuple[float, float | None]:
        """On dev and on test, of the weights that were tuned on dev."""
        runs, metric = self.trials.tuned(features), self.workspace.metric
        dev, *test = (
            float(
                run_scores(metric, data.statistics[self.trials.choices(features, runs, s)]).mean()
            )
            for s, data in self.workspace.splits.items()
        )
        return dev, next(iter(test), None)

    def _further(self, choices: Array) -> dict[str, float]:
        names, metric = self._settings.columns, self.workspace.experiment.metric
        runs = [self.test.lists.texts(rows) for rows in choices] if names else []
        return further_scores(names, metric.tokenize, metric.lowercase, runs, self.test.references)
