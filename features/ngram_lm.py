"""Rescoring with a longer n-gram model than the decoder's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rerank import Bitext, Feature, NBestLists, PluginError, Sentences
from rerank.models.ngram import NgramModel, read_arpa, train_ngram_model
from rerank.runtime.arrays import Array
from rerank.runtime.files import iter_lines, starts_with

_KENLM_BINARY = b"mmap lm "


@dataclass
class NgramLm(Feature):
    """The probability under an n-gram language model, read left to right and right to left.

    The model is trained on the target side of the training text, with modified Kneser-Ney
    smoothing.

        log10 p(e) = sum_i log10 p(e_i | the order - 1 words before it, or after it)

    Columns:
    - `forward`, `backward`: log10 p(e) in each direction.
    - `unknown`: the number of words that the model does not know, so that their cost is tuned too.
    """

    order: int = 5
    """The length of the longest n-grams."""
    direction: Literal["both", "forward", "backward"] = "both"
    """The directions that are trained and scored. `backward` is right to left."""
    text: Path | None = None
    """A file of more target text to train on."""
    arpa: Path | None = None
    """An ARPA model to use instead of training one, so that no training text is needed. It is read
    left to right, unless `direction` is `backward`.
    """

    per_string = True

    def __post_init__(self) -> None:
        if self.arpa and self.text:
            raise ValueError("give arpa or text, not both")
        self.needs = () if self.arpa else ("train",)

    def fit(self, train: Bitext) -> None:
        self.models: dict[str, NgramModel] = {}
        if self.arpa:
            if starts_with(self.arpa, _KENLM_BINARY):
                raise PluginError("this is a KenLM binary; use kenlm:model=FILE", self.arpa)
            self.models["backward" if self.direction == "backward" else "forward"] = read_arpa(
                self.arpa
            )
            return
        text = train.target
        if self.text:
            text = Sentences.concatenate([text, Sentences.from_lines(iter_lines(self.text))])
        if self.direction != "backward":
            self.models["forward"] = train_ngram_model(text, self.order)
        if self.direction != "forward":
            self.models["backward"] = train_ngram_model(text.reversed(), self.order)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        text = lists.hypotheses
        columns = {
            direction: model.score(text if direction == "forward" else text.reversed())
            for direction, model in self.models.items()
        }
        return columns | {"unknown": next(iter(self.models.values())).count_unknown(text)}
