"""Hypotheses and references as word ids, for kernels that compare them sentence by sentence."""

from typing import NamedTuple

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Vocabulary
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array, frozen, offsets_of, whole_runs
from rerank.runtime.ragged import Ragged


class Side(NamedTuple):
    sentences: Array
    """Where each sentence's texts start."""
    texts: Array
    """Where each text's words start."""
    words: Array

    @classmethod
    def of(cls, sentences: Array, texts: Ragged) -> "Side":
        return cls(frozen(sentences, np.int64), texts.offsets, texts.values)

    def spans(self) -> list[tuple[int, int]]:
        """Runs of sentences that are each a piece of work for a thread."""
        return whole_runs(self.sentences, 500)

    def longest(self, first: int, last: int) -> int:
        """The most words in a text of these sentences."""
        return int(
            np.diff(self.texts[self.sentences[first] : self.sentences[last] + 1]).max(initial=0)
        )

    def largest_id(self, first: int, last: int) -> int:
        """The largest word id in these sentences."""
        start, end = self.texts[self.sentences[[first, last]]]
        return int(self.words[start:end].max(initial=0))


def sides(
    lists: NBestLists, references: References, tokenizer: Tokenizer, vocabulary: Vocabulary
) -> tuple[Side, Side]:
    """The hypotheses, and the references that each sentence has."""
    by_sentence = references.by_sentence()
    gold = tokenizer.lines_to_ids([line for row in by_sentence for line in row], vocabulary)
    tokens = tokenizer.retokenize(lists.hypotheses, vocabulary)
    return Side.of(lists.offsets, tokens), Side.of(offsets_of(list(map(len, by_sentence))), gold)
