"""An experiment's cached steps from training text to the lists of any kind of decoder."""

from functools import cached_property
from pathlib import Path
from typing import Any

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.settings import LanguageModelSection
from rerank.baseline_decoder.common.start import fitted_start
from rerank.baseline_decoder.common.system import BaseSystem
from rerank.baseline_decoder.common.trainer import Models, Trainer
from rerank.baseline_decoder.common.tuning import TuningLoop
from rerank.baseline_decoder.registry import trainer_class
from rerank.data.bitext import Bitext
from rerank.data.links import format_links
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Sentences
from rerank.data.weights import Weights, matched_weights
from rerank.experiments.config.inputs import Inputs
from rerank.experiments.system.search_features import Fitter, SearchFeatures
from rerank.formats.texts import read_sentences
from rerank.formats.weights import read_weights, write_weights
from rerank.models.ngram import NgramModel, read_arpa, train_ngram_model, write_arpa
from rerank.plugins.needs import TrainingProvider, declared, syntax_need
from rerank.reranking.scored import Split
from rerank.runtime.cache import Cache, file_key
from rerank.runtime.files import PathLike
from rerank.runtime.outputs import write_lines


class Baseline:
    """Keys come from file hashes and settings, so a cached step never loads its inputs."""

    def __init__(self, inputs: Inputs, provider: TrainingProvider, fitter: Fitter) -> None:
        self._inputs, self._provider, self._cache = inputs, provider, provider.cache
        self._experiment, self._settings = inputs.experiment, inputs.experiment.decoder
        self.trainer: Trainer[Any] = trainer_class(self._settings.model)(self._settings, provider)
        self._features = SearchFeatures(self._experiment, self.trainer, fitter)

    def check(self) -> None:
        """Raise now, with nothing trained, for what the experiment cannot give the decoder."""
        settings, needs = self._settings, self.trainer.needs
        with self._features.blamed("model"):
            self._provider.check_syntax(needs)
        if self._experiment.train is None and (
            needs or not all(model.arpa or model.text for model in settings.language_models)
        ):
            cause = (
                "the decoder needs a [train] section; without one, give nbest in [dev] and [test]"
            )
            raise self._experiment.error(cause)
        with self._features.blamed("features"):
            self._provider.check_syntax(self._features.needs)

    @cached_property
    def language_models(self) -> list[NgramModel]:
        return list(map(self.language_model, self._settings.language_models))

    @cached_property
    def weights(self) -> Weights:
        """The decoder's weights, tuned on dev."""
        return self._cache.get("decoder-weights", self._weights_key, self._tune_on_dev)

    def source(self, split: Split) -> Sentences:
        if (source := self._inputs.source(split)) is None:
            raise self._experiment.error(f"the decoder needs a source in [{split}]", split)
        self.trainer.decoder_class.check_source(source, str(self._experiment.split(split).source))
        return source

    def decoder(self, split: Split) -> BaseDecoder:
        return self.decoder_of(self.source(split), split)

    def decoder_of(self, source: Sentences, name: str) -> BaseDecoder:
        needs = self._features.needs
        self.trainer.check()
        syntax = declared(self._provider.syntax(needs, "source", source, name), needs, "source")
        with self._features.blamed("model"):
            self._provider.training_text(self.trainer.needs)  # It may turn out to lack trees.
        return self.trainer.decoder(source, name, self._models, syntax)

    def system_key(self, split: Split) -> str:
        """All that a split's translations depend on."""
        return Cache.key(self._weights_key, self.trainer.key(self.source(split)))

    def lists_key(self, split: Split) -> str:
        return Cache.key(self.system_key(split), self._settings.n)

    def lists(self, split: Split) -> NBestLists:
        def decode() -> NBestLists:
            weights, n, decoder = self.weights, self._settings.n, self.decoder(split)
            del self.language_models  # They go with the decoder, and leave room for the features.
            return decoder.decode(weights, n, label=f"Decoding {split}, {n:,}-best")

        return self._cache.get("lists", self.lists_key(split), decode, split)

    def system(self) -> BaseSystem:
        weights, reads_syntax = self.weights, syntax_need(self._features.needs, "source")
        annotator = self._provider.get_annotator("source") if reads_syntax else None
        return self.trainer.system(self._models, weights, annotator)

    def export(self, split: Split, folder: PathLike) -> None:
        """Write the system's parts in the formats that other toolkits read."""
        if "train_alignments" in self.trainer.needs:
            links = map(format_links, self.trainer.training_text().alignments or ())
            write_lines(Path(folder, "train.alignment"), links)
        for number, model in enumerate(self.language_models, 1):
            write_arpa(model, Path(folder, f"lm{number}.arpa.gz"))
        self.trainer.export(self.source(split), split, Path(folder))
        write_weights(self.weights, Path(folder, "weights"))

    @property
    def _models(self) -> Models:
        return Models(self.language_models, self._features.models)

    def _language_model_key(self, section: LanguageModelSection) -> str:
        origin = file_key(section.arpa or section.text) or self._provider.training_key(())
        return Cache.key(origin, section.order, code=[read_arpa, train_ngram_model, Bitext])

    def language_model(self, section: LanguageModelSection) -> NgramModel:
        def build() -> NgramModel:
            if section.arpa:
                return read_arpa(section.arpa)
            if section.text:
                text = read_sentences(section.text)
                return train_ngram_model(text, section.order)
            train = self._provider.training_text(())
            assert train is not None
            return train_ngram_model(train.target, section.order)

        return self._cache.get("language-model", self._language_model_key(section), build)

    @cached_property
    def _weights_key(self) -> str:
        self.check()
        settings, metric = self._settings, self._inputs.metric
        return Cache.key(
            self.trainer.key(self.source("dev")),
            list(map(self._language_model_key, settings.language_models)),
            self._inputs.references("dev"),
            metric,
            [settings.rounds, settings.seed, self._given_weights],
            [settings.optimizer, self._features.keys],
            code=[TuningLoop, type(self.trainer), type(metric), matched_weights, fitted_start],
        )

    @cached_property
    def _given_weights(self) -> Weights:
        return read_weights(self._settings.weights) if self._settings.weights else {}

    def _tune_on_dev(self) -> Weights:
        return self.tune(self.decoder("dev"), self._inputs.references("dev"), self._settings.seed)

    def tune(self, decoder: BaseDecoder, references: References, seed: int) -> Weights:
        """The weights for one of this system's decoders, with the references of its text."""
        settings, initial = self._settings, self.trainer.initial_weights(decoder.names)
        if settings.weights:
            given = self.trainer.given_weights(self._given_weights)
            initial = matched_weights(decoder.names, given, str(settings.weights))
        elif settings.rounds:
            models, metric = self.language_models, self._inputs.metric
            initial = fitted_start(decoder, models, references, metric, initial)
        if not settings.rounds:
            return {name: initial.get(name, 0.0) for name in decoder.names}
        loop = TuningLoop(settings.rounds, optimizer=settings.optimizer)
        return loop.run(decoder, references, self._inputs.metric, initial, seed)[0]
