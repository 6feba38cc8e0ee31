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
    text: File | None = None
    arpa: File | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.arpa and self.model_fields_set != {"arpa"}:
            raise ValueError("a model from an arpa file takes no order and no text")
        return self


class DecoderSettings(Section):
    """A decoder adds its keys in a subclass. All are joined, so their names must not clash."""

    model: str = "hiero"
    features: Annotated[list[Any], OneOrMore] = Field(default_factory=list)
    n: Positive = 1000
    language_models: Annotated[list[LanguageModelSection], Field(min_length=1)] = Field(
        default_factory=lambda: [LanguageModelSection()]
    )
    rules_per_source: Positive = defaults.RULES_PER_SOURCE
    pass_known_words: bool = False
    rounds: Annotated[int, Field(ge=0)] = defaults.ROUNDS
    weights: File | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    optimizer: Annotated[str, AfterValidator(_known_tuner)] = "mert"

    def values_for(self, dataclass: Any) -> dict[str, Any]:
        """The keys that are also fields of `dataclass`, with their values."""
        return self.model_dump(include=set(dataclass.__dataclass_fields__))
