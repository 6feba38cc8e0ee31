"""The features that an experiment's decoder has in its search, beyond those of its grammar."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, cast

from rerank.baseline_decoder.common.feature import SearchFeature
from rerank.baseline_decoder.common.trainer import Trainer
from rerank.experiments.config.experiment import Experiment
from rerank.plugins.api import Feature, UnmetNeedError
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Broken, load, resolve
from rerank.runtime.errors import RerankError


class Fitter(Protocol):
    """Features' trained models, which the search shares with reranking."""

    def key(self, plugin: Plugin) -> str | None: ...

    def fitted(self, plugin: Plugin) -> Feature: ...


@dataclass
class SearchFeatures:
    experiment: Experiment
    trainer: Trainer[Any]
    fitter: Fitter

    @cached_property
    def plugins(self) -> list[Plugin]:
        """Those listed, and those that the decoder's model implies."""
        settings = self.experiment.decoder
        plugins: list[Plugin] = []
        for index, spec in enumerate(settings.features):
            with self.blamed("features", index):
                if not isinstance(spec, str | dict):
                    raise RerankError(f"{spec!r} is not a feature's name")
                for item in map(self._checked, resolve(spec, self.experiment.path.parent)):
                    if any(item.name == plugin.name for plugin in plugins):
                        raise RerankError(f"{item.name} can be in the search only once")
                    plugins.append(self.trainer.configured(item))
        listed = [plugin.name for plugin in plugins]
        implied = [name for name in self.trainer.implied_features() if name not in listed]
        return plugins + [plugin for name in implied for plugin in load(name)]

    @cached_property
    def needs(self) -> frozenset[str]:
        return frozenset(need for plugin in self.plugins for need in plugin.needs)

    @cached_property
    def keys(self) -> list[str | None]:
        return list(map(self.fitter.key, self.plugins))

    @cached_property
    def models(self) -> list[Any]:
        with self.blamed("features"):
            return [cast(SearchFeature, self.fitter.fitted(p)).model for p in self.plugins]

    @contextmanager
    def blamed(self, *keys: str | int) -> Iterator[None]:
        """Give an error that has no place of its own that of a key in [decoder]."""
        try:
            yield
        except RerankError as error:
            if error.file:
                raise
            cause = (
                f"the decoder {error.cause}" if isinstance(error, UnmetNeedError) else error.cause
            )
            raise self.experiment.error(cause, "decoder", *keys) from None

    def _checked(self, item: Plugin | Broken) -> Plugin:
        if isinstance(item, Broken):
            raise item.error
        feature, model = item.create(), self.experiment.decoder.model
        units = feature.units if isinstance(feature, SearchFeature) else None
        if units is None:
            raise RerankError(f"{item.label} scores whole hypotheses, so it can only rerank lists")
        if units != self.trainer.units:
            raise RerankError(f"{item.label} scores {units}, so it can only rerank {model} lists")
        if self.experiment.train is None:
            raise RerankError(f"{item.label} needs [train]")
        self.trainer.provider.check_syntax(item.needs)
        return item
