"""Fitting features and scoring lists with them: here, in child processes, or on a cluster."""

import logging
import os
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.experiments.config.sections import BakeoffSection
from rerank.experiments.steps.fitting import CachedModel
from rerank.plugins import scoring
from rerank.plugins.api import Feature, PluginError, UnmetNeedError
from rerank.plugins.blame import describe
from rerank.plugins.plugin import Plugin
from rerank.reranking.scored import Split
from rerank.runtime import mapped, progress, storage
from rerank.runtime.cache import Cache, CarriedCache
from rerank.runtime.code.live import pickled
from rerank.runtime.errors import RerankError, WorkersDiedError
from rerank.runtime.journal import Keeper
from rerank.runtime.parallel import default_jobs, requested_jobs, thread_count
from rerank.runtime.processes.cluster import Pending, cluster
from rerank.runtime.processes.isolation import Isolated, ResourceLimits, StoppedError

# Each may hold a model, so even a large machine runs only a few of a user's plugins at once.
_MOST_CHILDREN = 4
_MOST_WORDS_HERE = 1_000_000


@dataclass
class ScoringResult:
    entries: dict[Split, dict[str, Any]]
    """Each split's `columns`, and the seconds that `fit` and `score` took."""
    computed: list[str]
    carried: dict[tuple[str, str], Any] = field(default_factory=dict)
    """Entries for a cache that the process could not see."""

    def on_disk(self) -> "ScoringResult":
        """A bake-off holds the scores of all its features to the end."""
        return replace(self, entries=storage.with_large_on_disk(self.entries))


_Meanwhile = Callable[[Mapping[int, ScoringResult | RerankError]], None]


@dataclass(frozen=True, kw_only=True)
class ScoringJob:
    """One feature's work with all that it reads, so that it can run anywhere."""

    plugin: Plugin
    cache: Cache
    model_key: str | None
    keys: dict[Split, str | None]
    found: dict[Split, dict[str, Any]]
    """What is cached; `lists` are the other splits."""
    lists: dict[Split, NBestLists]
    train: Bitext | None
    sample: NBestLists | None
    refresh: bool
    warm_up: bool = False
    """Whether to score one hypothesis first, so that loading a model is not timed."""
    jobs: int | None = field(default_factory=requested_jobs)
    """Carried along, since another process does not inherit it."""

    def here(self) -> ScoringResult:
        entries, before = dict(self.found), len(self.cache.computed)
        if self.lists:
            with default_jobs(self.jobs), self.plugin.loaded() as plugin:
                entries |= self._entries(plugin)
        carried = self.cache.entries if isinstance(self.cache, CarriedCache) else {}
        return ScoringResult(
            {s: entries[s] for s in self.keys}, self.cache.computed[before:], carried
        )

    def _entries(self, plugin: Plugin) -> dict[Split, dict[str, Any]]:
        sample = self.sample
        given = (lambda: self.train), (None if sample is None else lambda: sample)
        fit = CachedModel(plugin, self.model_key, self.cache, *given)
        fitted = cache(partial(fit.feature, self.refresh))

        def score(split: Split) -> dict[str, Any]:
            feature, fit_seconds = fitted()
            mapped.make_room()
            key = self.model_key and Cache.key(self.model_key, code=[scoring.score])
            keeper = Keeper(self.cache, key, self.refresh)
            if self.warm_up:
                _warm_up(plugin, feature, self.lists[split], split, replace(keeper, is_timed=False))
            started = time.perf_counter()
            columns = scoring.score(plugin, feature, self.lists[split], split, keeper=keeper)
            # The time is what the feature costs, whether or not its scores were kept.
            seconds = time.perf_counter() - started + keeper.spared
            return {"columns": columns, "fit": fit_seconds, "score": seconds}

        return {
            split: self.cache.get(
                "scores", key, partial(score, split), f"{plugin.label} {split}", self.refresh
            )
            for split, key in self.keys.items()
            if split in self.lists
        }


