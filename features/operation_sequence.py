"""The operation sequence model (Durrani, Schmid and Fraser 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from rerank import Bitext, Feature, NBestLists, Sentences
from rerank.models.alignment.operations import COUNTS, operation_sequences
from rerank.models.ngram import train_ngram_model
from rerank.models.ngram.classes import MAX_CLASSES, learn_classes
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range
from rerank.runtime.hashing import numbered


@dataclass
class OperationSequence(Feature):
    """An n-gram model of translation and reordering, treated as one sequence of operations.

    This is the model of Durrani, Schmid and Fraser (2011). The operations o_j write the hypothesis
    from left to right while a cursor moves over the source. The cursor can leave a gap, and jump
    back into it later.

        log10 p(f, e, a) = sum_j log10 p(o_j | the order - 1 operations before it)

    Columns:
    - `words`: that log probability.
    - `classes`: the same with word classes instead of words (Durrani et al. 2014).
    - `gaps`, `open_gaps`, `distance`, `gap_distance`: the 2011 paper's penalties for gaps and for
      the distance of jumps. Its deletion penalty is the column `deleted` of `unaligned`.

    Departures from the paper:
    - A source word that is linked to several separate runs of target words stays with the first
      run. The paper keeps the run that has the rarest word.
    """

    order: int = 5
    """The length of the longest n-grams of operations."""
    classes: int = 100
    """The number of word classes for each language. With 0 there is no `classes` column."""

    needs = ("source", "alignments", "train_alignments")

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 20)
        check_range("classes", self.classes, 0, MAX_CLASSES)

    def fit(self, train: Bitext) -> None:
        counts = np.bincount(train.source.ids.values, minlength=len(train.source.words))
        self.known = tuple(compress(train.source.words, counts > 1))
        sides = (train.source, train.target) if self.classes else ()
        self.word_classes = [learn_classes(text, self.classes) for text in sides]
        sequences = self._sequences(train)[0]
        self.models = {key: train_ngram_model(text, self.order) for key, text in sequences.items()}

    def score(self, lists: NBestLists) -> dict[str, Array]:
        sequences, counts = self._sequences(lists.pairs())
        columns = {key: self.models[key].score(text) for key, text in sequences.items()}
        return columns | dict(zip(COUNTS, counts.T, strict=True))

    def _sequences(self, text: Bitext) -> tuple[dict[str, Sentences], Array]:
        words, counts = _as_text(text, self.known)
        if not self.word_classes:
            return {"words": words}, counts
        source, target = self.word_classes
        text = Bitext(source.apply(text.source), target.apply(text.target), text.alignments)
        return {"words": words, "classes": _as_text(text, text.source.words)[0]}, counts


def _as_text(text: Bitext, known: Sequence[str]) -> tuple[Sentences, Array]:
    operations, counts = operation_sequences(text, known)
    keys = operations.values["detail"] << 3 | operations.values["kind"]
    numbers, firsts = numbered(keys[:, None])
    names = [f"{key:x}" for key in keys[firsts].tolist()]
    return Sentences(names, operations.with_values(numbers)), counts
