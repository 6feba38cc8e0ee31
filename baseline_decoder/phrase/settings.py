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
    """The largest number of words on either side of a phrase pair. A pair may have any number of
    unaligned words at its edges.
    """
    stack_size: Annotated[int, Field(ge=1, le=100_000)] = defaults.STACK_SIZE
    """The number of partial translations that are kept in each stack."""
    distortion_limit: Annotated[int, Field(ge=0, le=defaults.MAX_DISTORTION)] = (
        defaults.DISTORTION_LIMIT
    )
    """The longest jump between two source phrases. With 0, phrases are not reordered. Moses'
    default is 6, which is no faster here and scores lower on dev.
    """
    lexicalised_reordering: bool = defaults.LEXICALISED_REORDERING
    """Whether to learn how each phrase pair is ordered relative to its neighbours."""
    templates: bool = False
    """Whether to use alignment templates, which are phrase pairs over word classes. They cannot be
    combined with `phrase_table`.
    """
    word_classes: Annotated[int, Field(ge=2, le=MAX_CLASSES)] = defaults.WORD_CLASSES
    """The number of word classes for each language, if `templates` is true."""
    pair_features: bool = True
    """Whether a model with templates also keeps the probabilities and lexical weights of a plain
    phrase table.
    """
    phrase_table: File | None = None
    """A Moses phrase table, to use instead of extracting phrase pairs from `[train]`."""
    reordering_table: File | None = None
    """A Moses reordering table, to go with `phrase_table`."""
    dictionary: File | None = None
    """A dictionary of extra translations. Each line has a source phrase, a tab and a
    target phrase.
    """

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
