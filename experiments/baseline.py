"""An experiment's cached steps from training text to the decoder's lists."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from rerank.alignment import Aligner, AlignmentModel
from rerank.baseline_decoder import (
    Decoder,
    Extractor,
    Grammar,
    System,
    TuningLoop,
    initial_weights,
    write_grammar,
)
from rerank.baseline_decoder.decoder import check_lengths
from rerank.baseline_decoder.phrase import PhraseDecoder, PhraseSystem, from_moses
from rerank.bitext import Bitext
from rerank.cache import Cache
from rerank.experiments.config import Experiment, LanguageModelSection, Split, TrainSection
from rerank.experiments.fitting import Fitting
from rerank.experiments.inputs import Inputs, file_key
from rerank.experiments.phrase_baseline import PhraseSteps
from rerank.experiments.search_features import SearchFeatures
from rerank.experiments.supplier import Supplier
from rerank.files import PathLike, iter_lines, write_lines
from rerank.links import format_links, read_alignments
from rerank.lists import NBestLists
from rerank.ngram import NgramModel, read_arpa, train_ngram_model, write_arpa
from rerank.parallel import default_jobs
from rerank.ragged import Ragged
from rerank.text import Sentences
from rerank.weights import Weights, matched_weights, read_weights, write_weights


@dataclass
class Baseline:
    """Keys come from file hashes and settings, so a cached step never loads its inputs."""

    inputs: Inputs
    cache: Cache
    jobs: int | None

    @property
    def experiment(self) -> Experiment:
        return self.inputs.experiment

    @cached_property
    def supplier(self) -> Supplier:
        return Supplier(self)

    @cached_property
    def alignment_key(self) -> str:
        given = file_key(self._train.alignment) or self.experiment.aligner.build()
        return Cache.key(self.inputs.train_key, given, code=[Aligner, read_alignments])

    @cached_property
    def aligner_key(self) -> str:
        return Cache.key(self.inputs.train_key, self.experiment.aligner.build(), code=[Aligner])

    @cached_property
    def aligner(self) -> AlignmentModel:
        settings = self.experiment.aligner.build()
        return self.cache.get(
            "aligner", self.aligner_key, lambda: settings.train(self._bitext, self.jobs)
        )

    @cached_property
    def aligned(self) -> Bitext:
        """The training text with its word alignments."""
        bitext = self._bitext

        def align() -> Ragged:
            if self._train.alignment:
                return read_alignments(self._train.alignment, bitext.source, bitext.target)
            return self.aligner.align(bitext, self.jobs)

        return replace(bitext, alignments=self.cache.get("alignment", self.alignment_key, align))

    @cached_property
    def language_models(self) -> list[NgramModel]:
        return [
            self._language_model(section) for section in self.experiment.decoder.language_models
        ]

    def grammar(self, split: Split) -> Grammar:
        """The rules for one split's source text."""
        extractor = self.experiment.decoder.extractor()
        return self.cache.get(
            "grammar",
            self._grammar_key(split),
            lambda: extractor.extract(self._extraction_text, self._source(split)),
            split,
        )

    @cached_property
    def weights(self) -> Weights:
        """The decoder's weights, tuned on dev."""
        return self.cache.get("decoder-weights", self._weights_key, self._tune)

    def lists_key(self, split: Split) -> str:
        return Cache.key(self._weights_key, self._grammar_key(split), self.experiment.decoder.n)

    def lists(self, split: Split) -> NBestLists:
        def decode() -> NBestLists:
            weights, n = self.weights, self.experiment.decoder.n
            return self.decoder(split).decode(
                weights, n, self.jobs, f"Decoding {split}, {n:,}-best"
            )

        return self.cache.get("lists", self.lists_key(split), decode, split)

    def system(self) -> System | PhraseSystem:
        settings, needs = self.experiment.decoder, self._features.needs - {"derivations", "phrases"}
        annotator = self.supplier.supplies(needs).source
        if self._phrases:
            return self._phrases.system(self.language_models, self.weights, annotator)
        return System(
            self._extraction_text,
            self.language_models,
            self.weights,
            settings.extractor(),
            settings.search(),
            self._features.models,
            annotator,
        )

    def export(self, split: Split, folder: PathLike) -> None:
        """Write the system's parts in the formats that other toolkits read."""
        if not self.experiment.decoder.phrase_table:
            links = map(format_links, self.aligned.alignments or ())
            write_lines(Path(folder, "train.alignment"), links)
        for number, model in enumerate(self.language_models, 1):
            write_arpa(model, Path(folder, f"lm{number}.arpa.gz"))
        if self._phrases:
            self._phrases.export(self._source(split), split, Path(folder))
        else:
            write_grammar(self.grammar(split), Path(folder, f"{split}.grammar.gz"))
        write_weights(self.weights, Path(folder, "weights"))

    @property
    def _train(self) -> TrainSection:
        if self.experiment.train is None:
            cause = (
                "the decoder needs a [train] section; without one, give nbest in [dev] and [test]"
            )
            raise self.experiment.error(cause)
        return self.experiment.train

    @cached_property
    def _features(self) -> SearchFeatures:
        return SearchFeatures(self.experiment, Fitting(self.supplier, self.cache, self.jobs))

    @cached_property
    def _phrases(self) -> PhraseSteps | None:
        return PhraseSteps(self._features) if self.experiment.decoder.model == "phrase" else None

    @property
    def _extraction_text(self) -> Bitext:
        with self._features.blamed("model"):
            return self.supplier.training_text(self._features.extraction_needs) or self.aligned

    @property
    def _bitext(self) -> Bitext:
        return self.inputs.bitext(self._train)

    def _source(self, split: Split) -> Sentences:
        source = self.inputs.source(split)
        if source is None:
            raise self.experiment.error(f"the decoder needs a source in [{split}]", split)
        check_lengths(source, str(self.experiment.split(split).source), bool(self._phrases))
        return source

    def _language_model_key(self, section: LanguageModelSection) -> str:
        origin = file_key(section.arpa or section.text) or self.inputs.train_key
        return Cache.key(origin, section.order, code=[read_arpa, train_ngram_model])

    def _language_model(self, section: LanguageModelSection) -> NgramModel:
        def build() -> NgramModel:
            if section.arpa:
                return read_arpa(section.arpa)
            text = Sentences.from_lines(iter_lines(section.text)) if section.text else None
            return train_ngram_model(self._bitext.target if text is None else text, section.order)

        return self.cache.get("language-model", self._language_model_key(section), build)

    def _grammar_key(self, split: Split) -> str:
        if self._phrases:
            return self._phrases.key(self._source(split))
        extractor = self.experiment.decoder.extractor()
        text = self.supplier.training_key(self._features.extraction_needs)
        return Cache.key(text, self._source(split), extractor, code=[Extractor])

    def decoder(self, split: Split) -> Decoder | PhraseDecoder:
        source, search = self._source(split), self.experiment.decoder.search()
        if self._phrases:
            self._phrases.check()
        tags = self.supplier.annotations(self._features.needs, "source", source, split)
        if self._phrases:
            return self._phrases.decoder(source, split, self.language_models, tags)
        models = self._features.models
        with default_jobs(self.jobs):
            return Decoder(self.grammar(split), self.language_models, source, search, models, tags)

    @cached_property
    def _weights_key(self) -> str:
        settings = self.experiment.decoder
        search = settings.stack_search() if self._phrases else settings.search()
        return Cache.key(
            self._grammar_key("dev"),
            [self._language_model_key(section) for section in settings.language_models],
            self.inputs.references("dev"),
            self.inputs.metric,
            [search, settings.rounds, settings.seed, file_key(settings.weights)],
            [settings.optimizer, self._features.keys],
            code=[TuningLoop, PhraseDecoder if self._phrases else Decoder],
        )

    def _tune(self) -> Weights:
        settings, decoder = self.experiment.decoder, self.decoder("dev")
        initial = initial_weights(len(self.language_models), decoder.names)
        if settings.weights:
            given = read_weights(settings.weights)
            given = from_moses(given) if self._phrases else given
            initial = matched_weights(decoder.names, given, str(settings.weights))
        references = self.inputs.references("dev")
        weights, _ = TuningLoop(settings.rounds, optimizer=settings.optimizer).run(
            decoder, references, self.inputs.metric, initial, settings.seed, self.jobs
        )
        return weights