def _warm_up(
    plugin: Plugin, feature: Feature, lists: NBestLists, split: Split, keeper: Keeper
) -> None:
    """Warnings are held back, since the whole lists will give them again."""

    def is_no_warning(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    progress.log.addFilter(is_no_warning)
    try:
        scoring.score(plugin, feature, lists.slice(0, 1).top(1), split, keeper=keeper)
    finally:
        progress.log.removeFilter(is_no_warning)


def run_jobs(
    plugins: Sequence[Plugin],
    prepare: Callable[[Plugin], ScoringJob],
    settings: BakeoffSection,
    meanwhile: _Meanwhile = lambda _: None,
) -> list[ScoringResult | RerankError]:
    """A result for each plugin, or the error that is its own fault or its unmet need.

    `meanwhile` is given the results so far, by place, whenever no plugin is using this machine.
    """
    remote = cluster()
    before = remote.given_up if remote else 0
    results = _run_jobs(plugins, prepare, settings, meanwhile)
    # A worker takes all its tasks with it, so of several that were given up, any may be innocent.
    is_in_doubt = remote is not None and remote.given_up - before > 1
    for index, plugin in enumerate(plugins):
        if is_in_doubt and isinstance(results[index], WorkersDiedError):
            progress.log.info("Running %s by itself, as its workers died.", plugin.label)
            [results[index]] = _run_jobs([plugin], prepare, settings, lambda _: None)
        if isinstance(error := results[index], WorkersDiedError):
            results[index] = PluginError(f"{plugin.label} was given up: {error}", *plugin.place())
    return results


def _run_jobs(
    plugins: Sequence[Plugin],
    prepare: Callable[[Plugin], ScoringJob],
    settings: BakeoffSection,
    meanwhile: _Meanwhile,
) -> list[ScoringResult | RerankError]:
    results: dict[int, ScoringResult | RerankError] = {}
    running: deque[tuple[int, ScoringJob, Pending[Any]]] = deque()
    remote = cluster()
    room = len(plugins) if remote else min(thread_count(), _MOST_CHILDREN)

    def collect(leave: int) -> None:
        """Take the results that there are, and wait until only `leave` are still to come."""
        while True:
            for item in [item for item in running if item[2].done()]:
                results[item[0]] = _collected(*item[1:], is_remote=remote is not None)
                running.remove(item)
            if len(running) <= leave:
                return
            if remote:
                meanwhile(results)
            time.sleep(0.005)

    try:
        # Slow ones go last, so that the others' rows need not wait. A cluster runs all at once.
        for index, plugin in sorted(enumerate(plugins), key=lambda p: not remote and p[1].is_slow):
            is_installed = plugin.is_installed
            # An installed feature uses every thread, so locally it runs alone.
            is_alone, limits = is_installed and not remote, settings.limits(is_installed)
            collect(0 if is_alone else room - 1)
            if not running and not remote:
                meanwhile(results)
            try:
                work = prepare(plugin)
                if not work.lists or limits is None or (not remote and _is_light(work, settings)):
                    results[index] = work.here().on_disk()
                elif remote:
                    running.append((index, work, remote.submit(_OnWorker.of(work, limits))))
                else:
                    mapped.make_room()
                    running.append((index, work, Isolated(work.here, limits)))
            except (PluginError, UnmetNeedError) as error:
                results[index] = error
            collect(0 if is_alone else room)
        collect(0)
    finally:
        for _, _, pending in running:
            pending.cancel()
    return [results[index] for index in range(len(plugins))]


def _is_light(work: ScoringJob, settings: BakeoffSection) -> bool:
    """Whether it is ours, and less work than starting a process and loading kernels there."""
    plugin, words = (
        work.plugin,
        sum(len(each.hypotheses.ids.values) for each in work.lists.values()),
    )
    is_ours = plugin.definition.__module__.startswith("rerank.features.")
    has_limit = settings.time_limit or settings.memory_limit
    is_plain = plugin.runs_by_default and not (plugin.learns or plugin.is_slow or has_limit)
    return is_ours and is_plain and words <= _MOST_WORDS_HERE


def _collected(
    work: ScoringJob, pending: Pending[Any], is_remote: bool
) -> ScoringResult | RerankError:
    try:
        outcome = pending.result()
        if is_remote:
            outcome, shown = outcome
            for message in shown:
                progress.Replay()(*message)
            if isinstance(outcome, Exception):
                raise outcome
    except StoppedError as error:
        return PluginError(f"{work.plugin.label} {error}", *work.plugin.place())
    except (PluginError, UnmetNeedError, WorkersDiedError) as error:
        return error
    except RerankError:
        raise
    except Exception as error:  # The plugin may have changed anything in its process.
        cause = f"{work.plugin.label} failed in its process: {describe(error)}"
        failure = PluginError(cause, *work.plugin.place())
        failure.__cause__ = error
        return failure
    measured: ScoringResult = outcome
    work.cache.computed += measured.computed
    for (step, key), entry in measured.carried.items():
        if any(label.startswith(step) for label in measured.computed):
            work.cache.put(step, key, entry)
    return replace(measured, entries=work.found | measured.entries, carried={}).on_disk()


@dataclass(frozen=True)
class _OnWorker:
    """A worker never unpickles a plugin: only its child does, within the limits."""

    work: ScoringJob
    plugin: bytes
    limits: ResourceLimits
    folder: Path
    level: int

    @classmethod
    def of(cls, work: ScoringJob, limits: ResourceLimits) -> "_OnWorker":
        carried = CarriedCache()
        if not work.refresh:
            carried.put("model", work.model_key, work.cache.find("model", work.model_key))
        keys = {split: work.keys[split] for split in work.lists}
        bare: Any = None
        sent = replace(work, plugin=bare, cache=carried, keys=keys, found={})
        with work.plugin.blamed("to be sent to a worker"):
            plugin = pickled(work.plugin, work.plugin.scoring_code())
        return cls(sent, plugin, limits, Path.cwd(), progress.log.getEffectiveLevel())

    def __call__(self) -> tuple[ScoringResult | Exception, list[tuple[Any, ...]]]:
        from rerank.runtime.processes.dask_cluster import worker_threads

        shown: list[tuple[Any, ...]] = []

        def listen(*message: Any) -> None:
            if message[0] in ("print", "log"):
                shown.append(message)

        run = partial(self._in_child, worker_threads())
        try:
            # A worker's other threads may hold locks that a fork would never see released.
            return Isolated(run, self.limits, fork=False, listener=listen).result(), shown
        except Exception as error:
            return error, shown

    def _in_child(self, threads: int) -> ScoringResult:
        progress.log.setLevel(self.level)
        with suppress(OSError):
            os.chdir(self.folder)
        try:
            plugin = pickle.loads(self.plugin)
        except Exception as error:
            cause = f"cannot be loaded on the worker ({sys.executable}): {error!r}"
            raise ChildProcessError(cause) from None
        return replace(self.work, plugin=plugin, jobs=self.work.jobs or threads).here()
