"""The keys of an experiment's `[decoder]` section that every decoder has."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from rerank.baseline_decoder.common import defaults
from rerank.runtime.settings import File, OneOrMore, Positive, Section
from rerank.tuning import get_tuner


def _known_tuner(name: str) -> str:
    get_tuner(name)
    return name


class LanguageModelSection(Section):
    order: Positive = 3
    """The length of the longest n-grams."""
    text: File | None = None
    """The text to train on. The default is the target side of `[train]`."""
    arpa: File | None = None
    """A trained model in ARPA format. It cannot be combined with `order` or `text`."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.arpa and self.model_fields_set != {"arpa"}:
            raise ValueError("a model from an arpa file takes no order and no text")
        return self


class DecoderSettings(Section):
    """A decoder adds its keys in a subclass. All are joined, so their names must not clash."""

    model: str = "hiero"
    """The translation model. `hiero` uses all hierarchical rules. `filtered` keeps the rules whose
    target side is a well-formed dependency structure. `string-to-dependency` also scores those
    structures, and `dependency-to-dependency` does so on both sides. These three need `[syntax]`.
    `phrase` is the phrase-based decoder.
    """
    features: Annotated[list[Any], OneOrMore] = Field(default_factory=list)
    """Features to use during the search: rule features for a hierarchical model, or the four source
    context features for `phrase`.
    """
    n: Positive = 1000
    """The number of candidates in each n-best list."""
    language_models: Annotated[list[LanguageModelSection], Field(min_length=1)] = Field(
        default_factory=lambda: [LanguageModelSection()]
    )
    """The language models that the search uses. Each is a table such as `{ order = 5 }` or
    `{ arpa = "news.arpa" }`.
    """
    rules_per_source: Positive = defaults.RULES_PER_SOURCE
    """How many rules or phrase pairs are kept for each source side. The most frequent ones are
    kept.
    """
    pass_known_words: bool = False
    """Whether any source word may be copied to the output. Otherwise only a word with no rule of
    its own is copied.
    """
    rounds: Annotated[int, Field(ge=0)] = defaults.ROUNDS
    """The number of rounds of decoding and tuning on the dev set. With 0, the initial weights are
    used as they are.
    """
    weights: File | None = None
    """A file of initial weights for the decoder. By default built-in weights are used."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed for tuning the decoder."""
    optimizer: Annotated[str, AfterValidator(_known_tuner)] = "mert"
    """The tuner for the decoder's weights. It can be any of those under `[tuning]`."""

    def values_for(self, dataclass: Any) -> dict[str, Any]:
        """The keys that are also fields of `dataclass`, with their values."""
        return self.model_dump(include=set(dataclass.__dataclass_fields__))
