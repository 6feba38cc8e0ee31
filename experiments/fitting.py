"""Features' trained models, each fitted once. Lists and the decoder's search share them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rerank.bitext import Bitext
from rerank.cache import ABSENT, Cache
from rerank.experiments.supplier import Supplier
from rerank.lists import NBestLists
from rerank.parallel import default_jobs
from rerank.plugins import models
from rerank.plugins.api import Feature
from rerank.plugins.live import live_hash
from rerank.plugins.plugin import Plugin


@dataclass
class Fitting:
    supplier: Supplier
    cache: Cache
    jobs: int | None
    sample: Callable[[Plugin], NBestLists] | None = None
    """Gives lists on which to confirm that the stored model of a user's plugin is all of it."""

    def key(self, plugin: Plugin) -> str | None:
        own = plugin.key()
        train = self.supplier.training_key(plugin.needs) if plugin.learns else None
        return None if own is None else Cache.key(own, train, code=[models.fit])

    def fitted(self, plugin: Plugin, refresh: bool = False) -> tuple[Feature, float]:
        """A fitted feature, and the seconds that fitting took."""
        with plugin.loaded() as loaded:
            return self._fit(loaded, self.key(plugin)).feature(refresh)

    def saved(self, plugin: Plugin) -> dict[str, Any] | None:
        """What to save so that a feature can be had again: its `state`, or else its `train`."""
        if not plugin.learns:
            return None
        if (model := self.cache.find("model", key := self.key(plugin))) is ABSENT:
            with plugin.loaded() as loaded:
                model = self._fit(loaded, key).model(refresh=False)[0]
        if model["state"] is None:
            return {"train": self.supplier.training_text(plugin.needs)}
        return {"state": model["state"]}

    def _fit(self, plugin: Plugin, key: str | None) -> "Fit":
        train = partial(self.supplier.training_text, plugin.needs)
        sample = partial(self.sample, plugin) if self.sample else None
        return Fit(plugin, key, self.cache, self.jobs, train, sample)


@dataclass
class Fit:
    """One feature's model, under `key` in the cache."""

    plugin: Plugin
    key: str | None
    cache: Cache
    jobs: int | None
    train: Callable[[], Bitext | None]
    sample: Callable[[], NBestLists] | None

    def feature(self, refresh: bool) -> tuple[Feature, float]:
        if not self.plugin.learns:
            return self.plugin.create(), 0.0
        model, feature = self.model(refresh)
        if feature is not None:
            return feature, model["seconds"]
        if model["state"] is None:
            with default_jobs(self.jobs):
                return models.fit(self.plugin, self.train()), model["seconds"]
        return models.restore(self.plugin, model["state"]), model["seconds"]

    def model(self, refresh: bool) -> tuple[dict[str, Any], Feature | None]:
        """The cache's entry, and the feature itself if it was fitted just now."""
        plugin, feature = self.plugin, None

        def fit() -> dict[str, Any]:
            nonlocal feature
            before = plugin.code or live_hash(plugin.definition)
            train, started = self.train(), time.perf_counter()
            with default_jobs(self.jobs):
                feature = models.fit(plugin, train)
                seconds = time.perf_counter() - started
                if before != (plugin.code or live_hash(plugin.definition)):
                    return {"state": None, "seconds": seconds}  # It learnt into a global.
                sample = self.sample() if self.sample and plugin.file else None
                return {"state": models.portable_state(plugin, feature, sample), "seconds": seconds}

        return self.cache.get("model", self.key, fit, plugin.label, refresh), feature
