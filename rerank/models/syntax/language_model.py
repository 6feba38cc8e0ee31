"""A dependency language model (Shen et al. 2008, section 3).

    P(tree) = P_T(root) prod_heads P_L(left dependents | head) P_R(right dependents | head)
    P_L(w_1 .. w_n | h) = P_L(w_1 | h-as-head) P_L(w_2 | w_1, h-as-head) .. P_L(w_n | w_n-1, w_n-2)

Dependents run outwards from their head, and nothing marks the last. The root is the one right
dependent of a word before the sentence. Smoothing is Witten-Bell's, as in Shen et al. (2009).
"""

from dataclasses import dataclass

import numpy as np

from rerank.data.text import Sentences
from rerank.data.words import ROOT
from rerank.models.ngram.counts import count_ngrams, new_rows
from rerank.models.ngram.model import END, START, NgramModel
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable


def as_head(word: str) -> str:
    """With a space in it, which no word has."""
    return f"{word} as head"


ROOT_AS_HEAD = "the root as head"


@storable("dependency-language-model")
@dataclass(frozen=True, eq=False)
class DependencyLanguageModel:
    left: NgramModel
    right: NgramModel

    @classmethod
    def train(cls, text: Sentences, heads: Ragged, order: int = 3) -> "DependencyLanguageModel":
        return cls(*(_estimate(_chains(text, heads, side)[0], order) for side in (-1, 1)))

    def score(self, text: Sentences, heads: Ragged) -> Array:
        """The log10 probability of each tree."""
        total = np.zeros(len(text))
        for model, side in ((self.left, -1), (self.right, 1)):
            chains, rows = _chains(text, heads, side)
            first = chains.ids.values[chains.ids.offsets[:-1]]
            given = Sentences(chains.words, Ragged(first, np.arange(len(first) + 1)))
            scores = model.score(chains, boundaries=False) - model.score(given, boundaries=False)
            total += np.bincount(rows, scores, len(text))
        return total


def _chains(text: Sentences, heads: Ragged, side: int) -> tuple[Sentences, Array]:
    """Each head that has dependents on one side, followed by them; and the sentence of each."""
    rows, words = heads.row_numbers(), text.ids.values
    starts = heads.offsets[rows]
    dependents = np.flatnonzero((np.arange(len(words)) - starts - heads.values) * side > 0)[::side]
    # With a place for the root before each sentence.
    places = (starts + rows + 1 + heads.values)[dependents]
    order = np.argsort(places, kind="stable")
    dependents, firsts = dependents[order], np.flatnonzero(np.diff(places[order], prepend=-1))
    first = dependents[firsts]
    governors = np.where(
        heads.values[first] == ROOT, len(text.words), words[starts[first] + heads.values[first]]
    )
    ids = np.insert(words[dependents], firsts, len(text.words) + governors)
    offsets = np.append(firsts + np.arange(len(firsts)), len(ids))
    vocabulary = [*text.words, *map(as_head, text.words), ROOT_AS_HEAD]
    return Sentences(vocabulary, Ragged(ids, offsets)), rows[first]


def _estimate(chains: Sentences, order: int) -> NgramModel:
    """Heads are only conditioned on, so their own probability is 1."""
    words, levels = count_ngrams(chains, order, boundaries=False)
    ngrams, starts = new_rows(levels)
    is_given = np.array([word.endswith(as_head("")) for word in words])
    is_given[[START, END]] = True
    lower = np.array([1 / (~is_given).sum()])
    for n, level in enumerate(levels, 1):
        counts = np.where(is_given[level.words], 0, level.counts)
        kinds = np.bincount(level.prefixes, counts > 0, len(lower))
        totals = np.bincount(level.prefixes, counts, len(lower)) + kinds
        backoff = np.divide(kinds, totals, out=np.ones(len(lower)), where=totals > 0)
        shares = counts / np.maximum(totals, 1)[level.prefixes]
        lower = shares + backoff[level.prefixes] * lower[level.suffixes]
        ngrams["logprob"][starts[n] : starts[n + 1]] = np.log10(
            np.where(is_given[level.words], 1, lower)
        )
        if n > 1:
            ngrams["backoff"][starts[n - 1] : starts[n]] = np.log10(backoff)
    return NgramModel(words, ngrams, tuple(len(level.words) for level in levels))
