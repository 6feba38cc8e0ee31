"""The phrase-based decoder's keys in an experiment's `[decoder]` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rerank.baseline_decoder.common.settings import DecoderSettings
from rerank.baseline_decoder.phrase import defaults
from rerank.models.alignment.segmentation import MAX_WORDS
from rerank.models.ngram.classes import MAX_CLASSES
from rerank.runtime.settings import File

_OF_NO_OTHER_MODEL = ("phrase_table", "reordering_table", "dictionary", "templates")


class PhraseSettings(DecoderSettings):
    max_words: Annotated[int, Field(ge=1, le=defaults.MAX_PHRASE)] = MAX_WORDS
    stack_size: Annotated[int, Field(ge=1, le=100_000)] = defaults.STACK_SIZE
    distortion_limit: Annotated[int, Field(ge=0, le=defaults.MAX_DISTORTION)] = (
        defaults.DISTORTION_LIMIT
    )
    lexicalised_reordering: bool = defaults.LEXICALISED_REORDERING
    templates: bool = False
    word_classes: Annotated[int, Field(ge=2, le=MAX_CLASSES)] = defaults.WORD_CLASSES
    pair_features: bool = True
    phrase_table: File | None = None
    reordering_table: File | None = None
    dictionary: File | None = None

    @model_validator(mode="after")
    def _phrase_keys_fit(self) -> Self:
        given = [key for key in _OF_NO_OTHER_MODEL if getattr(self, key)]
        if given and self.model != "phrase":
            raise ValueError(f'{given[0]} is for model = "phrase"')
        if self.reordering_table and not self.phrase_table:
            raise ValueError("a reordering_table goes with a phrase_table")
        if self.templates and self.phrase_table:
            raise ValueError("templates are learnt from [train], and not from a phrase_table")
        return self
