"""Running a recorded run again, from its own code and settings, and comparing the numbers."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rerank.experiments.compare.evaluator import Evaluator
from rerank.experiments.compare.expanded import ExpandedEvaluator
from rerank.experiments.compare.features import finder, required, score_features
from rerank.experiments.compare.outcomes import Outcome
from rerank.experiments.compare.tables import delta_columns, record_of, score_columns
from rerank.experiments.config.experiment import Experiment, as_experiment, was_tried_as_list
from rerank.experiments.runs.record import PluginRecord, Run
from rerank.experiments.runs.recording import board_of, plugin_hash, ranks_of, versions
from rerank.experiments.runs.store import RunStore
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins.migration import migrated
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Item, load
from rerank.reranking.contest import Contest
from rerank.reranking.scored import Scored
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike, file_hash
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.cluster import using
from rerank.runtime.sheets import Column, Sheet, Tabular
from rerank.tuning import Ranker


@dataclass(frozen=True, kw_only=True)
class Repeated(Tabular):
    """What `repeat_run` found."""

    run: str
    """The run's id."""
    feature: str
    """The run's feature or combination."""
    same: bool
    """Whether the run and its baseline made every choice again, with the same scores."""
    changed: int
    """The number of dev and test sentences on which either chose differently."""
    recorded: Outcome
    """The scores in the record."""
    repeated: Outcome
    """The scores now."""
    cross_validated: bool
    """Whether there is only one set of lists, so that test scores are cross-validated."""
    differences: list[str]
    """What has changed since the run, in versions and code."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def sheet(self) -> Sheet:
        records = [record_of("recorded", self.recorded), record_of("repeated", self.repeated)]
        columns = [Column.text("feature", self.feature), *score_columns(records, self)]
        verdict = f"Run {self.run} repeats: every choice and score is the same."
        if not self.same:
            verdict = f"Run {self.run} does NOT repeat: {counted(self.changed, 'choice')} changed."
        return Sheet([*columns, *delta_columns()], records, [verdict, *self.differences])

    def __str__(self) -> str:
        return self.sheet().text()


@checked
@takes_jobs
def repeat_run(
    experiment: Experiment | PathLike,
    run_id: str,
    *,
    live: Sequence[Any] = (),
    jobs: int | None = None,
    scheduler: Any = None,
) -> Repeated:
    """Fit, score and tune a recorded run again without the cache, and compare the results.

    This runs the plugin code in the record, so repeat only runs whose authors you trust.

    Args:
        experiment: The experiment, its file, or a list that stood in for one. It supplies the data
            files, which are matched to the record by their hashes.
        run_id: The run's id, or enough of its start to tell it from the others.
        live: The features and any ranker that had no file, such as those defined in a notebook.
        jobs: The number of threads; by default, one for each core.
        scheduler: The address of a Dask scheduler, or a Dask client, to run the work on.

    Example:
        >>> from rerank.experiments import repeat_run, try_features
        >>> run_id = try_features("rerank-demo", ["length"]).rows[0].run
        >>> repeat_run("rerank-demo", run_id).same
        True
    """
    if not isinstance(experiment, Experiment) and was_tried_as_list(Path(experiment)):
        experiment = Experiment.of_lists(experiment, ())
    today = as_experiment(experiment)
    run = RunStore(today.work_folder).get(run_id)
    if run.status != "ok":
        raise RerankError(f"run {run.id} failed, so it has no numbers to repeat: {run.reason}")
    rankers = [item for item in live if isinstance(item, Ranker)]
    ranker = next((item for item in rankers if type(item).__name__ == run.optimizer), None)
    workspace = Workspace(_as_recorded(run, today, ranker), refresh=True)
    records = run.candidates or run.plugins
    with ExitStack() as stack:
        # Columns of one plugin have a record each.
        names = [record.model_dump_json(exclude={"column"}) for record in records]
        wholes = dict(zip(names, records, strict=True))
        items = [_restored(entry, workspace.experiment, live, stack) for entry in wholes.values()]
        stack.enter_context(using(scheduler))
        if board_of(workspace, run.signature) != run.board:
            raise today.error(f"the lists or the metric are no longer those of run {run.id}")
        lists = (run.expansion and workspace.expanded) or workspace
        found = dict(zip(wholes, map(required, score_features(lists, items)), strict=True))
        scored = [
            _part(found[name], entry.column) for name, entry in zip(names, records, strict=True)
        ]
        plain = Evaluator(workspace, run.seed, run.outcome.cv is not None, retune=True)
        evaluator = plain if lists is workspace else ExpandedEvaluator(plain, lists)
        chosen = [scored[records.index(record)] for record in run.plugins if record in records]
        if run.model:
            contest = Contest(evaluator.selector, scored)
            evaluated = evaluator.evaluate_entry(contest, contest.entry(run.model, chosen))
        elif run.candidates:
            evaluated = evaluator.evaluate_selection(chosen, scored)
        else:
            evaluated = evaluator.evaluate(chosen)
        pairs = [
            (ranks_of(evaluator, evaluated.choices), run.choices),
            (ranks_of(plain, plain.baseline.choices), run.baseline_choices),
        ]
    changed = {
        (split, sentence)
        for again, recorded in pairs
        for split, runs in again.items()
        for new, old in zip(runs, recorded[split], strict=False)
        for sentence in range(len(old))
        if new[sentence] != old[sentence]
    }
    scores = [(item.dev, item.test, item.delta) for item in (evaluated.outcome, run.outcome)]
    is_close = all(abs((a or 0) - (b or 0)) < 1e-6 for a, b in zip(*scores, strict=True))
    is_expanded_otherwise = bool(run.expansion) and board_of(lists) != run.expansion
    return Repeated(
        run=run.id,
        feature=run.feature,
        same=is_close and not changed,
        changed=len(changed),
        recorded=run.outcome,
        repeated=evaluated.outcome,
        cross_validated=run.cross_validated,
        differences=_differences(run, versions() | workspace.maker.versions(), records, scored)
        + ["The metric's code may not be as it was."] * (board_of(workspace) != run.board)
        + ["The expanded lists are not as they were."] * is_expanded_otherwise,
    )


def recalled(lists: PathLike, run_id: str = "", work: Path | None = None) -> Experiment:
    """The experiment that a list stood in for, in one of its runs or else in the latest."""
    today = Experiment.of_lists(lists, ())
    today = today.model_copy(update={"work": work}) if work else today
    store = RunStore(today.work_folder)
    if not (runs := [store.get(run_id)] if run_id else store.runs()):
        raise RerankError("nothing has been tried on this list; see `rerank bakeoff`", lists)
    return _as_recorded(runs[-1], today, None)


def _as_recorded(run: Run, today: Experiment, ranker: Ranker | None) -> Experiment:
    folder, known = today.path.parent, {}
    for path in today.files():
        with suppress(RerankError):  # A list stands in for an experiment file that is not there.
            known[file_hash(path)] = path

    def found(value: Any) -> Any:
        if isinstance(value, dict) and value.keys() == {"path", "sha256"}:
            path = known.get(value["sha256"], folder / str(value["path"]))
            if not path.exists() or file_hash(path) != value["sha256"]:
                state = "has changed since" if path.exists() else "is missing, but was used in"
                raise RerankError(f"the file {state} run {run.id}", path)
            return path.absolute()
        if isinstance(value, dict):
            return {key: found(item) for key, item in value.items()}
        return list(map(found, value)) if isinstance(value, list) else value

    settings = found(run.settings)
    if ranker:
        settings["tuning"]["optimizer"] = None
    try:
        experiment = today.with_settings(settings).with_ranker(ranker)
    except ValidationError as failure:
        error = failure.errors()[0]
        where = ".".join(map(str, error["loc"]))
        raise RerankError(f"run {run.id} cannot be set up: {where}: {error['msg']}") from None
    if experiment.generate:
        commit = run.versions.get(experiment.generate.model)
        experiment = experiment.overriding("generate", revision=commit)
    limits = today.bakeoff.model_dump(include={"isolate", "time_limit", "memory_limit"})
    if run.before is None:  # Those releases retuned everything, and took any list as ranked.
        experiment = experiment.overriding("tuning", retune="always").overriding(
            "lists", order="ranked"
        )
        if "|tok:13a" in run.signature:
            experiment = experiment.overriding("metric", tokenize="13a")
    # The first release had no such settings: it tuned on all of dev, and selected greedily.
    experiment = experiment.overriding("tuning", resamples=run.resamples)
    return experiment.overriding("bakeoff", selection=run.selection, **limits)


def _restored(
    record: PluginRecord, experiment: Experiment, live: Sequence[Any], stack: ExitStack
) -> Item:
    folder = experiment.path.parent
    if record.origin == "live":
        plugins = (p for item in live if not isinstance(item, Ranker) for p in load(item))
        given = [plugin.definition for plugin in plugins if plugin.name == record.name]
        if not given:
            cause = f"'{record.name}' had no file: pass it to repeat_run as `live`"
            raise RerankError(f"{cause}; `rerank runs show` has its source")
        return Plugin(
            given[0], record.settings, folder / record.folder, pinned=dict(record.versions)
        )
    bundle = record.bundle(folder)
    use = str(stack.enter_context(migrated(bundle).opened())) if bundle else record.name
    spec = use, record.name, record.settings
    item = finder(experiment, None)(spec, folder / record.folder)[0]
    if isinstance(item, Plugin):
        item.pinned.update(record.versions)
    return item


def _part(whole: Scored, column: str | None) -> Scored:
    for item in [whole, *whole.singly()]:
        if item.column == column:
            return item
    raise RerankError(f"{whole.label} no longer has the column '{column}'")


def _differences(
    run: Run, now: dict[str, str], records: Sequence[PluginRecord], scored: Sequence[Scored]
) -> list[str]:
    notes = [
        f"{name} was {version} and is {now.get(name, 'not installed')}."
        for name, version in run.versions.items()
        if now.get(name) != version
    ]
    return notes + [
        f"The code of {record.name}, or a file that it reads, is not as it was."
        for record, item in zip(records, scored, strict=True)
        if plugin_hash(item.plugin) != record.hash
    ]
