"""An experiment's lists, metric statistics, oracle and feature scores, each computed once."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.experiments.config.experiment import Experiment, Split
from rerank.experiments.config.inputs import SPLITS, Inputs
from rerank.experiments.steps.fitting import FeatureModels
from rerank.experiments.steps.provider import ExperimentProvider
from rerank.experiments.steps.scoring import ScoringJob, ScoringResult, run_jobs
from rerank.formats.reader import list_format, read_with_references, reader_of
from rerank.metrics.given import GivenScores
from rerank.metrics.mean import for_lists
from rerank.oracles import oracle_rows
from rerank.plugins import scoring
from rerank.plugins.api import Feature
from rerank.plugins.plugin import Plugin
from rerank.runtime import storage
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.cache import ABSENT, Cache
from rerank.runtime.errors import RerankError, some
from rerank.runtime.files import PathLike, file_hash, make_folder
from rerank.runtime.progress import log

if TYPE_CHECKING:
    from rerank.experiments.system.baseline import Baseline

_SAMPLE_HYPOTHESES = 10_000


@dataclass(frozen=True, eq=False)
class SplitData:
    lists: NBestLists
    references: References
    statistics: Array
    lists_key: str
    statistics_key: str


@dataclass(frozen=True, eq=False)
class Scored:
    """A feature's columns on both splits, under the names that weights use."""

    plugin: Plugin
    columns: dict[Split, scoring.Columns]
    seconds: float
    """What fitting and scoring took when they were computed."""
    cached: bool
    coverage: float | None = None
    """The share of hypotheses scored without a fallback, if the feature has one."""
    induced: bool = False
    """Whether its derivations were induced from word alignments."""
    column: str | None = None
    """The one of the plugin's columns that it has, if it stands for no more."""

    @property
    def label(self) -> str:
        return self.plugin.label if self.column is None else f"{self.plugin.label}.{self.column}"

    def singly(self) -> list["Scored"]:
        """Each of its columns by itself."""
        if len(self.columns["dev"]) < 2:
            return [self]
        return [
            replace(
                self,
                columns={
                    s: {n: split_columns[n] for n in split_columns.keys() & {name}}
                    for s, split_columns in self.columns.items()
                },
                column=name.removeprefix(f"+{self.plugin.label}."),
            )
            for name in self.columns["dev"]
        ]

    @cached_property
    def dev_key(self) -> str:
        """By value, so that an edit which changes no score retunes nothing."""
        return storage.digest(self.columns["dev"])


