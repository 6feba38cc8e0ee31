"""The steps of an experiment that are the phrase-based decoder's own."""

from functools import cached_property
from pathlib import Path

from rerank.baseline_decoder.common.trainer import Models, Trainer
from rerank.baseline_decoder.phrase import defaults
from rerank.baseline_decoder.phrase.decoder import PhraseDecoder, StackSearch
from rerank.baseline_decoder.phrase.extraction import PhraseExtractor
from rerank.baseline_decoder.phrase.files import (
    from_moses,
    read_dictionary,
    read_phrase_table,
    write_phrase_table,
)
from rerank.baseline_decoder.phrase.settings import PhraseSettings
from rerank.baseline_decoder.phrase.system import PhraseSystem, table_for
from rerank.baseline_decoder.phrase.table import PhraseTable
from rerank.data.annotations import Annotations
from rerank.data.bitext import Bitext
from rerank.data.text import Sentences
from rerank.data.weights import Weights
from rerank.models.syntax.annotator import Annotator
from rerank.runtime.cache import Cache, file_key


class PhraseTrainer(Trainer[PhraseSettings]):
    decoder_class = PhraseDecoder
    units = defaults.UNITS

    @cached_property
    def extractor(self) -> PhraseExtractor:
        settings = self.settings
        return PhraseExtractor(
            max_words=settings.max_words,
            rules_per_source=settings.rules_per_source,
            lexicalised_reordering=settings.lexicalised_reordering,
            word_classes=settings.word_classes if settings.templates else None,
            pair_features=settings.templates and settings.pair_features,
        )

    @cached_property
    def search(self) -> StackSearch:
        return StackSearch(**self.settings.values_for(StackSearch))

    @property
    def needs(self) -> frozenset[str]:
        return frozenset() if self.settings.phrase_table else super().needs

    def check(self) -> None:
        _ = self._dictionary, self.settings.phrase_table and self._phrases

    def key(self, source: Sentences) -> object:
        return [self._table_key(source), self.search]

    def table(self, source: Sentences, name: str) -> PhraseTable:
        """The phrase pairs that `source` can use."""
        return self.provider.cache.get(
            "phrase-table",
            self._table_key(source),
            lambda: table_for(source, self._phrases, self.extractor, self._dictionary),
            name,
        )

    def decoder(
        self, source: Sentences, name: str, models: Models, syntax: Annotations | None
    ) -> PhraseDecoder:
        table = self.table(source, name)
        return PhraseDecoder(
            table, models.language_models, source, self.search, models.features, syntax
        )

    def system(self, models: Models, weights: Weights, annotator: Annotator | None) -> PhraseSystem:
        return PhraseSystem(
            self._phrases,
            models.language_models,
            weights,
            self.extractor,
            self.search,
            self._dictionary,
            models.features,
            annotator,
        )

    def export(self, source: Sentences, name: str, folder: Path) -> None:
        files = (folder / f"{name}.{kind}-table.gz" for kind in ("phrase", "reordering"))
        write_phrase_table(self.table(source, name), next(files), next(files))

    def given_weights(self, weights: Weights) -> Weights:
        return from_moses(weights)

    def _table_key(self, source: Sentences) -> str:
        origin = self._given_key or self.provider.training_key(self.needs)
        settings = [self.extractor, file_key(self.settings.dictionary)]
        return Cache.key(origin, source, settings, code=[table_for, read_dictionary])

    @cached_property
    def _given_key(self) -> str | None:
        files = self.settings.phrase_table, self.settings.reordering_table
        return Cache.key(*map(file_key, files), code=[read_phrase_table]) if files[0] else None

    @cached_property
    def _phrases(self) -> Bitext | PhraseTable:
        if (path := self.settings.phrase_table) is None:
            return self.training_text()
        reordering = self.settings.reordering_table
        return self.provider.cache.get(
            "phrase-table", self._given_key, lambda: read_phrase_table(path, reordering), "given"
        )

    @cached_property
    def _dictionary(self) -> PhraseTable | None:
        return read_dictionary(self.settings.dictionary) if self.settings.dictionary else None
