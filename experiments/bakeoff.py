"""Each feature against the retuned baseline, and their greedy combination (Och et al., Table 2)."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from statistics import fmean
from typing import Any

from rerank.errors import RerankError
from rerank.experiments.config import Experiment
from rerank.experiments.contest import Contest, Judged
from rerank.experiments.entrants import Entrant, entered, listed, raise_if_all_failed
from rerank.experiments.reranker import save_reranker
from rerank.experiments.results import Combination, Pair, Results, Row, with_correction
from rerank.experiments.runs.record import Run
from rerank.experiments.runs.recording import Recorder
from rerank.experiments.runs.store import RunStore
from rerank.experiments.workspace import Scored, Workspace
from rerank.files import PathLike, write_lines
from rerank.locks import locked
from rerank.plugins.registry import Broken, Grid, Spec
from rerank.processes.spreading import using
from rerank.weights import Weights

REPORT = "report.html"


class NotSavedError(RerankError):
    """The work was done, but could not all be written. `results` has it."""

    results: Results


def try_features(
    experiment: Experiment | PathLike,
    features: Iterable[Spec],
    *,
    seed: int = 0,
    jobs: int | None = None,
    refresh: bool = False,
    grid: Grid | None = None,
    scheduler: Any = None,
    author: str | None = None,
) -> Results:
    """Each feature's delta, recorded as a run. If all fail, the first one's error is raised.

    `grid` maps settings to the values to try. `scheduler` is a Dask address or client.
    """
    workspace = Workspace(experiment, jobs, refresh)
    items = listed(workspace.experiment, features, grid)
    with using(scheduler):
        entrants = entered(workspace, items)
        raise_if_all_failed(entrants)
        contest = Contest(workspace, seed, cross_validate=False)
        results, runs = _judged(contest, Recorder(contest, "try", author), entrants)
    with _keeping(results):
        RunStore(workspace.folder).add(runs)
    return results


def run_bakeoff(
    experiment: Experiment | PathLike,
    features: Iterable[Spec] | None = None,
    *,
    seed: int = 0,
    jobs: int | None = None,
    refresh: bool = False,
    grid: Grid | None = None,
    scheduler: Any = None,
    author: str | None = None,
    report: bool = False,
) -> Results:
    """Every missing step, each feature alone, the greedy combination, and the oracle.

    `features` replaces the experiment's own; the other options are as in `try_features`. The runs,
    the combination, `results.json` and with `report` the page are left in the work folder.
    """
    workspace = Workspace(experiment, jobs, refresh)
    items = listed(workspace.experiment, features, grid)
    with using(scheduler):
        entrants = entered(workspace, items)
        contest = Contest(workspace, seed, cross_validate=True)
        recorder = Recorder(contest, "bakeoff", author)
        results, runs = _judged(contest, recorder, entrants)
        judged = contest.combination([item for item in entrants if isinstance(item, Scored)])
    runs += [recorder.of(judged)] if judged.features else []
    weights = _mean(contest.trials.tuned(judged.features))
    combination = _combination(contest, judged, weights, runs[-1].id if judged.features else None)
    results = replace(results, combination=combination)
    with _keeping(results):
        RunStore(workspace.folder).add(runs)
        if report:
            results = replace(results, report=str(workspace.folder / REPORT))
        with locked(workspace.folder / ".lock", "saving a bake-off"):
            _save(workspace, judged.features, weights)
            if results.report:
                from rerank.experiments.report.page import write_bakeoff_report

                write_bakeoff_report(workspace, results, runs, results.report)
            text = json.dumps(results.to_dict(), indent=2)
            write_lines(workspace.folder / "results.json", [text])
    return results


def _judged(
    contest: Contest, recorder: Recorder, entrants: Sequence[Entrant]
) -> tuple[Results, list[Run]]:
    workspace, baseline = contest.workspace, contest.baseline
    verdicts = iter(contest.judge_all([[item] for item in entrants if isinstance(item, Scored)]))
    rows, runs = [], []
    for item in entrants:
        if isinstance(item, Row):
            rows.append(item)
            continue
        if isinstance(item, Broken):
            runs.append(recorder.of_failure(item))
            row = Row(feature=item.label, status="failed", reason=str(item.error))
        else:
            runs.append(recorder.of(judged := next(verdicts)))
            row = Row(
                **vars(judged.outcome),
                feature=item.plugin.label,
                seconds=item.seconds,
                cached=item.cached,
                coverage=item.coverage,
                induced=item.induced,
            )
        rows.append(replace(row, run=runs[-1].id))
    results = Results(
        metric=workspace.metric.name,
        signature=workspace.metric.signature(contest.test.references),
        lower_is_better=workspace.metric.sign < 0,
        optimizer=workspace.experiment.tuning.name,
        runs=len(baseline.choices["test"]),
        cross_validated=not contest.has_test,
        first_best=Pair(*map(workspace.first_best, contest.splits)),
        baseline=baseline.outcome,
        rows=with_correction(rows, workspace.experiment.bakeoff.alpha),
        oracle=contest.oracle,
        computed=workspace.cache.computed,
    )
    return results, runs


def _mean(runs: Sequence[Weights]) -> Weights:
    names = dict.fromkeys(name for weights in runs for name in weights)
    return {name: fmean(weights.get(name, 0.0) for weights in runs) for name in names}


def _combination(contest: Contest, judged: Judged, mean: Weights, run: str | None) -> Combination:
    workspace, steps = contest.workspace, list(judged.steps or ())
    scores = [
        workspace.metric.score_rows(
            data.statistics, contest.trials.choices(judged.features, [mean], split)[0]
        )
        for split, data in workspace.splits.items()
    ]
    return Combination(
        **vars(judged.outcome),
        features=[step.feature for step in steps],
        path=[step.cv for step in steps],
        saved=str(workspace.folder / "combination"),
        saved_scores=Pair(*scores) if contest.has_test else None,
        steps=steps,
        run=run,
    )


def _save(workspace: Workspace, chosen: Sequence[Scored], weights: Weights) -> None:
    plugins = dict.fromkeys(item.plugin for item in chosen)
    features = [(plugin, workspace.model(plugin)) for plugin in plugins]
    supplies = workspace.supplier.supplies(frozenset(n for s in chosen for n in s.plugin.needs))
    folder, remove = workspace.folder / "combination", workspace.experiment.lists.remove
    save_reranker(folder, weights, features, supplies, remove)


@contextmanager
def _keeping(results: Results) -> Iterator[None]:
    """A full disk at the very end must not cost the table as well."""
    try:
        yield
    except RerankError as error:
        failure = NotSavedError(error.cause, error.file, error.line)
        failure.results = results
        if results.combination:
            failure.results = replace(results, combination=replace(results.combination, saved=""))
        raise failure from None
