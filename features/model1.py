"""The Model 1 score (Och et al. 2004, section 4.1)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rerank import Bitext, Feature, NBestLists
from rerank.data.text import ids_in
from rerank.models.alignment import NULL, UNKNOWN, train_model1
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged


@dataclass
class Model1(Feature):
    """The probability under IBM Model 1 in each direction, which notices dropped and added words.

    This follows Och et al. (2004, section 4.1). The source has m words and the hypothesis has l
    words, e_0 is the empty word, and t is the word translation probability.

        log p(f | e) = sum_{j = 1..m} log sum_{i = 0..l} t(f_j | e_i) - m log(l + 1)

    Columns:
    - `f-given-e`: log p(f | e).
    - `e-given-f`: log p(e | f), from a model that is trained in the other direction.

    Departures from the paper:
    - The paper gives an unseen word pair the probability 1e-40. The default `floor` is higher,
      because a small corpus lacks many true pairs, and each would outweigh the rest of its
      sentence.
    """

    direction: Literal["both", "f-given-e", "e-given-f"] = "both"
    """The directions that are trained and scored."""
    iterations: int = 5
    """The number of EM iterations in training."""
    floor: float = 1e-7
    """The lowest value that a word translation probability can have."""

    needs = ("source", "train")
    per_string = True

    def __post_init__(self) -> None:
        if not 0 < self.floor < 1 or self.iterations < 1:
            raise ValueError("floor must lie between 0 and 1, and iterations be 1 or more")

    def fit(self, train: Bitext) -> None:
        self.source_words, self.target_words = train.source.words, train.target.words
        sides = {
            "f-given-e": (train.target, train.source),
            "e-given-f": (train.source, train.target),
        }
        self.tables = {
            direction: train_model1(given, generated, self.iterations).above(self.floor)
            for direction, (given, generated) in sides.items()
            if self.direction in ("both", direction)
        }

    def score(self, lists: NBestLists) -> dict[str, Array]:
        assert lists.source is not None
        sources = lists.source.mapped(ids_in(self.source_words, lists.source.words, UNKNOWN))
        target_ids = ids_in(self.target_words, lists.hypotheses.words, UNKNOWN)
        columns = {direction: np.empty(len(lists.hypotheses)) for direction in self.tables}
        for sentence, f in enumerate(sources):
            start, stop = lists.offsets[sentence : sentence + 2]
            hypotheses = lists.hypotheses.ids.slice(start, stop)
            # A list has few distinct words, so each pair is looked up once for all of it.
            words, counts = _bags_of_words(hypotheses)
            e = target_ids[words]
            if "f-given-e" in columns:
                t = np.maximum(self.tables["f-given-e"].matrix(f, np.append(e, NULL)), self.floor)
                sums = counts @ t[:, :-1].T + t[:, -1]
                scores = np.log(sums / (hypotheses.lengths[:, None] + 1)).sum(axis=1)
                columns["f-given-e"][start:stop] = scores
            if "e-given-f" in columns:
                t = np.maximum(self.tables["e-given-f"].matrix(e, np.append(f, NULL)), self.floor)
                columns["e-given-f"][start:stop] = counts @ np.log(t.mean(axis=1))
        return columns


def _bags_of_words(hypotheses: Ragged) -> tuple[Array, Any]:
    """The distinct words, and a sparse matrix of how often each hypothesis has each."""
    from scipy.sparse import csr_array

    present = np.bincount(hypotheses.values) > 0
    words, places = np.flatnonzero(present), (np.cumsum(present) - 1)[hypotheses.values]
    entries = (np.ones(len(places)), places, hypotheses.offsets.copy())
    counts = csr_array(entries, shape=(len(hypotheses), len(words)))
    # Summing in one order gives all orderings of the same words exactly the same score.
    counts.sum_duplicates()
    return words, counts
