"""The table entries of every pair of words in a corpus, looked up once for all steps of EM."""

from collections.abc import Iterator

import numpy as np

from rerank.data.text import Sentences
from rerank.models.alignment.table import (
    NULL,
    Pairs,
    TranslationTable,
    entry,
    sentence_pair,
    uniform_table,
)
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import chunks

_PAIRS_PER_PART = 2000
# 1 GB. Parts beyond that are looked up each time.
_MOST_KEPT = 250_000_000


def entries_of(table: TranslationTable, pairs: Pairs) -> Array:
    """Cells run over usable pairs, then generated words, then given words with NULL last."""
    given, words = pairs.lengths()
    entries = np.empty(((given + 1) * words).sum(), np.int32)
    _look_up(pairs, table.index, entries)
    return frozen(entries)


def parts_of(pairs: Pairs) -> list[Pairs]:
    spans = chunks(len(pairs.usable), _PAIRS_PER_PART)
    return [pairs._replace(usable=pairs.usable[start:stop]) for start, stop in spans]


class Cells:
    """A corpus in parts, each with its entries in a table and in those reestimated from it."""

    def __init__(self, table: TranslationTable, pairs: Pairs, first: Array | None = None) -> None:
        """`first` has the entries of the first cells, if those are known."""
        self._parts, self._kept, start = parts_of(pairs), [], 0
        for part in self._parts:
            given, words = part.lengths()
            stop = start + int(((given + 1) * words).sum())
            if first is None or stop > len(first):
                break
            self._kept.append(first[start:stop])
            start = stop
        self.table = table

    @classmethod
    def uniform(cls, given: Sentences, generated: Sentences) -> "Cells":
        """Those of a text under a uniform table, which is where EM starts."""
        table, first = uniform_table(given, generated, _MOST_KEPT)
        return cls(table, Pairs.of(given, generated), first)

    def __iter__(self) -> Iterator[tuple[Pairs, Array]]:
        yield from zip(self._parts, self._kept, strict=False)
        yield from ((part, entries_of(self.table, part)) for part in self._parts[len(self._kept) :])


@kernel
def _look_up(pairs: Pairs, index: Array, entries: Array) -> None:
    cell = 0
    for number in pairs.usable:
        given, words = sentence_pair(pairs, number)
        for word in words:
            for i in range(len(given) + 1):
                entries[cell + i] = entry(index, word, given[i] if i < len(given) else NULL)
            cell += len(given) + 1
