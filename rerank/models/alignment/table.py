"""Word translation probabilities t(word | given), over the pairs that occur together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerank.data.text import Sentences
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen, offsets_of, ranges, record, taken
from rerank.runtime.hashing import MISSING, index_keys, lookup, pair_key
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.storage import storable

# Longer sentences are left out of training, and stay unaligned.
MAX_LENGTH = 300
NULL = -1
"""The id of the empty word, which every given sentence has."""
UNKNOWN = -2
"""The id to use for a word that a table lacks. Its probabilities are 0."""
# A generated word of the text, and the first of its cells.
_TOKEN = record(cell=np.int64, pair=np.int32, word=np.int32)


class Pairs(NamedTuple):
    """Sentence pairs for kernels: each `given` sentence generates its `words`."""

    given: Array
    given_offsets: Array
    words: Array
    word_offsets: Array
    usable: Array
    """The pairs with no empty and no overlong side."""

    @classmethod
    def of(cls, given: Sentences, generated: Sentences) -> "Pairs":
        lengths = np.stack([given.lengths, generated.lengths])
        usable = np.flatnonzero(((lengths > 0) & (lengths <= MAX_LENGTH)).all(axis=0))
        first, second = given.ids, generated.ids
        return cls(first.values, first.offsets, second.values, second.offsets, frozen(usable))

    def lengths(self) -> list[Array]:
        """Of the usable pairs: their given words, and their generated ones."""
        sides = self.given_offsets, self.word_offsets
        return [offsets[self.usable + 1] - offsets[self.usable] for offsets in sides]


@checked
@storable("translation-table")
@dataclass(frozen=True, eq=False)
class TranslationTable:
    """Word translation probabilities, as `train_model1` returns them.

    Entry `k` is `t(words[word_ids[k]] | given_words[given_ids[k]])`.
    """

    given_words: Sequence[str]
    """The vocabulary that is conditioned on."""
    words: Sequence[str]
    """The vocabulary that is generated."""
    given_ids: Array
    """For each entry, a position in `given_words`, or `NULL`."""
    word_ids: Array
    """For each entry, a position in `words`."""
    probabilities: Array
    """The probability of each entry."""

    @classmethod
    def uniform(cls, given: Sentences, generated: Sentences) -> "TranslationTable":
        return uniform_table(given, generated, 0)[0]

    @cached_property
    def index(self) -> Array:
        """The hash table that `entry` reads."""
        words, given = self.word_ids.astype(np.int64), self.given_ids.astype(np.int64)
        return frozen(index_keys(((words + 1) << 32) | (given & 0xFFFFFFFF)))

    def reestimated(self, counts: Array, prior: float | None = None) -> "TranslationTable":
        """EM's maximisation step; with a Dirichlet `prior`, that of variational Bayes.

        A sparse prior keeps a rare word from collecting the words around its translation.
        """
        rows = np.subtract(self.given_ids, NULL, dtype=np.intp)
        if prior is None:
            probabilities = np.maximum(np.bincount(rows, counts), 1e-300)[rows]
            np.divide(counts, probabilities, out=probabilities)
        else:
            from scipy.special import digamma

            probabilities = counts + prior
            totals = np.maximum(np.bincount(rows, probabilities), prior)
            digamma(probabilities, out=probabilities)
            probabilities -= digamma(totals)[rows]
            np.exp(probabilities, out=probabilities)
        return replace(self, probabilities=probabilities)

    def above(self, floor: float) -> "TranslationTable":
        """A copy without the improbable entries.

        Args:
            floor: Entries of this probability or less are left out.
        """
        kept = self.probabilities > floor
        columns = (self.given_ids, self.word_ids, self.probabilities)
        return TranslationTable(self.given_words, self.words, *(column[kept] for column in columns))

    def matrix(self, word_ids: Array, given_ids: Array) -> Array:
        """The probability t(word | given) for each pair of ids; 0 for an unseen pair.

        Args:
            word_ids: For each row, a position in `words`, or `UNKNOWN`.
            given_ids: For each column, a position in `given_words`, `NULL` or `UNKNOWN`.
        """
        matrix = np.zeros((len(word_ids), len(given_ids)))
        ids = frozen(word_ids, np.int32), frozen(given_ids, np.int32)
        _fill_matrix(self.index, self.probabilities, *ids, matrix)
        return matrix

    def as_dict(self) -> dict[tuple[str, str | None], float]:
        """The probabilities by (word, given word). The empty word is None."""
        given = [*self.given_words, None]
        columns = (self.word_ids.tolist(), self.given_ids.tolist(), self.probabilities.tolist())
        return {(self.words[w], given[g]): p for w, g, p in zip(*columns, strict=True)}


@helper
def entry(index: Array, word: int, given: int) -> int:
    """The entry of a known word and a given word, or `hashing.MISSING`."""
    return lookup(index, pair_key(word, given))


@helper
def sentence_pair(pairs: Pairs, number: int) -> tuple[Array, Array]:
    given = pairs.given[pairs.given_offsets[number] : pairs.given_offsets[number + 1]]
    return given, pairs.words[pairs.word_offsets[number] : pairs.word_offsets[number + 1]]


def uniform_table(
    given: Sentences, generated: Sentences, most_cells: int
) -> tuple[TranslationTable, Array]:
    """The table where EM starts, and the entries of the text's first cells.

    Cells run over usable pairs, then generated words, then given words with NULL last.
    """
    pairs = Pairs.of(given, generated)
    widths, heights = pairs.lengths()
    tokens = np.empty(heights.sum(), _TOKEN)
    tokens["pair"] = np.repeat(pairs.usable, heights)
    tokens["word"] = pairs.words[ranges(pairs.word_offsets[pairs.usable], heights)]
    cells = offsets_of(np.repeat(widths + 1, heights))
    tokens["cell"] = cells[:-1]
    tokens = taken(tokens, np.argsort(tokens["word"], kind="stable"))
    entries, sizes = np.empty(min(cells[-1], most_cells), np.int32), np.zeros(len(generated.words))
    latest, given_ids = np.empty(len(given.words) + 1, np.int64), np.empty(0, np.int32)
    # The first pass only counts.
    for out in (entries[:0], entries):
        given_ids, latest[:], sizes[:] = np.empty(int(sizes.sum()), np.int32), MISSING, 0
        _number_entries(pairs, tokens, latest, sizes, given_ids, out)
    word_ids = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes.astype(np.int64))
    uniform = np.full(len(word_ids), 1 / max(len(generated.words), 1))
    table = TranslationTable(given.words, generated.words, given_ids, word_ids, uniform)
    return table, frozen(entries)


@kernel
def _number_entries(
    pairs: Pairs, tokens: Array, latest: Array, sizes: Array, given_ids: Array, entries: Array
) -> None:
    """One generated word at a time, so that a given word's `latest` entry needs no hashing."""
    size, first = 0, 0
    for token in tokens:
        first = first if sizes[token.word] else size
        given = sentence_pair(pairs, wide(token.pair))[0]
        for position in range(len(given) + 1):
            word = wide(given[position] if position < len(given) else NULL)
            if latest[word - NULL] < first:
                latest[word - NULL], size = size, size + 1
                if len(given_ids):
                    given_ids[size - 1] = word
            if token.cell + position < len(entries):
                entries[token.cell + position] = latest[word - NULL]
        sizes[token.word] = size - first


@kernel
def _fill_matrix(index: Array, t: Array, words: Array, given: Array, matrix: Array) -> None:
    for row, word in enumerate(words):
        for column in range(len(given) if word != UNKNOWN else 0):
            found = entry(index, word, given[column])
            if found != MISSING:
                matrix[row, column] = t[found]
