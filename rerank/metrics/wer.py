"""Word error rate: substitutions, insertions and deletions for each 100 reference words.

With several references, a hypothesis takes the fewest edits to any of them, not the best rate, and
the words are their mean length, as in TER. So the denominator is the same for a whole list.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Vocabulary
from rerank.metrics.base import Metric
from rerank.metrics.sides import Side, sides
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import thread_map
from rerank.runtime.storage import storable

EDITS, REFERENCE_LENGTH = 0, 1


class ErrorRate(Metric):
    """The fewest edits to any reference, over the references' mean length."""

    sign = -1

    @abstractmethod
    def _sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]: ...

    @abstractmethod
    def _lower(self, span: tuple[int, int], side: Side, gold: Side, edits: Array) -> None:
        """Lower `edits` to those that each reference of these sentences takes."""

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        side, gold = self._sides(lists, references)
        counts, words = np.diff(gold.sentences), np.diff(gold.texts[gold.sentences])
        # With no reference, every word is one too many.
        edits = np.where(np.repeat(counts, lists.sizes), 1 << 40, np.diff(side.texts))
        list(thread_map(lambda span: self._lower(span, side, gold, edits), side.spans()))
        return np.column_stack([edits, np.repeat(words / np.maximum(counts, 1), lists.sizes)])

    def _score(self, totals: Array) -> Array:
        edits, words = totals[:, EDITS], totals[:, REFERENCE_LENGTH]
        rates: Array = np.divide(edits, words, out=(edits > 0) * 1.0, where=words > 0)
        return 100 * rates


@storable("wer")
@dataclass(frozen=True)
class Wer(ErrorRate):
    name = "wer"

    tokenize: str = "13a"
    lowercase: bool = False

    def __post_init__(self) -> None:
        Tokenizer(self.tokenize, self.lowercase)

    def signature(self, references: References) -> str:
        return Tokenizer(self.tokenize, self.lowercase).signed(references)

    def _sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]:
        return sides(lists, references, Tokenizer(self.tokenize, self.lowercase), Vocabulary())

    def _lower(self, span: tuple[int, int], side: Side, gold: Side, edits: Array) -> None:
        _levenshtein(*span, side, gold, np.empty(gold.longest(*span) + 1, np.int64), edits)


@kernel
def _levenshtein(first: int, last: int, side: Side, gold: Side, costs: Array, edits: Array) -> None:
    for sentence in range(first, last):
        for text in range(gold.sentences[sentence], gold.sentences[sentence + 1]):
            reference = gold.words[gold.texts[text] : gold.texts[text + 1]]
            for row in range(side.sentences[sentence], side.sentences[sentence + 1]):
                for column in range(len(reference) + 1):
                    costs[column] = column
                for position in range(side.texts[row], side.texts[row + 1]):
                    diagonal = costs[0]
                    costs[0] += 1
                    for column in range(1, len(reference) + 1):
                        paired = diagonal + (side.words[position] != reference[column - 1])
                        diagonal = costs[column]
                        costs[column] = min(paired, diagonal + 1, costs[column - 1] + 1)
                edits[row] = min(edits[row], costs[len(reference)])
