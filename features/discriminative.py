"""A linear model of n-grams and edits, learnt from training lists."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from rerank import Bitext, Feature, NBestLists, TrainingLists
from rerank.data.keys import first_of_each, joined, ngram_keys, row_keys
from rerank.data.ties import chosen_rows
from rerank.metrics.consensus import posterior
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array, centred, ranges
from rerank.runtime.edits import as_symbols
from rerank.runtime.errors import check_range
from rerank.runtime.parallel import one_blas_thread
from rerank.runtime.ragged import Ragged

_ROWS_AT_ONCE = 50_000


class _Counts(NamedTuple):
    keys: Array
    matrix: Any
    """A row for each hypothesis and a column for each key, less the row of its list's pivot."""


@dataclass
class Discriminative(Feature):
    """A weight for each n-gram and for each edit between candidates, learnt from training lists.

    This is a discriminative language model (Roark et al. 2007), which learns a system's habitual
    mistakes. The counts x(e) are those of the n-grams of e, and of the edits that make e from its
    list's pivot. An edit counts under the words that it removes and adds, and under their numbers.
    The pivot is the source if the candidates are near copies of that. Otherwise it is the candidate
    whose n-grams are commonest in the list. With all values centred in their list of N candidates,
    and b(e) what the lists' own columns predict of the gain, the weights minimise:

        sum_lists 1/N sum_e (w . x(e) - gain(e) + b(e))^2 + penalty |w|^2

    The one column is w . x(e).

    Departures from the paper:
    - The weights come from ridge regression, and not from the perceptron or a conditional random
      field. The paper has no edits.
    """

    order: int = 2
    """The length of the longest n-grams."""
    edits: bool = True
    """Whether edits have weights."""
    penalty: float = 3.0
    """The strength of the L2 penalty."""

    needs = ("train_lists",)
    reads_list = True
    waits_for = "train_lists"

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 10)
        check_range("penalty", self.penalty, 1e-6, 1e9)

    def fit(self, train: Bitext) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, lsqr

        assert isinstance(train, TrainingLists)
        parts = [self._counts(part) for _, part in train.lists.batches(_ROWS_AT_ONCE)]
        self.keys = np.unique(np.concatenate([part.keys for part in parts]))
        matrix, sizes = sparse.vstack(list(map(self._known, parts)), "csr"), train.lists.sizes
        shares = np.repeat(sizes**-0.5, sizes)
        within_lists = LinearOperator(
            matrix.shape,
            lambda weights: shares * centred(matrix @ weights, sizes),
            lambda values: centred(shares * values, sizes) @ matrix,
        )
        rest = shares * (train.gains - train.explained_gains())
        with one_blas_thread():
            self.weights = lsqr(within_lists, rest, self.penalty**0.5, atol=3e-4, btol=3e-4)[0]

    def score(self, lists: NBestLists) -> Array:
        return centred(self._known(self._counts(lists)) @ self.weights, lists.sizes)

    def _known(self, counts: _Counts) -> Any:
        """A sparse matrix with a column for each of the model's keys."""
        from scipy import sparse

        places = self.keys.searchsorted(counts.keys)
        own = np.flatnonzero(self.keys.take(places, mode="clip") == counts.keys)
        shape = len(counts.keys), len(self.keys)
        return counts.matrix @ sparse.csr_array((np.ones(len(own)), (own, places[own])), shape)

    def _counts(self, lists: NBestLists) -> _Counts:
        from scipy import sparse

        tokenizer, owners = Tokenizer("13a", lowercase=False), lists.sentence_numbers()
        words = tokenizer.keys(lists.hypotheses)
        grams = ngram_keys(words, self.order)
        rows, keys = np.tile(grams[0].row_numbers(), len(grams)), [g.values for g in grams]
        entries = first_of_each(joined(owners[rows], np.concatenate(keys)))[1]
        shares = np.bincount(entries, posterior(lists)[rows])[entries]
        pivots = chosen_rows(lists, np.bincount(rows, shares - 0.5).round(9))
        if self.edits:
            source = None if lists.source is None else tokenizer.keys(lists.source)
            edited, kinds = _edits(words, words.take(pivots), source, owners)
            rows, keys = np.concatenate([rows, edited]), [*keys, kinds]
        firsts, columns = first_of_each(every := np.concatenate(keys))
        matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)))
        # What a whole list shares says nothing, and is most of what there is.
        matrix -= matrix[pivots[owners]]
        used = np.unique(matrix.indices)
        return _Counts(every[firsts[used]], matrix[:, used])


def _edits(
    words: Ragged, pivots: Ragged, source: Ragged | None, owners: Array
) -> tuple[Array, Array]:
    """The row and the key of each edit, once under its words and once under their numbers."""
    every = Ragged.concatenate([words, pivots, source or pivots])
    texts = as_symbols(first_of_each(every.values)[1], every.offsets)
    starts = range(len(words), len(words) + len(pivots))
    bases = [
        row + len(pivots) * (Levenshtein.normalized_distance(*texts[row :: len(pivots)]) < 0.5)
        for row in starts
    ]
    found = [
        (row, bases[owner], *places)
        for row, owner in enumerate(owners.tolist())
        for tag, *places in Levenshtein.opcodes(texts[bases[owner]], texts[row]).as_list()
        if tag != "equal"
    ]
    rows, base, *places = np.array(found, np.int64).reshape(-1, 6).T
    sizes, spans = [], []
    for text, start, stop in ((base, *places[:2]), (rows, *places[2:])):
        sizes.append(stop - start)
        symbols = every.values[ranges(every.offsets[text] + start, sizes[-1])]
        spans.append(row_keys(Ragged.from_lengths(symbols, sizes[-1])))
    return np.tile(rows, 2), np.concatenate([joined(-1, *spans), joined(-2, *sizes)])
