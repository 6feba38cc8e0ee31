"""The scores of features on an experiment's lists, each computed once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from rerank.data.lists import NBestLists
from rerank.experiments.steps.fitting import FeatureModels
from rerank.experiments.steps.scoring import ScoringJob, ScoringResult, run_jobs
from rerank.experiments.steps.workspace import Workspace
from rerank.plugins import scoring
from rerank.plugins.plugin import Plugin
from rerank.reranking.scored import Scored, Split
from rerank.runtime.cache import ABSENT, Cache
from rerank.runtime.errors import RerankError

Meanwhile = Callable[[Sequence[Scored]], object]

_SAMPLE_HYPOTHESES = 10_000


@dataclass(frozen=True)
class FeatureScorer:
    workspace: Workspace
    warm_up: bool = False
    """Whether to leave loading a model out of the times, so that those of several sizes compare."""

    @cached_property
    def models(self) -> FeatureModels:
        return FeatureModels(self.workspace.provider, self._sample)

    def columns(self, plugin: Plugin, split: Split) -> scoring.Columns:
        """As in `scored`, for one split."""
        measured = self._job(plugin, [split]).here()
        return scoring.column_names(plugin.label, measured.entries[split]["columns"])

    def scored(self, plugin: Plugin) -> Scored:
        """In this process. Raises PluginError or UnmetNeedError."""
        return self._scored(plugin, self._job(plugin, self.workspace.experiment.splits).here())

    def in_isolation(
        self, plugins: Sequence[Plugin], meanwhile: Meanwhile | None = None
    ) -> list[Scored | RerankError]:
        """Each in a process of its own, as `[bakeoff]` says. An error stands for what it spoilt.

        `meanwhile` is given features that are ready while others are still to come, each once.
        """
        prepare = partial(self._job, splits=self.workspace.experiment.splits)
        settings, ready = self.workspace.experiment.bakeoff, dict[int, Scored]()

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

    def _scored(self, plugin: Plugin, measured: ScoringResult) -> Scored:
        entries = measured.entries
        named = {s: scoring.column_names(plugin.label, e["columns"]) for s, e in entries.items()}
        scored = Scored(
            plugin,
            named,
            entries["dev"]["fit"] + sum(entry["score"] for entry in entries.values()),
            cached=not measured.computed,
            coverage=scoring.coverage(entry["columns"] for entry in entries.values()),
            induced="derivations"
            in self.workspace.provider.plan(self.workspace.splits["dev"].lists, plugin.needs),
        )
        scored.warn_of_faults(self.workspace.splits["dev"], self.workspace.experiment.lists.keep)
        return scored

    def _job(self, plugin: Plugin, splits: Iterable[Split]) -> ScoringJob:
        """Make what a feature needs, unless its scores are cached."""
        for data in self.workspace.splits.values():
            self.workspace.provider.check(
                plugin.needs, data.lists, self.workspace.experiment.training
            )
        model_key, keys, found = self.models.key(plugin), {}, {}
        for split in splits:
            data = self.workspace.splits[split]
            supplied = self.workspace.provider.added_keys(plugin.needs, data.lists)
            inputs = [model_key, data.lists_key, data.lists.groups, supplied]
            key = model_key and Cache.key(*inputs, code=[scoring.score])
            keys[split] = key
            if (
                not self.workspace.refresh
                and (entry := self.workspace.cache.find("scores", key)) is not ABSENT
            ):
                found[split] = entry
        lists = {split: self._lists(plugin, split) for split in keys if split not in found}
        learns = bool(lists) and plugin.learns
        return ScoringJob(
            plugin=plugin,
            cache=self.workspace.cache,
            model_key=model_key,
            keys=keys,
            found=found,
            lists=lists,
            train=self.workspace.provider.training_text(plugin.needs) if learns else None,
            sample=self._sample(plugin) if learns and plugin.file else None,
            refresh=self.workspace.refresh,
            warm_up=self.warm_up,
        )

    def _sample(self, plugin: Plugin) -> NBestLists:
        return next(self._lists(plugin, "dev").batches(_SAMPLE_HYPOTHESES))[1]

    def _lists(self, plugin: Plugin, split: Split) -> NBestLists:
        data = self.workspace.splits[split]
        return self.workspace.provider.lists(plugin.needs, data.lists, split, data.lists_key)
