"""Each feature against the retuned baseline, and their combination (Och et al., Table 2)."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rerank.data.fields import ANSWER
from rerank.experiments.compare.cascade import Stage, evaluate_cascade
from rerank.experiments.compare.evaluator import Evaluated, Evaluator
from rerank.experiments.compare.features import find_costly_features, find_features
from rerank.experiments.compare.outcomes import Cascade, Combination, Pair, with_correction
from rerank.experiments.compare.pool import systems_of
from rerank.experiments.compare.rating_noise import noise_of
from rerank.experiments.compare.results import Results, ordered, rules_shown
from rerank.experiments.compare.sampling import assessed
from rerank.experiments.compare.slices import parts
from rerank.experiments.config.experiment import Experiment, as_experiment
from rerank.experiments.report.own_file import report_in
from rerank.experiments.runs.comparing import Comparing
from rerank.experiments.runs.store import RunStore
from rerank.experiments.steps.features import FeatureScorer
from rerank.experiments.steps.workspace import ELSEWHERE, Workspace
from rerank.plugins.registry import Grid, Item, Spec
from rerank.reranking.contest import WEIGHTS
from rerank.reranking.drift import Profile, Watch
from rerank.reranking.pipeline import (
    FirstStage,
    Fitted,
    Learnt,
    Pipeline,
    columns_with_answers,
    learnt_by,
    required_of,
    sample_of,
)
from rerank.reranking.reranker import Reranker as Reranker  # The package offers it from here.
from rerank.reranking.scored import Scored
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.locks import locked
from rerank.runtime.outputs import announce, guarded, keep_unrelated, write_lines
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.cluster import using
from rerank.tuning import Model


class NotSavedError(RerankError):
    """The work was done, but could not all be written. `results` has it."""

    results: Results


@checked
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
    ranker: Any = None,
    by: Iterable[str] = (),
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
        ranker: A tuner's name, a `Ranker` or its file, in place of the experiment's `optimizer`.
        by: Fields of the lists, or `group` or `length`, to break down the best row on dev by.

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
    workspace = Workspace(as_experiment(experiment).with_ranker(ranker), refresh)
    items = find_features(workspace, features, grid)
    with using(scheduler):
        columns = _checked_columns(workspace, by)
        comparing = Comparing(workspace, items, seed, "try", author)
    judge = comparing.plain
    names = (row.feature for row in ordered(comparing.results) if row.feature in judge.singles)
    best = next(names, "baseline")
    breakdown = judge.breakdown(best, judge.singles.get(best, judge.baseline))
    results = replace(comparing.results, slices=breakdown.by(columns), noise=noise_of(breakdown))
    with _keeping(results):
        RunStore(workspace.folder).add(comparing.runs)
    return results


@checked
@takes_jobs
@guarded()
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
    ranker: Any = None,
    by: Iterable[str] = (),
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
        ranker: A tuner's name, a `Ranker` or its file, in place of the experiment's `optimizer`.
        by: Fields of the lists, or `group` or `length`, to break down the combination by.

    Example:
        >>> from rerank.experiments import run_bakeoff
        >>> results = run_bakeoff("rerank-demo", ["pos-lm", "length"])
        >>> [row.feature for row in results.rows]
        ['pos-lm', 'length']
        >>> results.baseline.test < results.oracle.test
        True
        >>> results.reranker
        <Reranker: pos-lm>
    """
    workspace = Workspace(as_experiment(experiment).with_ranker(ranker), refresh)
    page = report_in(workspace.folder, ELSEWHERE) if report else None
    keep_unrelated(summary := workspace.folder / "results.json", b'"first_best":', ELSEWHERE)
    announce(page, summary)
    items = find_features(workspace, features, grid)
    costly = find_costly_features(workspace, cascade, items)
    with using(scheduler):
        columns = _checked_columns(workspace, by)
        comparing = Comparing(workspace, items, seed, "bakeoff", author)
        evaluator, evaluated, run = comparing.combination(is_open=not costly)
        stages, cascaded = _cascade(evaluator, evaluated, costly) if costly else ([], None)
    trainer = evaluated.entry.selector.trainer if evaluated.entry else evaluator.trainer
    learnt, runs = learnt_by(trainer, evaluated.features), comparing.runs
    pipeline = _pipeline(workspace, evaluator, evaluated.features, learnt)
    rules = [row.rule for row in comparing.results.rules[:1] + rules_shown(comparing.results)]
    assurance, sampling = assessed(evaluator, trainer, evaluated.features, pipeline, rules)
    watch = Watch(Profile.of(trainer.table(evaluated.features), learnt.model))
    reranker = Reranker.of(replace(pipeline, assurance=assurance, watch=watch))
    combination = _combination(evaluator, evaluated, learnt.model, run)
    breakdown = evaluator.breakdown("combination", evaluated)
    results = replace(
        comparing.results,
        noise=noise_of(breakdown),
        slices=breakdown.by(columns),
        systems=systems_of(comparing.plain.test, breakdown),
        combination=combination,
        sampling=sampling,
        cascade=cascaded,
        reranker=reranker,
    )
    with _keeping(results):
        RunStore(workspace.folder).add(runs)
        if page:
            results = replace(results, report=str(page))
        with locked(workspace.folder / ".lock", "saving a bake-off"):
            reranker.save(workspace.folder / "combination")
            for stage in stages:
                first = FirstStage(learnt, len(reranker.pipeline.features), stage.row.top)
                both = _pipeline(
                    workspace, evaluator, [*evaluated.features, *stage.costly], stage.learnt
                )
                Reranker.of(replace(both, first=first, watch=watch)).save(
                    _folder_of(workspace, stage)
                )
            if results.report:
                from rerank.experiments.report.page import write_bakeoff_report
                from rerank.experiments.report.why import why_section

                why = why_section(evaluator, evaluated.features, learnt.model)
                write_bakeoff_report(workspace, results, runs, breakdown, results.report, why)
            write_lines(summary, [json.dumps(results.to_dict(), indent=2)])
    return results


