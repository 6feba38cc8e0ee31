"""The steps of an experiment's baseline that are the phrase-based decoder's own."""

from functools import cached_property
from pathlib import Path

from rerank.baseline_decoder.phrase import (
    PhraseDecoder,
    PhraseExtractor,
    PhraseSystem,
    PhraseTable,
    read_dictionary,
    read_phrase_table,
    write_phrase_table,
)
from rerank.baseline_decoder.phrase.system import table_for
from rerank.bitext import Bitext
from rerank.cache import Cache
from rerank.experiments.config import Split
from rerank.experiments.inputs import file_key
from rerank.experiments.search_features import SearchFeatures
from rerank.ngram import NgramModel
from rerank.syntax.annotations import Annotations
from rerank.syntax.annotator import Annotator
from rerank.text import Sentences
from rerank.weights import Weights


class PhraseSteps:
    def __init__(self, features: SearchFeatures) -> None:
        self._features, self._settings = features, features.experiment.decoder
        self._supplier, self._cache = features.fitting.supplier, features.fitting.cache

    def check(self) -> None:
        """Read the user's files, so that a fault in one shows before anything is trained."""
        _ = self._dictionary, self._settings.phrase_table and self._phrases

    def key(self, source: Sentences) -> str:
        origin = self._given_key or self._supplier.training_key(self._features.extraction_needs)
        settings = [self._settings.phrase_extractor(), file_key(self._settings.dictionary)]
        return Cache.key(origin, source, settings, code=[PhraseExtractor, read_dictionary])

    def table(self, source: Sentences, split: Split) -> PhraseTable:
        def make() -> PhraseTable:
            extractor = self._settings.phrase_extractor()
            return table_for(source, self._phrases, extractor, self._dictionary)

        return self._cache.get("phrase-table", self.key(source), make, split)

    def decoder(
        self, source: Sentences, split: Split, models: list[NgramModel], syntax: Annotations | None
    ) -> PhraseDecoder:
        table, search = self.table(source, split), self._settings.stack_search()
        return PhraseDecoder(table, models, source, search, self._features.context_models, syntax)

    def system(
        self, models: list[NgramModel], weights: Weights, annotator: Annotator | None
    ) -> PhraseSystem:
        extractor, search = self._settings.phrase_extractor(), self._settings.stack_search()
        contexts = self._features.context_models
        return PhraseSystem(
            self._phrases, models, weights, extractor, search, self._dictionary, contexts, annotator
        )

    def export(self, source: Sentences, split: Split, folder: Path) -> None:
        files = (folder / f"{split}.{kind}-table.gz" for kind in ("phrase", "reordering"))
        write_phrase_table(self.table(source, split), next(files), next(files))

    @cached_property
    def _given_key(self) -> str | None:
        files = self._settings.phrase_table, self._settings.reordering_table
        return Cache.key(*map(file_key, files), code=[read_phrase_table]) if files[0] else None

    @cached_property
    def _phrases(self) -> Bitext | PhraseTable:
        if (path := self._settings.phrase_table) is not None:
            reordering = self._settings.reordering_table
            return self._cache.get(
                "phrase-table",
                self._given_key,
                lambda: read_phrase_table(path, reordering),
                "given",
            )
        text = self._supplier.training_text(self._features.extraction_needs)
        assert text is not None
        return text

    @cached_property
    def _dictionary(self) -> PhraseTable | None:
        return read_dictionary(self._settings.dictionary) if self._settings.dictionary else None
