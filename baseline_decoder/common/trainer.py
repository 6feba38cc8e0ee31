"""The interface through which an experiment trains any kind of decoder."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.settings import DecoderSettings
from rerank.baseline_decoder.common.system import BaseSystem
from rerank.baseline_decoder.common.weights import initial_weights
from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.text import Sentences
from rerank.data.weights import Weights
from rerank.models.ngram import NgramModel
from rerank.plugins.needs import TrainingProvider
from rerank.plugins.plugin import Plugin

if TYPE_CHECKING:
    from rerank.models.syntax.annotator import Annotator

S = TypeVar("S", bound=DecoderSettings)


@dataclass(frozen=True)
class Models:
    """What an experiment trains in the same way for every decoder."""

    language_models: list[NgramModel]
    features: Sequence[Any]
    """The `model` of each feature in the search."""


class Trainer(ABC, Generic[S]):
    """One kind of decoder's own steps. Cached results depend on all the code that it names."""

    decoder_class: ClassVar[type[BaseDecoder]]
    units: ClassVar[str | None] = None
    """What its search builds translations from. Features that score those can be in it."""

    def __init__(self, settings: S, provider: TrainingProvider) -> None:
        self.settings, self.provider = settings, provider

    @property
    def needs(self) -> frozenset[str]:
        """What it reads of the training text, in the words of `Feature.needs`. May be nothing."""
        return frozenset(["train_alignments"])

    @property
    def builds_trees(self) -> bool:
        """Whether its derivations give a dependency tree of each translation."""
        return False

    def implied_features(self) -> list[str]:
        """The features that are in the search even if the settings do not list them."""
        return []

    def configured(self, plugin: Plugin) -> Plugin:
        """A listed feature, with any settings that have to follow the decoder's."""
        return plugin

    def check(self) -> None:
        """Read the user's files, so that a fault in one shows before anything is trained."""

    @abstractmethod
    def key(self, source: Sentences) -> object:
        """All the data and settings that `decoder` depends on, apart from its `models`."""

    @abstractmethod
    def decoder(
        self, source: Sentences, name: str, models: Models, syntax: Annotations | None
    ) -> BaseDecoder:
        """A decoder for `source`, which messages call `name`."""

    @abstractmethod
    def system(self, models: Models, weights: Weights, annotator: "Annotator | None") -> BaseSystem:
        """All that it takes to translate new text."""

    def export(self, source: Sentences, name: str, folder: Path) -> None:
        """Write the rules for `source` in a format that other toolkits read."""

    def initial_weights(self, names: Collection[str]) -> Weights:
        return initial_weights(len(self.settings.language_models), names)

    def given_weights(self, weights: Weights) -> Weights:
        """The weights of a user's file, under the decoder's names."""
        return weights

    def training_text(self) -> Bitext:
        text = self.provider.training_text(self.needs)
        assert text is not None
        return text