def _checked_columns(workspace: Workspace, by: Iterable[str]) -> list[str]:
    """A wrong name should not wait for the features to be scored."""
    columns = list(dict.fromkeys(by))
    for column in columns:
        parts(workspace.splits[workspace.experiment.splits[-1]], column)
    return columns


def _combination(
    evaluator: Evaluator, evaluated: Evaluated, model: Model, run: str | None
) -> Combination:
    workspace, steps = evaluator.workspace, list(evaluated.steps or ())
    scores = [
        data.score(evaluator.held_out.table(evaluated.features, split).choices(model))
        for split, data in workspace.splits.items()
    ]
    return Combination(
        **vars(evaluated.outcome),
        features=[step.feature for step in steps] or [item.label for item in evaluated.features],
        model=evaluated.entry.name if evaluated.entry else WEIGHTS,
        path=[step.cv for step in steps],
        saved=str(workspace.folder / "combination"),
        saved_scores=Pair(*scores) if evaluator.has_test else None,
        steps=steps,
        selection=evaluator.selector.method,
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


def _pipeline(
    workspace: Workspace, evaluator: Evaluator, chosen: Sequence[Scored], learnt: Learnt
) -> Pipeline:
    plugins = dict.fromkeys(item.plugin for item in chosen)
    models = FeatureScorer(evaluator.workspace).models
    dev, roles = workspace.splits["dev"], workspace.inputs.companions["dev"].reading.fields
    return Pipeline(
        learnt,
        [Fitted(plugin, models.saved(plugin)) for plugin in plugins],
        workspace.provider.supplies(frozenset(n for plugin in plugins for n in plugin.needs)),
        workspace.experiment.lists.remove,
        None if evaluator.workspace is workspace else workspace.expander,
        hidden=[*dev.dropped, *roles.get("label", ()), *roles.get("reference", ())],
        columns=columns_with_answers(
            {r: n for r, n in roles.items() if r == ANSWER}, dev.lists, workspace.inputs.answer
        ),
        answer=workspace.inputs.answer,
        sample=sample_of(dev.lists),
        order=dev.lists.order,
        required=required_of(dev.lists),
        totals=dev.before.totals,
    )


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
