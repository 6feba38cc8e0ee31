"""The rows of an embedding table that stand for a word."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerank.data.text import Sentences
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

END, RARE, START = range(3)
_SPECIAL = 3
_MOST_WORDS = 30_000
_PREFIX, _SUFFIX = 4, 2
# An affix that fewer words have would only repeat their own rows.
_SHARED_BY = 3


@storable("network-vocabulary")
@dataclass(frozen=True, eq=False)
class Vocabulary:
    """A word's vector is the sum of three rows: its own, its first letters' and its last letters'.

    A word that training had less than twice has the row RARE for its own, so it is read by its
    affixes and predicted as RARE.
    """

    words: Sequence[str]
    """The most frequent first."""
    affixes: Sequence[str]

    @classmethod
    def of(cls, text: Sentences) -> "Vocabulary":
        counts = np.bincount(text.ids.values, minlength=len(text.words))
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        words = [text.words[word] for word in order.tolist()]
        shared = Counter(affix for word in words for affix in _affixes(word))
        affixes = [affix for affix, count in shared.most_common(_MOST_WORDS) if count >= _SHARED_BY]
        return cls(words[: min(int((counts > 1).sum()), _MOST_WORDS)], affixes)

    @property
    def outputs(self) -> int:
        """How many rows, from the first, can be predicted."""
        return _SPECIAL + len(self.words)

    def __len__(self) -> int:
        return self.outputs + 1 + len(self.affixes)

    def encode(self, text: Sentences) -> "Encoded":
        word_rows, affixes = self._rows
        other = self.outputs
        rows = [(special, other, other) for special in range(_SPECIAL)]
        for word in text.words:
            prefix, suffix = _affixes(word)
            rows.append(
                (word_rows.get(word, RARE), affixes.get(prefix, other), affixes.get(suffix, other))
            )
        return Encoded(text.ids.with_values(text.ids.values + _SPECIAL), np.array(rows, np.int32))

    def counts(self, text: Sentences) -> Array:
        """How often each of the `outputs` is predicted in `text`."""
        ids, rows = self.encode(text)
        counts = np.bincount(rows[ids.values, 0], minlength=self.outputs)
        counts[END] = len(text)
        return counts

    def count_rare(self, text: Sentences) -> Array:
        """How many words of each sentence are predicted as RARE."""
        ids, rows = self.encode(text)
        return ids.sum_rows(rows[ids.values, 0] == RARE)

    @cached_property
    def _rows(self) -> tuple[dict[str, int], dict[str, int]]:
        return (
            {word: row for row, word in enumerate(self.words, _SPECIAL)},
            {affix: row for row, affix in enumerate(self.affixes, self.outputs + 1)},
        )


class Encoded(NamedTuple):
    ids: Ragged
    """END and START are ids too."""
    rows: Array
    """For each id, its three rows; the first is its own."""


def _affixes(word: str) -> tuple[str, str]:
    return f"<{word[:_PREFIX].lower()}", f">{word[-_SUFFIX:].lower()}"
