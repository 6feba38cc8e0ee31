"""A language model of tags."""

from dataclasses import dataclass

from rerank import Bitext, Feature, NBestLists
from rerank.models.ngram import train_ngram_model
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range


@dataclass
class PosLm(Feature):
    """The probability of the hypothesis's part-of-speech tags under an n-gram model.

    The model has modified Kneser-Ney smoothing. It learns from the tagger's output on the training
    text, including the tagger's mistakes. The one column is:

        log10 p(tags) = sum_i log10 p(tag_i | the order - 1 tags before it)
    """

    order: int = 6
    """The length of the longest n-grams of tags."""

    needs = ("train", "tags")
    per_string = True

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 20)

    def fit(self, train: Bitext) -> None:
        assert train.target_syntax is not None
        self.model = train_ngram_model(train.target_syntax.tags, self.order)

    def score(self, lists: NBestLists) -> Array:
        assert lists.syntax is not None
        return self.model.score(lists.syntax.tags)
