"""Each feature against the retuned baseline, and their greedy combination (Och et al., Table 2)."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from statistics import fmean

from rerank.arrays import Array
from rerank.errors import RerankError
from rerank.experiments.config import Experiment
from rerank.experiments.further import FurtherScores
from rerank.experiments.inputs import SPLITS
from rerank.experiments.reranker import save_reranker
from rerank.experiments.results import Combination, Outcome, Pair, Results, Row
from rerank.experiments.selection import select_greedily
from rerank.experiments.trials import Trials
from rerank.experiments.workspace import Scored, Workspace
from rerank.files import PathLike, write_lines
from rerank.plugins.api import PluginError, UnmetNeedError
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Broken, Spec, installed, resolve
from rerank.significance import compare, holm, run_scores


def try_features(
    experiment: Experiment | PathLike,
    features: Iterable[Spec],
    *,
    seed: int = 0,
    jobs: int | None = None,
    refresh: bool = False,
) -> Results:
    """Each feature's delta. If all of them fail, the first one's error is raised."""
    workspace = Workspace(experiment, jobs, refresh)
    plugins = _distinct([item for spec in features for item in resolve(spec)])
    entries = [_score(workspace, plugin) for plugin in plugins]
    failures = [entry.error for entry in entries if isinstance(entry, Broken)]
    if failures and len(failures) == len(entries):
        raise failures[0]
    return _Contest(workspace, seed, cross_validate=False).results(entries)


def run_bakeoff(
    experiment: Experiment | PathLike,
    features: Iterable[Spec] | None = None,
    *,
    seed: int = 0,
    jobs: int | None = None,
    refresh: bool = False,
) -> Results:
    """Every missing step, each feature alone, the greedy combination, and the oracle.

    `features` replaces the experiment's own. The combination and `results.json` are left in the
    work folder.
    """
    workspace = Workspace(experiment, jobs, refresh)
    if features is None:
        plugins = _listed(workspace.experiment)
    else:
        plugins = [item for spec in features for item in resolve(spec)]
    entries = [_score(workspace, plugin) for plugin in _distinct(plugins)]
    contest = _Contest(workspace, seed, cross_validate=True)
    combination = contest.combine([entry for entry in entries if isinstance(entry, Scored)])
    results = replace(contest.results(entries), combination=combination)
    write_lines(workspace.folder / "results.json", [json.dumps(results.to_dict(), indent=2)])
    return results


def _listed(experiment: Experiment) -> list[Plugin | Broken]:
    if experiment.bakeoff.features is None:
        return [plugin for plugin in installed().values() if not plugin.required_settings()]
    plugins: list[Plugin | Broken] = []
    for index, spec in enumerate(experiment.bakeoff.features):
        try:
            if not isinstance(spec, str | dict):
                raise RerankError(f"{spec!r} is not a feature's name, a file or a folder")
            plugins += resolve(spec, experiment.path.parent)
        except RerankError as error:
            raise experiment.error(str(error), "bakeoff", "features", index) from None
    return plugins


def _distinct(plugins: Sequence[Plugin | Broken]) -> list[Plugin | Broken]:
    """A feature that is listed twice runs once; a second one of the same name cannot run."""
    first: dict[str, Plugin] = {}
    kept: list[Plugin | Broken] = []
    for plugin in plugins:
        if isinstance(plugin, Broken) or first.setdefault(plugin.label, plugin) is plugin:
            kept.append(plugin)
        elif plugin.code is None or plugin.code != first[plugin.label].code:
            cause = f"the name '{plugin.label}' is taken by {first[plugin.label].place()[0]}"
            kept.append(Broken(plugin.label, PluginError(cause, *plugin.place())))
    return kept


def _score(workspace: Workspace, plugin: Plugin | Broken) -> Scored | Broken | Row:
    if isinstance(plugin, Broken):
        return plugin
    try:
        return workspace.scored(plugin)
    except UnmetNeedError as error:
        return Row(feature=plugin.label, status="skipped", reason=error.cause)
    except PluginError as error:
        return Broken(plugin.label, error)


class _Contest:
    def __init__(self, workspace: Workspace, seed: int, cross_validate: bool) -> None:
        self._workspace, self._seed, self._cross_validate = workspace, seed, cross_validate
        self._trials = Trials(workspace, seed)
        self._settings = workspace.experiment.bakeoff
        references = workspace.splits["test"].references
        self._columns = FurtherScores(
            self._settings.columns, workspace.experiment.metric.build(), references
        )

    def results(self, entries: Sequence[Scored | Broken | Row]) -> Results:
        workspace = self._workspace
        baseline, rows = self._outcome([]), list(map(self._row, entries))
        tested = {index: row.p for index, row in enumerate(rows) if row.p is not None}
        for index, p in zip(tested, holm(list(tested.values())), strict=True):
            rows[index] = replace(rows[index], p=p, significant=p < self._settings.alpha)
        return Results(
            metric=workspace.metric.name,
            signature=workspace.metric.signature(workspace.splits["test"].references),
            runs=len(self._baseline["test"]),
            first_best=Pair(*map(workspace.first_best, SPLITS)),
            baseline=baseline,
            rows=rows,
            oracle=self._oracle,
            computed=workspace.cache.computed,
        )

    def combine(self, candidates: Sequence[Scored]) -> Combination:
        workspace, trials = self._workspace, self._trials
        path = select_greedily(candidates, trials.cross_validated, self._settings.min_gain)
        chosen = [item for item, _ in path]
        runs = trials.tuned(chosen)
        mean = {name: fmean(weights[name] for weights in runs) for name in runs[0]}
        folder = workspace.folder / "combination"
        features = [(item.plugin, workspace.model(item.plugin)) for item in chosen]
        needs = frozenset(need for item in chosen for need in item.plugin.needs)
        save_reranker(folder, mean, features, workspace.supplier.supplies(needs))
        saved_scores = [
            workspace.metric.score_rows(data.statistics, trials.choices(chosen, [mean], split)[0])
            for split, data in workspace.splits.items()
        ]
        return Combination(
            **asdict(self._outcome(chosen)),
            features=[item.plugin.label for item in chosen],
            path=[score for _, score in path],
            saved=str(folder),
            saved_scores=Pair(*saved_scores),
        )

    def _row(self, entry: Scored | Broken | Row) -> Row:
        if isinstance(entry, Row):
            return entry
        if isinstance(entry, Broken):
            return Row(feature=entry.label, status="failed", reason=str(entry.error))
        outcome = self._outcome([entry])
        return Row(
            **asdict(outcome),
            feature=entry.plugin.label,
            p_uncorrected=outcome.p,
            seconds=entry.seconds,
            cached=entry.cached,
            coverage=entry.coverage,
            induced=entry.induced,
        )

    @cached_property
    def _oracle(self) -> Pair:
        return Pair(*map(self._workspace.oracle, SPLITS))

    @cached_property
    def _baseline(self) -> dict[str, Array]:
        return self._statistics([])

    def _statistics(self, features: Sequence[Scored]) -> dict[str, Array]:
        runs = self._trials.tuned(features)
        return {
            split: data.statistics[self._trials.choices(features, runs, split)]
            for split, data in self._workspace.splits.items()
        }

    def _outcome(self, features: Sequence[Scored]) -> Outcome:
        metric = self._workspace.metric
        statistics = self._statistics(features) if features else self._baseline
        dev, test = (run_scores(metric, statistics[split]) for split in SPLITS)
        comparison = compare(metric, statistics["test"], self._baseline["test"], seed=self._seed)
        gap = self._oracle.test - float(run_scores(metric, self._baseline["test"]).mean())
        return Outcome(
            dev=float(dev.mean()),
            test=float(test.mean()),
            spread=float(test.std(ddof=1)) if len(test) > 1 else None,
            cv=self._trials.cross_validated(features) if self._cross_validate else None,
            delta=comparison.delta,
            ci=comparison.interval,
            p=comparison.p,
            significant=comparison.p < self._settings.alpha,
            gap_share=comparison.delta / gap if gap > 1e-9 else None,
            columns=self._columns.scores(
                self._workspace.splits["test"].lists,
                self._trials.choices(features, self._trials.tuned(features), "test"),
            ),
        )
