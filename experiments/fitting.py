"""Features' trained models, each fitted once. Lists and the decoder's search share them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rerank.cache import Cache
from rerank.experiments.supplier import Supplier
from rerank.lists import NBestLists
from rerank.parallel import default_jobs
from rerank.plugins import models
from rerank.plugins.api import Feature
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
        if not plugin.learns:
            return plugin.create(), 0.0
        model, feature = self._model(plugin, refresh)
        if feature is not None:
            return feature, model["seconds"]
        if model["state"] is None:
            with default_jobs(self.jobs):
                train = self.supplier.training_text(plugin.needs)
                return models.fit(plugin, train), model["seconds"]
        return models.restore(plugin, model["state"]), model["seconds"]

    def saved(self, plugin: Plugin) -> dict[str, Any] | None:
        """What to save so that a feature can be had again: its `state`, or else its `train`."""
        if not plugin.learns:
            return None
        if (state := self._model(plugin, refresh=False)[0]["state"]) is None:
            return {"train": self.supplier.training_text(plugin.needs)}
        return {"state": state}

    def _model(self, plugin: Plugin, refresh: bool) -> tuple[dict[str, Any], Feature | None]:
        """The cache's entry, and the feature itself if it was fitted just now."""
        feature = None

        def fit() -> dict[str, Any]:
            nonlocal feature
            train, started = self.supplier.training_text(plugin.needs), time.perf_counter()
            with default_jobs(self.jobs):
                feature = models.fit(plugin, train)
                seconds = time.perf_counter() - started
                sample = self.sample(plugin) if self.sample and plugin.file else None
                return {"state": models.portable_state(plugin, feature, sample), "seconds": seconds}

        model = self.cache.get("model", self.key(plugin), fit, plugin.label, refresh)
        return model, feature
