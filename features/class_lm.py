"""Language models of word classes."""

from dataclasses import dataclass

import numpy as np

from rerank import Bitext, Feature, NBestLists
from rerank.data.text import ids_in
from rerank.models.ngram import train_ngram_model
from rerank.models.ngram.classes import MAX_CLASSES, learn_classes
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range
from rerank.runtime.parallel import thread_map


@dataclass
class ClassLm(Feature):
    """N-gram language models of word classes, which can see further back than a model of words.

    This is the model of Brown et al. (1992), with Kneser-Ney smoothing. The class c(w) of each word
    is learnt by the exchange algorithm. An unseen word counts as a word that was seen once.

        log10 p(e) = sum_i [log10 p(c(e_i) | the order - 1 classes before it)
                            + log10 p(e_i | c(e_i))]

    Columns:
    - `50`, `250`: log10 p(e) for each number of classes, under that number as its name.
    """

    classes: int | str = "50+250"
    """The number of classes, or several numbers joined by `+` for one model each."""
    order: int = 7
    """The length of the longest n-grams of classes."""

    needs = ("train",)
    per_string = True

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 20)
        if not all(part.isdecimal() for part in str(self.classes).split("+")):
            raise ValueError(f"classes is a number, or several as in 50+250, not '{self.classes}'")
        self.sizes = list(dict.fromkeys(map(int, str(self.classes).split("+"))))
        for count in self.sizes:
            check_range("classes", count, 1, MAX_CLASSES)

    def fit(self, train: Bitext) -> None:
        text = train.target
        self.words = text.words
        self.counts = np.bincount(text.ids.values, minlength=len(text.words))
        self.maps = list(thread_map(lambda count: learn_classes(text, count), self.sizes, None))
        self.models = [
            train_ngram_model(class_map.apply(text), self.order) for class_map in self.maps
        ]
        self.totals = [
            np.bincount(class_map.of(text.words), self.counts) for class_map in self.maps
        ]

    def score(self, lists: NBestLists) -> dict[str, Array]:
        text, columns = lists.hypotheses, {}
        counts = np.maximum(np.append(self.counts, 0)[ids_in(self.words, text.words)], 1)
        for count, class_map, model, totals in zip(
            self.sizes, self.maps, self.models, self.totals, strict=True
        ):
            within = np.log10(counts / totals[class_map.of(text.words)])[text.ids.values]
            columns[str(count)] = model.score(class_map.apply(text)) + text.ids.sum_rows(within)
        return columns
