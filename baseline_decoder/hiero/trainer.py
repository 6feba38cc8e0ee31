"""The steps of an experiment that are the hierarchical decoder's own."""

from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.grammar import Grammar, write_grammar
from rerank.baseline_decoder.common.trainer import Models, Trainer
from rerank.baseline_decoder.hiero import defaults
from rerank.baseline_decoder.hiero.batches import decoder_for
from rerank.baseline_decoder.hiero.decoder import Decoder, Search
from rerank.baseline_decoder.hiero.extraction import CountedRules, Extractor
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
# For each side that has structures, the feature that scores them.
_MODEL_OF_SIDE = {"source": "source-dependency-lm", "target": "dependency-lm"}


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
        return super().needs | {defaults.TREE_NEEDS[side] for side in self.extractor.well_formed}

    @property
    def builds_trees(self) -> bool:
        return self.extractor.structures and "target" in self.extractor.well_formed

    def implied_features(self) -> list[str]:
        sides = self.extractor.well_formed if self.extractor.structures else ()
        return [_MODEL_OF_SIDE[side] for side in sides]

    def configured(self, plugin: Plugin) -> Plugin:
        """Under other limits, a model would take some of the grammar's rules for unseen."""
        feature, extractor = plugin.create(), self.extractor
        ours = asdict(extractor) | {"well_formed": "+".join(extractor.well_formed)}
        limits = {
            name: ours[name]
            for name in ("max_span", "max_symbols", "unaligned_edges", "well_formed")
            if getattr(feature, name, ours[name]) != ours[name]
        }
        return replace(plugin, settings={**limits, **plugin.settings})

    def key(self, source: Sentences) -> object:
        return [self._grammar_key(source), self.search]

    def grammar(self, source: Sentences, name: str) -> Grammar:
        """The rules that `source` can use."""
        return self.counted(source, name).grammar(self.training_text())

    def counted(self, source: Sentences, name: str) -> CountedRules:
        """The same, in compact form."""
        return self.provider.cache.get(
            "grammar",
            self._grammar_key(source),
            lambda: self.extractor.count(self.training_text(), source),
            name,
        )

    def decoder(
        self, source: Sentences, name: str, models: Models, syntax: Annotations | None
    ) -> BaseDecoder:
        rules, text = self.counted(source, name), self.training_text()
        targets = models.language_models
        return decoder_for(rules, text, targets, source, self.search, models.features, syntax)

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