class Workspace:
    def __init__(self, experiment: Experiment | PathLike, refresh: bool = False) -> None:
        """With `refresh`, features are fitted and scored again even if they are cached."""
        if not isinstance(experiment, Experiment):
            experiment = Experiment.load(experiment)
        self.experiment, self._refresh = experiment, refresh
        self.inputs = Inputs(experiment)
        self.metric = self.inputs.metric
        self.folder = experiment.work_folder
        try:
            make_folder(self.folder)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            cause = f"cannot write the work folder: {error.strerror}; choose another with --work"
            raise RerankError(cause, self.folder) from None
        self.cache = self.inputs.cache
        self.provider = ExperimentProvider(self.inputs)
        self._models = FeatureModels(self.provider, self._sample)

    @cached_property
    def baseline(self) -> "Baseline":
        from rerank.experiments.system.baseline import Baseline

        return Baseline(self.inputs, self.provider, FeatureModels(self.provider))

    @cached_property
    def splits(self) -> dict[Split, SplitData]:
        splits = {split: self._load(split) for split in self.experiment.splits}
        if "test" not in splits:
            return splits
        dev, test = (set(splits[split].lists.all_names) for split in SPLITS)
        if (dev or test) and not dev & test:
            named = (some(splits[split].lists.all_names) or "none" for split in SPLITS)
            cause = "dev's features are {} and test's {}".format(*named)
            raise self.experiment.error(f"{cause}; both must come from one system", "test", "nbest")
        if (splits["dev"].lists.scores is None) != (splits["test"].lists.scores is None):
            raise self.experiment.error("only one split's lists have totals", "test", "nbest")
        for column in ("alignments", "phrases", "derivations"):
            having = [split for split in SPLITS if getattr(splits[split].lists, column) is not None]
            if len(having) == 1:
                log.warning(
                    "only the %s lists have %s; ignoring them, so that both are alike",
                    *having,
                    column,
                )
                data = splits[having[0]]
                none: dict[str, Any] = {column: None}
                lists, key = replace(data.lists, **none), Cache.key(data.lists_key, column)
                splits[having[0]] = replace(data, lists=lists, lists_key=key)
        for split, other in zip(SPLITS, (test, dev), strict=True):
            if alone := [name for name in splits[split].lists.names if name not in other]:
                log.warning("only the %s lists have %s, which is 0 elsewhere", split, some(alone))
        return splits

    def first_best(self, split: Split) -> float:
        """The score of the lists in the order that they came in."""
        data = self.splits[split]
        return self.metric.score_rows(data.statistics, data.lists.offsets[:-1])

    def oracle(self, split: Split) -> float:
        return self.metric.score_rows(self.splits[split].statistics, self.oracle_rows(split))

    def oracle_rows(self, split: Split) -> Array:
        data = self.splits[split]
        key = Cache.key(data.statistics_key, "rows", code=[oracle_rows])
        search = partial(oracle_rows, self.metric, data.statistics, data.lists.offsets)
        return self.cache.get("oracle", key, search, split)

    def columns(self, plugin: Plugin, split: Split) -> scoring.Columns:
        """As in `scored`, for one split."""
        measured = self._job(plugin, [split]).here()
        return scoring.column_names(plugin.label, measured.entries[split]["columns"])

    def scored(self, plugin: Plugin) -> Scored:
        """In this process. Raises PluginError or UnmetNeedError."""
        return self._scored(plugin, self._job(plugin, self.experiment.splits).here())

    def scored_in_isolation(self, plugins: Sequence[Plugin]) -> list[Scored | RerankError]:
        """Each in a process of its own, as `[bakeoff]` says. An error stands for what it spoilt."""
        prepare = partial(self._job, splits=self.experiment.splits)
        results = run_jobs(plugins, prepare, self.experiment.bakeoff)
        return [
            self._scored(plugin, result) if isinstance(result, ScoringResult) else result
            for plugin, result in zip(plugins, results, strict=True)
        ]

    def fitted(self, plugin: Plugin) -> Feature:
        return self._models.fitted(plugin)

    def model(self, plugin: Plugin) -> dict[str, Any] | None:
        """What to save so that a feature can be had again: its `state`, or else its `train`."""
        return self._models.saved(plugin)

    def _scored(self, plugin: Plugin, measured: ScoringResult) -> Scored:
        entries = measured.entries
        named = {s: scoring.column_names(plugin.label, e["columns"]) for s, e in entries.items()}
        for name, values in scoring.dense_columns(named["dev"]).items():
            scoring.warn_if_lopsided(name, values, self.splits["dev"].lists.offsets)
        return Scored(
            plugin,
            named,
            entries["dev"]["fit"] + sum(entry["score"] for entry in entries.values()),
            cached=not measured.computed,
            coverage=scoring.coverage(entry["columns"] for entry in entries.values()),
            induced="derivations" in self.provider.plan(self.splits["dev"].lists, plugin.needs),
        )

    def _job(self, plugin: Plugin, splits: Iterable[Split]) -> ScoringJob:
        """Make what a feature needs, unless its scores are cached."""
        for data in self.splits.values():
            self.provider.check(plugin.needs, data.lists)
        model_key, keys, found = self._models.key(plugin), {}, {}
        for split in splits:
            data = self.splits[split]
            supplied = self.provider.added_keys(plugin.needs, data.lists)
            key = model_key and Cache.key(model_key, data.lists_key, supplied, code=[scoring.score])
            keys[split] = key
            if not self._refresh and (entry := self.cache.find("scores", key)) is not ABSENT:
                found[split] = entry
        lists = {split: self._lists(plugin, split) for split in keys if split not in found}
        learns = bool(lists) and plugin.learns
        return ScoringJob(
            plugin=plugin,
            cache=self.cache,
            model_key=model_key,
            keys=keys,
            found=found,
            lists=lists,
            train=self.provider.training_text(plugin.needs) if learns else None,
            sample=self._sample(plugin) if learns and plugin.file else None,
            refresh=self._refresh,
        )

    def _sample(self, plugin: Plugin) -> NBestLists:
        return next(self._lists(plugin, "dev").batches(_SAMPLE_HYPOTHESES))[1]

    def _lists(self, plugin: Plugin, split: Split) -> NBestLists:
        data = self.splits[split]
        return self.provider.lists(plugin.needs, data.lists, split, data.lists_key)

    def _load(self, split: Split) -> SplitData:
        key, lists, references = self._read(split)
        metric = self.metric
        if scores := self.experiment.split(split).metric_scores:
            if not isinstance(metric, GivenScores):
                log.info("[%s] metric_scores is not used, as the metric is %s", split, metric.name)
            else:
                metric = metric.reading(scores)
        elif isinstance(metric, GivenScores) and (self.experiment.test or not metric.file):
            raise self.experiment.error(f"the metric needs metric_scores in [{split}]", split)
        metric.warn_of_mismatches(lists.sample_texts(), references)
        statistics_key = Cache.key(
            key, references, metric, metric.signature(references), code=[type(metric), for_lists]
        )
        statistics = self.cache.get(
            "statistics",
            statistics_key,
            lambda: for_lists(metric, lists).statistics(lists, references),
            split,
        )
        return SplitData(lists, references, frozen(statistics), key, statistics_key)

    def _read(self, split: Split) -> tuple[str, NBestLists, References]:
        """The lists with their source, under their key, and their references."""
        if (path := self.experiment.split(split).nbest) is None:
            key, lists = self.baseline.lists_key(split), self.baseline.lists(split)
            return key, lists, self.inputs.references(split)
        reading, companions = self.experiment.reading(split), self.inputs.companions[split]
        settings = [file_hash(v) if isinstance(v, Path) else v for v in vars(reading).values()]
        counts = companions.counts and (companions.counts.start, companions.counts.stop)
        key = Cache.key(file_hash(path), settings, counts or None, code=[read_with_references])
        format = self.cache.note(key, partial(list_format, path, reading))
        key = Cache.key(key, code=[reader_of(format)])
        lists, inside = self.cache.get(
            "lists",
            None if storage.is_stored(path) else key,
            lambda: read_with_references(path, reading, companions.counts),
            split,
        )
        key = self.cache.by_content(key, lambda: lists)
        # The experiment's own annotators serve both splits, and the saved reranker.
        lists = replace(lists, syntax=None, source_syntax=None)
        if (source := companions.source(len(lists))) is not None:
            key, lists = Cache.key(key, source), lists.with_source(source)
        return key, lists, companions.references(len(lists), inside)
