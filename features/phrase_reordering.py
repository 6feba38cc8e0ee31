"""Lexicalised reordering of phrase pairs (Och et al. 2004, section 4.2)."""

from abc import abstractmethod
from dataclasses import dataclass

from rerank import Bitext, Feature, NBestLists
from rerank.baseline_decoder.phrase.occurrences import PhraseText
from rerank.baseline_decoder.phrase.reordering import left_monotone, right_continuous
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range


@dataclass
class _Reordering(Feature):
    smoothing: float = 1.0
    """The weight, in counts, of the estimate that a rare phrase pair backs off to. A pair backs off
    to its source phrase, and the source phrase backs off to the whole training text.
    """

    needs = ("source", "phrases", "alignments", "train_alignments")

    def __post_init__(self) -> None:
        check_range("smoothing", self.smoothing, 0.001, 1000)

    def fit(self, train: Bitext) -> None:
        self.text = PhraseText(train)

    @abstractmethod
    def score(self, lists: NBestLists) -> Array: ...


@dataclass
class LeftMonotone(_Reordering):
    """How likely each phrase pair is to follow the one before it without reordering.

    This follows Och et al. (2004, section 4.2). A pair is left-monotone if it starts where the pair
    before it ends, in both the source and the target. The one column is:

        log10 prod_i P(pair i is left-monotone), or 1 - P for each pair that is not

    Departures from the paper:
    - The paper's units are alignment templates. Here they are phrase pairs, which any system's
      lists can have.
    """

    def score(self, lists: NBestLists) -> Array:
        return left_monotone(self.text, lists, self.smoothing)


@dataclass
class RightContinuous(_Reordering):
    """How likely each phrase pair is to continue the one before it, word after word.

    This follows Och et al. (2004, section 4.2). A pair is right-continuous if it is left-monotone,
    its first source and target words are linked, and so are the last words of the pair before it.
    The one column is:

        log10 prod_i P(pair i is right-continuous), or 1 - P for each pair that is not

    A model that the first release saved keeps its own definition, in which the earlier of the two
    pairs predicts how they join.

    Departures from the paper:
    - The units are phrase pairs, as in `left-monotone`.
    """

    # A model saved by the first release lacks this. Its weight is for the earlier pair's P.
    of_earlier = True

    def fit(self, train: Bitext) -> None:
        super().fit(train)
        self.of_earlier = False

    def score(self, lists: NBestLists) -> Array:
        return right_continuous(self.text, lists, self.smoothing, self.of_earlier)
