"""A table of phrase pairs with their features."""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.common.builtin_rules import REORDERING
from rerank.baseline_decoder.common.grammar import Grammar
from rerank.baseline_decoder.phrase.spans import Spans, among
from rerank.data.derivations import Rules
from rerank.data.keys import sentence_keys
from rerank.data.text import Sentences
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.storage import storable


@checked
@storable("phrase-table")
@dataclass(frozen=True, eq=False)
class PhraseTable:
    """Phrase pairs with their features. `len(table)` is the number of pairs.

    Get one from `PhraseExtractor.extract`, `read_phrase_table` or `read_dictionary`.
    """

    pairs: Grammar
    """The pairs and their features, as rules with no gaps."""
    reordering: Array | None = None
    """For each pair, the log10 probabilities of six orientations.

    They are monotone, swap and discontinuous with respect to the previous phrase, and then the same
    with respect to the next.
    """

    def __post_init__(self) -> None:
        if self.reordering is not None:
            object.__setattr__(self, "reordering", frozen(self.reordering, np.float32))

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def longest(self) -> int:
        """The words of its longest source side."""
        return int(self.pairs.rules.source.lengths.max(initial=1))

    def source_keys(self) -> Array:
        return sentence_keys(Sentences(self.pairs.rules.source_words, self.pairs.rules.source))

    def target_keys(self) -> Array:
        return sentence_keys(Sentences(self.pairs.rules.target_words, self.pairs.rules.target))

    def take(self, rows: Array) -> "PhraseTable":
        pairs = Grammar(self.pairs.rules.take(rows), self.pairs.features[rows], self.pairs.names)
        return PhraseTable(pairs, None if self.reordering is None else self.reordering[rows])

    def matching(self, source: Sentences) -> "PhraseTable":
        """The pairs that could apply to some sentences.

        Args:
            source: The tokenised sentences.
        """
        wanted = Spans.every(source, self.longest).keys(source)
        return self.take(np.flatnonzero(among(self.source_keys(), wanted)))

    def plus(self, other: "PhraseTable") -> "PhraseTable":
        """The pairs of two tables. A feature or reordering score that one lacks is 0 there.

        Args:
            other: The table to add.
        """
        names, size = tuple(dict.fromkeys([*self.pairs.names, *other.pairs.names])), len(self)
        features = np.zeros((size + len(other), len(names)), np.float32)
        reordering = np.zeros((len(features), len(REORDERING)), np.float32)
        for part, rows in ((self, slice(size)), (other, slice(size, None))):
            features[rows, list(map(names.index, part.pairs.names))] = part.pairs.features
            reordering[rows] = 0 if part.reordering is None else part.reordering
        rules = Rules.concatenate([self.pairs.rules, other.pairs.rules])
        has_none = self.reordering is None and other.reordering is None
        return PhraseTable(Grammar(rules, features, names), None if has_none else reordering)
