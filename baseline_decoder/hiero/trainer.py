"""The steps of an experiment that are the hierarchical decoder's own."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

from rerank.baseline_decoder.common.grammar import Grammar, write_grammar
from rerank.baseline_decoder.common.trainer import Models, Trainer
from rerank.baseline_decoder.hiero import defaults
from rerank.baseline_decoder.hiero.decoder import Decoder, Search
from rerank.baseline_decoder.hiero.extraction import Extractor
from rerank.baseline_decoder.hiero.settings import HieroSettings
from rerank.baseline_decoder.hiero.system import System
from rerank.data.annotations import Annotations
from rerank.data.text import Sentences
from rerank.data.weights import Weights
from rerank.models.syntax.annotator import Annotator
from rerank.plugins.plugin import Plugin
from rerank.runtime.cache import Cache

# For each model, the sides whose phrases must be well-formed in their trees.
_WELL_FORMED: dict[str, tuple[str, ...]] = {
    "hiero": (),
    "filtered": ("target",),
    "string-to-dependency": ("target",),
    "dependency-to-dependency": ("source", "target"),
}
# For each side that has structures, the feature that scores them and the need for its trees.
_OF_SIDE = {
    "source": ("source-dependency-lm", "train_source_trees"),
    "target": ("dependency-lm", "train_trees"),
}
_LIMITS = ("max_span", "unaligned_edges")


class HieroTrainer(Trainer[HieroSettings]):
    decoder_class = Decoder
    units = defaults.UNITS

    @cached_property
    def extractor(self) -> Extractor:
        return Extractor(
            **self.settings.values_for(Extractor),
            well_formed=_WELL_FORMED[self.settings.model],
            structures=self.settings.model != "filtered",
        )

    @cached_property
    def search(self) -> Search:
        return Search(**self.settings.values_for(Search))

    @property
    def needs(self) -> frozenset[str]:
        return super().needs | {_OF_SIDE[side][1] for side in self.extractor.well_formed}

    @property
    def builds_trees(self) -> bool:
        return self.extractor.structures and "target" in self.extractor.well_formed

    def implied_features(self) -> list[str]:
        sides = self.extractor.well_formed if self.extractor.structures else ()
        return [_OF_SIDE[side][0] for side in sides]

    def configured(self, plugin: Plugin) -> Plugin:
        """Under other limits, a model would take some of the grammar's rules for unseen."""
        feature, ours = plugin.create(), {name: getattr(self.settings, name) for name in _LIMITS}
        limits = {name: limit for name, limit in ours.items() if limit != getattr(feature, name)}
        return replace(plugin, settings={**limits, **plugin.settings})

    def key(self, source: Sentences) -> object:
        return [self._grammar_key(source), self.search]

    def grammar(self, source: Sentences, name: str) -> Grammar:
        """The rules that `source` can use."""
        return self.provider.cache.get(
            "grammar",
            self._grammar_key(source),
            lambda: self.extractor.extract(self.training_text(), source),
            name,
        )

    def decoder(
        self, source: Sentences, name: str, models: Models, syntax: Annotations | None
    ) -> Decoder:
        grammar = self.grammar(source, name)
        return Decoder(
            grammar, models.language_models, source, self.search, models.features, syntax
        )

    def system(self, models: Models, weights: Weights, annotator: Annotator | None) -> System:
        return System(
            self.training_text(),
            models.language_models,
            weights,
            self.extractor,
            self.search,
            models.features,
            annotator,
        )

    def export(self, source: Sentences, name: str, folder: Path) -> None:
        write_grammar(self.grammar(source, name), folder / f"{name}.grammar.gz")

    def _grammar_key(self, source: Sentences) -> str:
        text = self.provider.training_key(self.needs)
        return Cache.key(text, source, self.extractor, code=[Extractor])
