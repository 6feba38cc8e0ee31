"""Each feature against the retuned baseline, and their combination (Och et al., Table 2)."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rerank.data.weights import Weights
from rerank.experiments.compare.cascade import Stage, evaluate_cascade
from rerank.experiments.compare.evaluator import Evaluated, Evaluator
from rerank.experiments.compare.features import (
    find_costly_features,
    find_features,
)
from rerank.experiments.compare.outcomes import Cascade, Combination, Pair, with_correction
from rerank.experiments.compare.results import Results
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.reranker import FirstStage, save_reranker
from rerank.experiments.runs.comparing import Comparing
from rerank.experiments.runs.store import RunStore
from rerank.experiments.steps.workspace import Scored, Workspace
from rerank.plugins.registry import Grid, Item, Spec
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, write_lines
from rerank.runtime.locks import locked
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.cluster import using

if TYPE_CHECKING:
    from rerank.expansion import Expander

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
    """Measure what each feature adds to the retuned baseline, and record each as a run.

    A feature that fails gets a row that says why. If all fail, the first one's error is raised.

    Args:
        experiment: An `Experiment`, its file, or a folder that holds `experiment.toml`.
        features: The features. Each is a `Feature` or its class, a plugin file or folder, an
            installed name with any settings, as in `"ngram-lm:order=4"`, or a dict such as
            `{"use": "ngram-lm", "order": 4}`.
        seed: The seed for resampling, tuning and the paired test.
        jobs: The number of threads; by default, one for each core.
        refresh: Whether to fit and score the features again even if they are cached.
        grid: Values to try for settings, as in `{"order": [3, 4]}`. A feature runs once for each
            combination of the settings that it has.
        scheduler: The address of a Dask scheduler, or a Dask client, to run the work on.
        author: The name on the recorded runs; by default `RERANK_AUTHOR`, or else the user's name.

    Example:
        >>> from rerank import feature
        >>> from rerank.experiments import try_features
        >>> @feature
        ... def constant(hyp):
        ...     return 1
        >>> results = try_features("rerank-demo", [constant, "length"])
        >>> row = results.rows[0]
        >>> row.feature, row.delta, row.p
        ('constant', 0.0, 1.0)
    """
    workspace = Workspace(experiment, refresh)
    items = find_features(workspace.experiment, features, grid)
    with using(scheduler):
        comparing = Comparing(workspace, items, seed, "try", author)
    with _keeping(comparing.results):
        RunStore(workspace.folder).add(comparing.runs)
    return comparing.results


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
    """Run every missing step, and score each feature alone, their combination and the oracle.

    The runs, the saved combination, any cascades and `results.json` are left in the work folder.

    Args:
        experiment: An `Experiment`, its file, or a folder that holds `experiment.toml`.
        features: The features, as for `try_features`; by default, the experiment's own.
        seed: The seed for resampling, tuning and the paired test.
        jobs: The number of threads; by default, one for each core.
        refresh: Whether to fit and score the features again even if they are cached.
        grid: Values to try for settings, as in `{"order": [3, 4]}`. A feature runs once for each
            combination of the settings that it has.
        scheduler: The address of a Dask scheduler, or a Dask client, to run the work on.
        author: The name on the recorded runs; by default `RERANK_AUTHOR`, or else the user's name.
        report: Whether to write `report.html` into the work folder too.
        cascade: Costly features that score only the best hypotheses under the combination; by
            default, those in the experiment's `[cascade]`.

    Example:
        >>> from rerank.experiments import run_bakeoff
        >>> results = run_bakeoff("rerank-demo", ["model1", "length"])
        >>> [row.feature for row in results.rows]
        ['model1', 'length']
        >>> results.baseline.test < results.oracle.test
        True
    """
    workspace = Workspace(experiment, refresh)
    items = find_features(workspace.experiment, features, grid)
    costly = find_costly_features(workspace.experiment, cascade, items)
    with using(scheduler):
        comparing = Comparing(workspace, items, seed, "bakeoff", author)
        evaluator, evaluated, run = comparing.combination()
        stages, cascaded = _cascade(evaluator, evaluated, costly) if costly else ([], None)
    weights, runs = evaluator.retuner.shipped(evaluated.features), comparing.runs
    combination = _combination(evaluator, evaluated, weights, run)
    results = replace(comparing.results, combination=combination, cascade=cascaded)
    save = partial(_save, workspace, None if evaluator is comparing.plain else workspace.expander)
    with _keeping(results):
        RunStore(workspace.folder).add(runs)
        if report:
            results = replace(results, report=str(workspace.folder / REPORT))
        with locked(workspace.folder / ".lock", "saving a bake-off"):
            save(workspace.folder / "combination", evaluated.features, weights)
            for stage in stages:
                first = FirstStage(
                    weights, len({f.plugin for f in evaluated.features}), stage.row.top
                )
                folder, both = _folder_of(workspace, stage), [*evaluated.features, *stage.costly]
                save(folder, both, stage.weights, first)
            if results.report:
                from rerank.experiments.report.page import write_bakeoff_report

                write_bakeoff_report(workspace, results, runs, results.report)
            text = json.dumps(results.to_dict(), indent=2)
            write_lines(workspace.folder / "results.json", [text])
    return results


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
    expander: "Expander | None",
    folder: Path,
    chosen: Sequence[Scored],
    weights: Weights,
    first: FirstStage | None = None,
) -> None:
    plugins = dict.fromkeys(item.plugin for item in chosen)
    features = [(plugin, workspace.model(plugin)) for plugin in plugins]
    supplies = workspace.provider.supplies(frozenset(n for s in chosen for n in s.plugin.needs))
    remove = workspace.experiment.lists.remove
    save_reranker(folder, weights, features, supplies, remove, first, expander)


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
