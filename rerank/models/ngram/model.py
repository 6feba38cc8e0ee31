"""A back-off n-gram model of any order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from rerank.data.text import Sentences
from rerank.models.ngram.automaton import Automaton, build_automaton, score_sentences
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable

SPECIAL_WORDS = ("<unk>", "<s>", "</s>")
UNKNOWN, START, END = range(3)


@checked
@storable("ngram-model")
@dataclass(frozen=True, eq=False)
class NgramModel:
    """A back-off n-gram language model, from `train_ngram_model` or `read_arpa`.

    Probabilities are log10, as in ARPA files. A word outside `words` is scored as `<unk>`.
    """

    words: list[str]
    """The vocabulary, which starts with `<unk>`, `<s>` and `</s>`."""
    ngrams: Array
    """One record for each n-gram, in which word `w` has row `1 + w`.

    The prefix and the suffix of every n-gram are present.
    """
    counts: tuple[int, ...]
    """The number of n-grams of each length, from 1."""

    @property
    def order(self) -> int:
        """The length of the longest n-grams."""
        return len(self.counts)

    def word_ids(self, words: Iterable[str]) -> Array:
        """Ids for running text, in which a literal `<s>` or `</s>` is just an unknown word."""
        index = self._index
        return np.fromiter((index.get(word, UNKNOWN) for word in words), np.int32)

    def score(self, text: Sentences, boundaries: bool = True) -> Array:
        """The log10 probability of each sentence.

        Args:
            text: The sentences.
            boundaries: Whether a sentence is scored after `<s>` and with `</s>`, or with neither.
        """
        nodes, roots, starts = self._automaton
        ids, scores = text.mapped(self.word_ids(text.words)), np.empty(len(text))
        start, end = (starts[0], END) if boundaries else (roots[0], -1)
        score_sentences(nodes, int(start), end, ids.values, ids.offsets, scores)
        return scores

    def count_unknown(self, text: Sentences) -> Array:
        """The number of unknown words in each sentence.

        Args:
            text: The sentences.
        """
        return text.ids.sum_rows((self.word_ids(text.words) == UNKNOWN)[text.ids.values])

    @cached_property
    def _index(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.words) if index > END}

    @cached_property
    def _automaton(self) -> Automaton:
        return build_automaton([self.ngrams], START)


def joint_automaton(models: Sequence[NgramModel]) -> Automaton:
    """One for all of `models`. The first keeps it, since a large one takes a second to build."""
    if len(models) == 1:
        return models[0]._automaton
    kept = vars(models[0]) if models else {}
    others, automaton = kept.get("_joint", (None, None))
    if others != tuple(models[1:]):
        automaton = build_automaton([model.ngrams for model in models], START)
        kept["_joint"] = tuple(models[1:]), automaton
    return cast(Automaton, automaton)
