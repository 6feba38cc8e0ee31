"""The features that an experiment's decoder has in its search, beyond those of its grammar."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from rerank.baseline_decoder.phrase.context_model import ContextFeature, SourceContextModel
from rerank.baseline_decoder.rule_models.feature import RuleFeature
from rerank.baseline_decoder.rule_models.model import RuleModel
from rerank.errors import RerankError
from rerank.experiments.config import Experiment
from rerank.experiments.fitting import Fitting
from rerank.plugins.api import Feature, UnmetNeedError
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import Broken, load, resolve

# For each side that has structures, the feature that scores them and the need for its trees.
_OF_SIDE = {
    "source": ("source-dependency-lm", "train_source_trees"),
    "target": ("dependency-lm", "train_trees"),
}
_LIMITS = ("max_span", "unaligned_edges")


@dataclass
class SearchFeatures:
    experiment: Experiment
    fitting: Fitting

    @cached_property
    def extraction_needs(self) -> frozenset[str]:
        sides = self.experiment.decoder.extractor().well_formed
        needs = frozenset(["train_alignments", *(_OF_SIDE[side][1] for side in sides)])
        with self.blamed("model"):
            self.fitting.supplier.check_syntax(needs)
        return needs

    @cached_property
    def plugins(self) -> list[Plugin]:
        """Those listed, and the dependency language models that the decoder's model implies."""
        settings = self.experiment.decoder
        plugins: list[Plugin] = []
        for index, spec in enumerate(settings.features):
            with self.blamed("features", index):
                if not isinstance(spec, str | dict):
                    raise RerankError(f"{spec!r} is not a feature's name")
                for item in map(self._checked, resolve(spec, self.experiment.path.parent)):
                    if any(item.name == plugin.name for plugin in plugins):
                        raise RerankError(f"{item.name} can be in the search only once")
                    plugins.append(self._with_the_grammars_limits(item))
        extractor, listed = settings.extractor(), [plugin.name for plugin in plugins]
        for side in extractor.well_formed if extractor.structures else ():
            if (name := _OF_SIDE[side][0]) not in listed:
                plugins += load(name)
        return plugins

    @cached_property
    def needs(self) -> frozenset[str]:
        return frozenset(need for plugin in self.plugins for need in plugin.needs)

    @cached_property
    def keys(self) -> list[str | None]:
        return list(map(self.fitting.key, self.plugins))

    @cached_property
    def models(self) -> list[RuleModel]:
        return [feature.model for feature in self._fitted if isinstance(feature, RuleFeature)]

    @cached_property
    def context_models(self) -> list[SourceContextModel]:
        return [feature.model for feature in self._fitted if isinstance(feature, ContextFeature)]

    @cached_property
    def _fitted(self) -> list[Feature]:
        with self.blamed("features"):
            return [self.fitting.fitted(plugin)[0] for plugin in self.plugins]

    def check(self) -> None:
        """Raise now, with nothing trained, for what the experiment cannot give the decoder."""
        with self.blamed("features"):
            self.fitting.supplier.check_syntax(self.extraction_needs | self.needs)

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

    def _with_the_grammars_limits(self, plugin: Plugin) -> Plugin:
        """Under other limits, a model would take some of the grammar's rules for unseen."""
        feature, decoder = plugin.create(), self.experiment.decoder
        limits = {
            name: getattr(decoder, name)
            for name in _LIMITS
            if isinstance(feature, RuleFeature) and getattr(decoder, name) != getattr(feature, name)
        }
        return replace(plugin, settings={**limits, **plugin.settings})

    def _checked(self, item: Plugin | Broken) -> Plugin:
        if isinstance(item, Broken):
            raise item.error
        feature, model = item.create(), self.experiment.decoder.model
        scores_rules = isinstance(feature, RuleFeature) and "derivations" in item.needs
        if not scores_rules and not isinstance(feature, ContextFeature):
            raise RerankError(f"{item.label} scores whole hypotheses, so it can only rerank lists")
        if scores_rules == (model == "phrase"):
            units = "hierarchical rules" if scores_rules else "phrase pairs"
            raise RerankError(f"{item.label} scores {units}, so it can only rerank {model} lists")
        if self.experiment.train is None:
            raise RerankError(f"{item.label} needs [train]")
        self.fitting.supplier.check_syntax(item.needs)
        return item
