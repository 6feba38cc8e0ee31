"""Features' trained models, each fitted once. Lists and the decoder's search share them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.plugins import fitting
from rerank.plugins.api import Feature
from rerank.plugins.needs import TrainingProvider
from rerank.plugins.plugin import Plugin
from rerank.runtime.cache import ABSENT, Cache
from rerank.runtime.code.live import live_hash
from rerank.runtime.journal import Keeper


@dataclass
class FeatureModels:
    provider: TrainingProvider
    sample: Callable[[Plugin], NBestLists] | None = None
    """Gives lists on which to confirm that the stored model of a user's plugin is all of it."""

    def key(self, plugin: Plugin) -> str | None:
        plugin_key = plugin.key()
        train = self.provider.training_key(plugin.needs) if plugin.learns else None
        return None if plugin_key is None else Cache.key(plugin_key, train)

    def fitted(self, plugin: Plugin) -> Feature:
        with plugin.loaded() as loaded:
            return self._fit(loaded, self.key(plugin)).feature(refresh=False)[0]

    def saved(self, plugin: Plugin) -> dict[str, Any] | None:
        """What to save so that a feature can be had again: its `state`, or else its `train`."""
        if not plugin.learns:
            return None
        if (model := self.provider.cache.find("model", key := self.key(plugin))) is ABSENT:
            with plugin.loaded() as loaded:
                model = self._fit(loaded, key).model(refresh=False)[0]
        if model["state"] is None:
            return {"train": self.provider.training_text(plugin.needs)}
        return {"state": model["state"]}

    def _fit(self, plugin: Plugin, key: str | None) -> "CachedModel":
        train = partial(self.provider.training_text, plugin.needs)
        sample = partial(self.sample, plugin) if self.sample else None
        return CachedModel(plugin, key, self.provider.cache, train, sample)


@dataclass
class CachedModel:
    """One feature's model, under `key` in the cache."""

    plugin: Plugin
    key: str | None
    cache: Cache
    train: Callable[[], Bitext | None]
    sample: Callable[[], NBestLists] | None

    def feature(self, refresh: bool) -> tuple[Feature, float]:
        """The fitted feature, and the seconds that fitting took."""
        if not self.plugin.learns:
            return self.plugin.create(), 0.0
        model, feature = self.model(refresh)
        if feature is not None:
            return feature, model["seconds"]
        if model["state"] is None:
            return fitting.fit(self.plugin, self.train()), model["seconds"]
        return fitting.restore(self.plugin, model["state"]), model["seconds"]

    def model(self, refresh: bool) -> tuple[dict[str, Any], Feature | None]:
        """The cache's entry, and the feature itself if it was fitted just now."""
        plugin, feature = self.plugin, None

        def fit() -> dict[str, Any]:
            nonlocal feature
            before = plugin.code or live_hash(plugin.definition)
            train, started = self.train(), time.perf_counter()
            with Keeper(self.cache, self.key, refresh).in_use():
                feature = fitting.fit(plugin, train)
            seconds = time.perf_counter() - started
            if before != (plugin.code or live_hash(plugin.definition)):
                return {"state": None, "seconds": seconds}  # It learnt into a global.
            sample = self.sample() if self.sample and plugin.file else None
            return {"state": fitting.portable_state(plugin, feature, sample), "seconds": seconds}

        return self.cache.get("model", self.key, fit, plugin.label, refresh), feature
