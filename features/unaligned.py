"""Deleted and inserted words."""

from dataclasses import dataclass

import numpy as np

from rerank import Bitext, Feature, NBestLists, Sentences
from rerank.data.links import running_positions
from rerank.data.text import ids_in
from rerank.runtime.arrays import Array

_SIDES = ("deleted", "inserted")
_MOST_LINKS = 3


@dataclass
class Unaligned(Feature):
    """The number of source and target words with no alignment link, and how usual that is.

    The fertility n(w) of a word is its number of links (Brown et al. 1993), counted here as 0, 1,
    2, or 3 and more. Its distribution for each word is counted in the aligned training text, and
    smoothed with one count of the distribution for all words.

        fertility = sum_w log p(n(w) | w)

    Columns:
    - `deleted`: the number of source words with no link.
    - `inserted`: the number of target words with no link.
    - `source_fertility`, `target_fertility`: the sum above, over the words of each side.
    """

    needs = ("source", "alignments", "train_alignments")

    def fit(self, train: Bitext) -> None:
        self.words, self.logs = [], []
        for text, links in _fertilities(train):
            # The last row is for unseen words.
            counts = np.zeros((len(text.words) + 1, _MOST_LINKS + 1))
            np.add.at(counts, (text.ids.values, links), 1)
            counts += (counts.sum(axis=0) + 1) / (counts.sum() + counts.shape[1])
            self.words.append(text.words)
            self.logs.append(np.log(counts / counts.sum(axis=1, keepdims=True)))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        columns = {}
        for side, (text, links) in enumerate(_fertilities(lists.pairs())):
            words = ids_in(self.words[side], text.words)[text.ids.values]
            columns[_SIDES[side]] = text.ids.sum_rows(links == 0)
            name = f"{('source', 'target')[side]}_fertility"
            columns[name] = text.ids.sum_rows(self.logs[side][words, links])
        return columns


def _fertilities(text: Bitext) -> list[tuple[Sentences, Array]]:
    """Each side, with the number of links of each of its running words."""
    assert text.alignments is not None
    sides = (text.source, text.target)
    return [
        (side, np.minimum(np.bincount(linked, minlength=len(side.ids.values)), _MOST_LINKS))
        for side, linked in zip(sides, running_positions(text.alignments, *sides), strict=True)
    ]
