"""An experiment's lists, metric statistics, oracle and feature scores, each computed once."""

import copy
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from rerank.data.lists import NEW, NBestLists
from rerank.experiments.config.experiment import Experiment, Split
from rerank.experiments.config.inputs import Inputs
from rerank.experiments.steps.fitting import FeatureModels
from rerank.experiments.steps.provider import ExperimentProvider
from rerank.experiments.steps.scoring import ScoringJob, ScoringResult, run_jobs
from rerank.experiments.steps.splits import SplitData, expanded_split, load_splits
from rerank.metrics.given import GivenScores
from rerank.metrics.leaks import find_leaks
from rerank.oracles import oracle_rows
from rerank.plugins import scoring
from rerank.plugins.api import Feature
from rerank.plugins.plugin import Plugin
from rerank.runtime import storage
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.cache import ABSENT, Cache
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, make_folder
from rerank.runtime.progress import log

if TYPE_CHECKING:
    from rerank.expansion import Expander
    from rerank.experiments.steps.generation import Generating
    from rerank.experiments.system.baseline import Baseline

_SAMPLE_HYPOTHESES = 10_000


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
    reseeded: Sequence["Scored"] = ()
    """The same columns, from the feature as trained from further seeds."""

    @property
    def label(self) -> str:
        return self.plugin.label if self.column is None else f"{self.plugin.label}.{self.column}"

    def singly(self) -> list["Scored"]:
        """Each of its columns by itself."""
        if len(self.columns["dev"]) < 2:
            return [self]
        return [self._only(name) for name in self.columns["dev"]]

    def from_seed(self, number: int) -> "Scored":
        """Its seeds take turns."""
        return [self, *self.reseeded][number % (1 + len(self.reseeded))]

    def taking(self, rows: Mapping[Split, Array]) -> "Scored":
        """For `Workspace.narrowed`."""
        columns = {s: {n: v.take(rows[s]) for n, v in c.items()} for s, c in self.columns.items()}
        return replace(self, columns=columns, reseeded=[r.taking(rows) for r in self.reseeded])

    def _only(self, name: str) -> "Scored":
        return replace(
            self,
            columns={s: {n: c[n] for n in c.keys() & {name}} for s, c in self.columns.items()},
            column=name.removeprefix(f"+{self.plugin.label}."),
            reseeded=[other._only(name) for other in self.reseeded],
        )

    @cached_property
    def dev_key(self) -> str:
        """By value, so that an edit which changes no score retunes nothing."""
        return storage.digest(self.columns["dev"])


Meanwhile = Callable[[Sequence[Scored]], object]


