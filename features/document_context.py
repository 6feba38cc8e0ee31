"""Agreement with the other lists of a document, and of the whole set."""

from dataclasses import dataclass

import numpy as np

from rerank import Feature, NBestLists
from rerank.data.keys import first_of_each, joined, ngram_keys
from rerank.metrics.consensus import posterior
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arrays import Array, offsets_of, whole_runs
from rerank.runtime.errors import check_range
from rerank.runtime.ragged import Ragged

# An n-gram that only this share of one other list has is still evidence.
_SMALLEST_COUNT = 0.1
_ROWS_AT_ONCE = 50_000


@dataclass
class DocumentContext(Feature):
    """How often the hypothesis's words and n-grams occur in the other lists of its document.

    A name or a term that is heard or translated one way elsewhere is likely to be the same here.
    This is the idea of a cache language model (Kuhn and De Mori 1990), with the candidates for the
    other sentences as its text. It needs no training text, and ignores case. The count c(g) of an
    n-gram adds up, over the other lists, how often a candidate of that list has it on average.

        S(e) = sum_{g in e} [log(1 + c(g) / 0.1) - m]

    Here m is the mean of that logarithm over the set, so that S(e) is 0 where there is no context.

    Columns:
    - `document.1-grams`, `document.2-grams` and so on: S(e) with the lists of the same group.
    - `set.1-grams`, `set.2-grams` and so on: S(e) with all the other lists.
    - `words`: the length, with which the tuner sets the price of a word. It is multiplied by the
      share of the set's running words that another list has too, so that it fades with the rest.

    Limits:
    - A saved reranker knows only the lists of one call, so give it whole documents.
    """

    order: int = 2
    """The length of the longest n-grams."""
    window: int = 15
    """If the lists have no groups, this many on each side stand in for a sentence's document."""

    reads_set = True
    waits_for = "groups"

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 10)
        check_range("window", self.window, 0, 1_000_000)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        words = Tokenizer("13a", lowercase=True).keys(lists.hypotheses)
        places, document = self._documents(lists)
        whole = np.broadcast_to([0, len(lists)], document.shape)
        votes, columns = posterior(lists), {}
        for order in range(1, self.order + 1):
            tally = _Tally(lists, words, order, votes, places)
            for name, spans in (("document", document), ("set", whole)):
                columns[f"{name}.{order}-grams"] = tally.agreement(spans)
            if order == 1:
                columns["words"] = words.lengths * tally.shared()
        return columns

    def _documents(self, lists: NBestLists) -> tuple[Array, Array]:
        """Each list's place when groups are side by side, and the span of places of its own."""
        places = np.arange(len(lists))
        if lists.groups is None:
            near = np.column_stack([places - self.window, places + self.window + 1])
            return places, near.clip(0, len(lists))
        groups = np.unique(lists.groups, return_inverse=True)[1]
        starts = offsets_of(np.bincount(groups))
        places[np.argsort(groups, kind="stable")] = places.copy()
        return places, np.column_stack([starts[groups], starts[groups + 1]])


class _Tally:
    """The mean count of each n-gram in each list that has it. Such a pair is an entry."""

    def __init__(
        self, lists: NBestLists, words: Ragged, order: int, votes: Array, places: Array
    ) -> None:
        self._entries: list[Ragged] = []
        owners, parts, count = lists.sentence_numbers(), [], 0
        for start, stop in whole_runs(lists.offsets, _ROWS_AT_ONCE):
            first, last = lists.offsets[[start, stop]]
            grams = ngram_keys(words.slice(first, last), order)[-1]
            rows = grams.row_numbers() + first
            new, entries = first_of_each(joined(owners[rows], grams.values))
            parts.append((grams.values[new], owners[rows[new]], np.bincount(entries, votes[rows])))
            self._entries.append(grams.with_values((entries + count).astype(np.int32)))
            count += len(new)
        keys, self._owners, self._counts = map(np.concatenate, zip(*parts, strict=True))
        # In order of n-gram and then place, any span of lists is a difference of running sums.
        self._grams = first_of_each(keys)[1]
        self._bases = self._grams * len(lists)
        self._order = np.argsort(addresses := self._bases + places[self._owners])
        self._addresses = addresses[self._order]
        self._sums = np.insert(np.cumsum(self._counts[self._order]), 0, 0)

    def shared(self) -> float:
        """The share of the running n-grams that occur in more than one list."""
        return float(np.average(np.bincount(self._grams)[self._grams] > 1, weights=self._counts))

    def agreement(self, spans: Array) -> Array:
        """S(e) for every hypothesis, from the lists whose places are in the span of its own."""
        order, sums = self._order, self._sums
        low, high = self._addresses.searchsorted(self._bases[order] + spans[self._owners[order]].T)
        counts = np.empty(len(order))
        counts[order] = np.where(high - low > 1, sums[high] - sums[low] - self._counts[order], 0)
        values = np.log1p(counts.clip(0) / _SMALLEST_COUNT)
        values -= np.average(values, weights=self._counts)
        return np.concatenate([part.sum_rows(values[part.values]) for part in self._entries])
