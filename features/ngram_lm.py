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
    """A modified Kneser-Ney model of the target text, left to right and right to left.

    log10 p(e) = sum_i log10 p(e_i | the order - 1 words before it, or after it)

    The column `unknown` counts the words outside the model, so that their cost is tuned too.
    """

    order: int = 5
    direction: Literal["both", "forward", "backward"] = "both"
    text: Path | None = None
    """More target text to train on."""
    arpa: Path | None = None
    """A model to use in place of training one: left to right, unless `direction` is backward."""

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