class Workspace:
    def __init__(self, experiment: Experiment | PathLike, refresh: bool = False) -> None:
        """With `refresh`, features are fitted and scored again even if they are cached."""
        if not isinstance(experiment, Experiment):
            experiment = Experiment.load(experiment)
        self.experiment, self._refresh, self._warm_up = experiment, refresh, False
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
        return load_splits(self.inputs, self._decoded)

    def narrowed(self, rows: Mapping[Split, Array]) -> "Workspace":
        """The same experiment and cache, on only these rows of each split's lists."""
        other = copy.copy(self)
        other.splits = {split: _taken(data, rows[split]) for split, data in self.splits.items()}
        other._warm_up = True  # The times of several sizes are to be compared.
        return other

    @cached_property
    def expander(self) -> "Expander | None":
        """What `expand` under `[lists]` asks for. Its columns are those that dev's lists get."""
        if (count := self.experiment.lists.new_candidates) is None:
            return None
        from rerank.expansion import Expander

        if isinstance(self.metric, GivenScores):
            cause = "new candidates have no scores in the metric's file, so expand cannot be judged"
            raise self.experiment.error(cause, "lists", "expand")
        if NEW in (dev := self.splits["dev"].lists).all_names:
            raise self.experiment.error("these lists are expanded already", "lists", "expand")
        return Expander(count, bool(getattr(self.metric, "lowercase", False))).fitted_to(dev)

    @cached_property
    def expanded(self) -> "Workspace | None":
        """The same experiment and cache, on the lists that `expander` makes."""
        if (expander := self.expander) is None:
            return None
        other = copy.copy(self)
        other.splits = {
            split: expanded_split(self.inputs, split, data, expander)
            for split, data in self.splits.items()
        }
        return other

    def versions(self) -> dict[str, str]:
        """The commit of the model that generates the lists, if it is from the hub."""
        return self._generating.versions() if self._generating else {}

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

    def scored_in_isolation(
        self, plugins: Sequence[Plugin], meanwhile: Meanwhile | None = None
    ) -> list[Scored | RerankError]:
        """Each in a process of its own, as `[bakeoff]` says. An error stands for what it spoilt.

        `meanwhile` is given features that are ready while others are still to come, each once.
        """
        prepare = partial(self._job, splits=self.experiment.splits)
        settings, ready = self.experiment.bakeoff, dict[int, Scored]()

        def further_seeds(plugin: Plugin) -> list[Plugin]:
            if (seed := plugin.seed) is None:
                return []
            return list(map(plugin.with_seed, range(seed + 1, seed + settings.feature_seeds)))

        def pass_on(results: Mapping[int, ScoringResult | RerankError]) -> None:
            new = {
                n: self._scored(plugins[n], result)
                for n, result in results.items()
                if n not in ready
                and isinstance(result, ScoringResult)
                and not further_seeds(plugins[n])
            }
            ready.update(new)
            if new and meanwhile:
                meanwhile(list(new.values()))

        def completed(plugin: Plugin, first: ScoringResult | RerankError) -> Scored | RerankError:
            others = further_seeds(plugin) if isinstance(first, ScoringResult) else []
            results = [first, *run_jobs(others, prepare, settings)]
            every = [self._scored(plugin, r) for r in results if isinstance(r, ScoringResult)]
            errors = [result for result in results if isinstance(result, RerankError)]
            return errors[0] if errors else replace(every[0], reseeded=every[1:])

        firsts = run_jobs(plugins, prepare, settings, pass_on)
        return [ready.get(n) or completed(plugins[n], first) for n, first in enumerate(firsts)]

    def fitted(self, plugin: Plugin) -> Feature:
        return self._models.fitted(plugin)

    def model(self, plugin: Plugin) -> dict[str, Any] | None:
        """What to save so that a feature can be had again: its `state`, or else its `train`."""
        return self._models.saved(plugin)

    def _scored(self, plugin: Plugin, measured: ScoringResult) -> Scored:
        entries = measured.entries
        named = {s: scoring.column_names(plugin.label, e["columns"]) for s, e in entries.items()}
        dev, dense = self.splits["dev"], scoring.dense_columns(named["dev"])
        for name, values in dense.items():
            scoring.warn_if_lopsided(name, values, dev.lists.offsets)
        unprefixed = {name[1:]: values for name, values in dense.items()}
        for leak in find_leaks(unprefixed, dev.lists, self.metric, dev.statistics):
            if leak.is_certain and leak.column not in self.experiment.lists.keep:
                log.warning("%s; if it has seen the references, its gain is not real", leak)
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
            warm_up=self._warm_up,
        )

    def _sample(self, plugin: Plugin) -> NBestLists:
        return next(self._lists(plugin, "dev").batches(_SAMPLE_HYPOTHESES))[1]

    def _lists(self, plugin: Plugin, split: Split) -> NBestLists:
        data = self.splits[split]
        return self.provider.lists(plugin.needs, data.lists, split, data.lists_key)

    def _decoded(self, split: Split) -> tuple[str, NBestLists]:
        if (generating := self._generating) is None:
            return self.baseline.lists_key(split), self.baseline.lists(split)
        source = self.inputs.companions[split].texts[-1]
        try:
            lists = generating.lists(source.lines)
        except RerankError as error:
            raise self.experiment.error(str(error), "generate") from None
        lists = replace(lists, ids=tuple(source.ids) if source.ids else None)
        return storage.digest(lists), lists

    @cached_property
    def _generating(self) -> "Generating | None":
        if self.experiment.generate is None:
            return None
        from rerank.experiments.steps.generation import Generating

        return Generating(self.experiment.generate, self.experiment.path.parent, self.cache)


def _taken(data: SplitData, rows: Array) -> SplitData:
    if len(rows) == len(data.statistics):
        return data
    return replace(
        data,
        lists=data.lists.take(rows),
        statistics=frozen(data.statistics[rows]),
        lists_key=Cache.key(data.lists_key, rows),
        statistics_key=Cache.key(data.statistics_key, rows),
    )
