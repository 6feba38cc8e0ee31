"""Lexicalised reordering of phrase pairs (Och et al. 2004, section 4.2).

The paper's units are alignment templates. Here they are phrase pairs, which any system's lists can
have, and a rare pair's probability backs off to that of its source side.
"""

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
    """How many counts the estimate that is backed off to is worth."""

    needs = ("source", "phrases", "alignments", "train_alignments")

    def __post_init__(self) -> None:
        check_range("smoothing", self.smoothing, 0.001, 1000)

    def fit(self, train: Bitext) -> None:
        self.text = PhraseText(train)

    @abstractmethod
    def score(self, lists: NBestLists) -> Array: ...


@dataclass
class LeftMonotone(_Reordering):
    """Whether each phrase pair starts at the corner where the one before it ends.

    log10 prod_i P(pair i is left-monotone), or 1 - P for each that is not
    """

    def score(self, lists: NBestLists) -> Array:
        return left_monotone(self.text, lists, self.smoothing)


@dataclass
class RightContinuous(_Reordering):
    """Whether each phrase pair goes on from the corner of the one before it, word after word.

    log10 prod_i P(pair i is right-continuous), or 1 - P for each that is not

    Besides touching, the last words of the one before are linked, and so are its own first words.
    """

    # A model saved by the first release lacks this. Its weight is for the earlier pair's P.
    of_earlier = True

    def fit(self, train: Bitext) -> None:
        super().fit(train)
        self.of_earlier = False

    def score(self, lists: NBestLists) -> Array:
        return right_continuous(self.text, lists, self.smoothing, self.of_earlier)
