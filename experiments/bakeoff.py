"""Each feature against the retuned baseline, and their combination (Och et al., Table 2)."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rerank.data.weights import Weights
from rerank.experiments.compare.cascade import Stage, evaluate_cascade
from rerank.experiments.compare.evaluator import Evaluated, Evaluator
from rerank.experiments.compare.features import (
    FeatureResult,
    find_costly_features,
    find_features,
    raise_if_all_failed,
    score_features,
)
from rerank.experiments.compare.outcomes import Cascade, Combination, Pair, Row, with_correction
from rerank.experiments.compare.results import Results
from rerank.experiments.compare.singles import Singles
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.reranker import FirstStage, save_reranker
from rerank.experiments.runs.record import Run
from rerank.experiments.runs.recording import Recorder
from rerank.experiments.runs.store import RunStore
from rerank.experiments.steps.workspace import Scored, Workspace
from rerank.plugins.registry import Broken, Grid, Item, Spec
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, write_lines
from rerank.runtime.locks import locked
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.cluster import using

REPORT = "report.html"


class NotSavedError(RerankError):
    """The work was done, but could not all be written. `results` has it."""

    results: Results


@takes_jobs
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
    workspace = Workspace(experiment, refresh)
    items = find_features(workspace.experiment, features, grid)
    with using(scheduler):
        singles = Singles(workspace, seed, cross_validate=False, shown=len(items) > 1)
        scored_features = score_features(workspace, items, singles.evaluated)
        raise_if_all_failed(scored_features)
        recorder = Recorder(singles.evaluator, "try", author)
        results, runs = _evaluated(singles, recorder, scored_features)
    with _keeping(results):
        RunStore(workspace.folder).add(runs)
    return results


@takes_jobs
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
    cascade: Iterable[Spec] | None = None,
) -> Results:
    """Every missing step, each feature alone, their combination, and the oracle.

    `features` replaces the experiment's own, and `cascade` its costly ones; the other options are
    as in `try_features`. The runs, the combination, any cascades, `results.json` and with `report`
    the page are left in the work folder.
    """
    workspace = Workspace(experiment, refresh)
    items = find_features(workspace.experiment, features, grid)
    costly = find_costly_features(workspace.experiment, cascade, items)
    with using(scheduler):
        singles = Singles(workspace, seed, cross_validate=True, shown=len(items) > 1)
        scored_features = score_features(workspace, items, singles.evaluated)
        evaluator = singles.evaluator
        recorder = Recorder(evaluator, "bakeoff", author)
        results, runs = _evaluated(singles, recorder, scored_features)
        evaluated = evaluator.combination(
            [item for item in scored_features if isinstance(item, Scored)]
        )
        stages, cascaded = _cascade(evaluator, evaluated, costly) if costly else ([], None)
    runs += [recorder.of(evaluated)] if evaluated.features else []
    weights = evaluator.retuner.shipped(evaluated.features)
    combination = _combination(
        evaluator, evaluated, weights, runs[-1].id if evaluated.features else None
    )
    results = replace(results, combination=combination, cascade=cascaded)
    with _keeping(results):
        RunStore(workspace.folder).add(runs)
        if report:
            results = replace(results, report=str(workspace.folder / REPORT))
        with locked(workspace.folder / ".lock", "saving a bake-off"):
            _save(workspace, workspace.folder / "combination", evaluated.features, weights)
            for stage in stages:
                first = FirstStage(
                    weights, len({f.plugin for f in evaluated.features}), stage.row.top
                )
                folder, both = _folder_of(workspace, stage), [*evaluated.features, *stage.costly]
                _save(workspace, folder, both, stage.weights, first)
            if results.report:
                from rerank.experiments.report.page import write_bakeoff_report

                write_bakeoff_report(workspace, results, runs, results.report)
            text = json.dumps(results.to_dict(), indent=2)
            write_lines(workspace.folder / "results.json", [text])
    return results


def _evaluated(
    singles: Singles, recorder: Recorder, scored_features: Sequence[FeatureResult]
) -> tuple[Results, list[Run]]:
    evaluator = singles.evaluator
    workspace, baseline = evaluator.workspace, evaluator.baseline
    evaluations = iter(
        singles.evaluated([item for item in scored_features if isinstance(item, Scored)])
    )
    rows, runs = [], []
    for item in scored_features:
        if isinstance(item, Row):
            rows.append(item)
            continue
        if isinstance(item, Broken):
            runs.append(recorder.of_failure(item))
            row = Row(feature=item.label, status="failed", reason=str(item.error))
        else:
            runs.append(recorder.of(evaluated := next(evaluations)))
            row = Row(
                **vars(evaluated.outcome),
                feature=item.plugin.label,
                seconds=item.seconds,
                cached=item.cached,
                coverage=item.coverage,
                induced=item.induced,
                seeds=evaluator.seeds_of(item),
            )
        rows.append(replace(row, run=runs[-1].id))
    test = evaluator.test
    groups = len(set(test.groups[test.rated].tolist()))
    results = Results(
        metric=workspace.metric.name,
        signature=workspace.metric.signature(evaluator.test.references),
        lower_is_better=workspace.metric.sign < 0,
        optimizer=workspace.experiment.tuning.name,
        runs=len(baseline.choices["test"]),
        resamples=len(evaluator.retuner.halves),
        sentences=len(test.rated),
        unrated=len(test.lists) - len(test.rated),
        groups=groups if groups < len(test.rated) else None,
        power=evaluator.power(sum(row.status == "ok" for row in rows)),
        cross_validated=not evaluator.has_test,
        first_best=Pair(*map(workspace.first_best, evaluator.splits)),
        baseline=baseline.outcome,
        rows=with_correction(rows, workspace.experiment.bakeoff.alpha),
        oracle=evaluator.oracle,
        computed=workspace.cache.computed,
    )
    return results, runs


def _combination(
    evaluator: Evaluator, evaluated: Evaluated, mean: Weights, run: str | None
) -> Combination:
    workspace, steps = evaluator.workspace, list(evaluated.steps or ())
    scores = [
        workspace.metric.score_rows(
            data.statistics, evaluator.retuner.choices(evaluated.features, [mean], split)[0]
        )
        for split, data in workspace.splits.items()
    ]
    return Combination(
        **vars(evaluated.outcome),
        features=[step.feature for step in steps],
        path=[step.cv for step in steps],
        saved=str(workspace.folder / "combination"),
        saved_scores=Pair(*scores) if evaluator.has_test else None,
        steps=steps,
        selection=evaluator.selection,
        run=run,
    )


def _cascade(
    evaluator: Evaluator, cheap: Evaluated, costly: Sequence[Item]
) -> tuple[list[Stage], Cascade]:
    workspace = evaluator.workspace
    stages, left_out = evaluate_cascade(evaluator, cheap, costly, workspace.experiment.cascade.top)
    rows = [replace(stage.row, saved=str(_folder_of(workspace, stage))) for stage in stages]
    plugins = [item.plugin for stage in stages[:1] for item in stage.costly]
    return stages, Cascade(
        features=[plugin.label for plugin in plugins],
        versions={name: found for p in plugins for name, found in p.versions().items()},
        sentences=sum(len(data.lists) for data in workspace.splits.values()),
        rows=with_correction(rows, workspace.experiment.bakeoff.alpha),
        left_out=left_out,
    )


def _folder_of(workspace: Workspace, stage: Stage) -> Path:
    return workspace.folder / "cascade" / f"top-{stage.row.top}"


def _save(
    workspace: Workspace,
    folder: Path,
    chosen: Sequence[Scored],
    weights: Weights,
    first: FirstStage | None = None,
) -> None:
    plugins = dict.fromkeys(item.plugin for item in chosen)
    features = [(plugin, workspace.model(plugin)) for plugin in plugins]
    supplies = workspace.provider.supplies(frozenset(n for s in chosen for n in s.plugin.needs))
    save_reranker(folder, weights, features, supplies, workspace.experiment.lists.remove, first)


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
        if cascade := results.cascade:
            unsaved = replace(cascade, rows=[replace(row, saved="") for row in cascade.rows])
            failure.results = replace(failure.results, cascade=unsaved)
        raise failure from None
