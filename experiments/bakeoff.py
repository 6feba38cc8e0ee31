"""Each feature against the retuned baseline, and their greedy combination (Och et al., Table 2)."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from statistics import fmean

from rerank.arrays import Array
from rerank.errors import RerankError
from rerank.experiments.config import Experiment, Split
from rerank.experiments.further import further_scores
from rerank.experiments.reranker import save_reranker
from rerank.experiments.results import Combination, Outcome, Pair, Results, Row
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
        return [plugin for plugin in installed().values() if plugin.runs_by_default]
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
    """With one set of lists, its sentences under cross-validation play the part of test."""

    def __init__(self, workspace: Workspace, seed: int, cross_validate: bool) -> None:
        self._workspace, self._seed, self._cross_validate = workspace, seed, cross_validate
        self._trials = Trials(workspace, seed)
        self._settings = workspace.experiment.bakeoff
        self._has_test = workspace.experiment.test is not None
        self._splits: tuple[Split, Split] = ("dev", workspace.experiment.splits[-1])
        self._dev, self._test = (workspace.splits[split] for split in self._splits)

    def results(self, entries: Sequence[Scored | Broken | Row]) -> Results:
        workspace = self._workspace
        baseline, rows = self._outcome([]), list(map(self._row, entries))
        tested = {index: row.p for index, row in enumerate(rows) if row.p is not None}
        for index, p in zip(tested, holm(list(tested.values())), strict=True):
            rows[index] = replace(rows[index], p=p, significant=p < self._settings.alpha)
        return Results(
            metric=workspace.metric.name,
            signature=workspace.metric.signature(self._test.references),
            lower_is_better=workspace.metric.sign < 0,
            optimizer=workspace.experiment.tuning.name,
            runs=len(self._baseline),
            cross_validated=not self._has_test,
            first_best=Pair(*map(workspace.first_best, self._splits)),
            baseline=baseline,
            rows=rows,
            oracle=self._oracle,
            computed=workspace.cache.computed,
        )

    def combine(self, candidates: Sequence[Scored]) -> Combination:
        workspace, trials = self._workspace, self._trials
        path = trials.selected(candidates)
        chosen = [item for item, _ in path]
        runs = trials.tuned(chosen)
        names = dict.fromkeys(name for weights in runs for name in weights)
        mean = {name: fmean(weights.get(name, 0.0) for weights in runs) for name in names}
        folder = workspace.folder / "combination"
        features = [(item.plugin, workspace.model(item.plugin)) for item in chosen]
        needs = frozenset(need for item in chosen for need in item.plugin.needs)
        supplies = workspace.supplier.supplies(needs)
        save_reranker(folder, mean, features, supplies, workspace.experiment.lists.remove)
        saved_scores = [
            workspace.metric.score_rows(data.statistics, trials.choices(chosen, [mean], split)[0])
            for split, data in workspace.splits.items()
        ]
        held_out = None if self._has_test else trials.held_out_selection(candidates)
        return Combination(
            **asdict(self._outcome(chosen, held_out)),
            features=[item.plugin.label for item in chosen],
            path=[score for _, score in path],
            saved=str(folder),
            saved_scores=Pair(*saved_scores) if self._has_test else None,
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
        return Pair(*map(self._workspace.oracle, self._splits))

    @cached_property
    def _baseline(self) -> Array:
        return self._test.statistics[self._held_out([])]

    def _held_out(self, features: Sequence[Scored]) -> Array:
        if not self._has_test:
            return self._trials.held_out(features)
        return self._trials.choices(features, self._trials.tuned(features), "test")

    def _outcome(self, features: Sequence[Scored], held_out: Array | None = None) -> Outcome:
        metric, trials = self._workspace.metric, self._trials
        held_out = self._held_out(features) if held_out is None else held_out
        on_dev = self._dev.statistics[trials.choices(features, trials.tuned(features), "dev")]
        on_test = self._test.statistics[held_out]
        test = run_scores(metric, on_test)
        comparison = compare(metric, on_test, self._baseline, seed=self._seed)
        is_random = self._workspace.experiment.tuning.build().is_random or not self._has_test
        gap = self._oracle.test - float(run_scores(metric, self._baseline).mean())
        return Outcome(
            dev=float(run_scores(metric, on_dev).mean()),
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

    def _further(self, choices: Array) -> dict[str, float]:
        names, metric = self._settings.columns, self._workspace.experiment.metric
        runs = [self._test.lists.texts(rows) for rows in choices] if names else []
        return further_scores(names, metric.tokenize, metric.lowercase, runs, self._test.references)
