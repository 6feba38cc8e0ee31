"""Scoring word alignments with TAG elementary trees (Och et al. 2004, section 6.5)."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank import Bitext, Feature, NBestLists
from rerank.data.keys import token_keys
from rerank.data.links import by_target, running_positions
from rerank.models.ngram import WittenBell
from rerank.models.syntax.elementary import elementary_keys
from rerank.runtime.arrays import Array

# Keys are odd, so this is no word's and no tree's.
_NULL = 0


class _Anchored(NamedTuple):
    """Words with their elementary trees."""

    trees: Array
    words: Array

    def at(self, positions: Array) -> "_Anchored":
        """Position -1 is NULL."""
        return _Anchored(*(np.append(column, _NULL)[positions] for column in self))


class _Factor(NamedTuple):
    """prod_i P(outcome_i | given_i), where event i belongs to pair `rows[i]`."""

    rows: Array
    outcome: _Anchored
    given: _Anchored | None

    def steps(self) -> list[tuple[Array, list[Array]]]:
        tree, word = self.outcome
        if self.given is None:
            return [(tree, []), (word, [tree])]
        return [(tree, list(self.given)), (word, [tree, self.given.words, self.given.trees])]


class _Links:
    """The links of some pairs in the target's order, and then their unaligned words."""

    def __init__(self, pairs: Bitext) -> None:
        assert pairs.alignments is not None
        assert pairs.source_syntax is not None
        assert pairs.target_syntax is not None
        self.links = by_target(pairs.alignments)
        self.linked, e = running_positions(self.links, pairs.source, pairs.target)
        source, target = pairs.source.ids, pairs.target.ids
        lone_f = np.flatnonzero(np.bincount(self.linked, minlength=len(source.values)) == 0)
        lone_e = np.flatnonzero(np.bincount(e, minlength=len(target.values)) == 0)
        self.rows = np.concatenate(
            [self.links.row_numbers(), source.row_numbers()[lone_f], target.row_numbers()[lone_e]]
        )
        self.source = _Anchored(elementary_keys(pairs.source_syntax), token_keys(pairs.source))
        of_target = _Anchored(elementary_keys(pairs.target_syntax), token_keys(pairs.target))
        self.f = self.source.at(np.concatenate([self.linked, lone_f, np.full(len(lone_e), -1)]))
        self.e = of_target.at(np.concatenate([e, np.full(len(lone_f), -1), lone_e]))

    def successions(self) -> _Factor:
        """Each linked source word after the one before, with NULL at both ends of a sentence."""
        offsets = self.links.offsets
        return _Factor(
            np.repeat(np.arange(len(self.links)), self.links.lengths + 1),
            self.source.at(np.insert(self.linked, offsets[1:], -1)),
            self.source.at(np.insert(self.linked, offsets[:-1], -1)),
        )


class _TagModel(Feature):
    needs = ("train_alignments", "alignments", "trees", "source_trees")

    @abstractmethod
    def factors(self, links: _Links) -> list[_Factor]: ...

    def fit(self, train: Bitext) -> None:
        self.models = [
            [WittenBell.train(*step) for step in factor.steps()]
            for factor in self.factors(_Links(train))
        ]

    def score(self, lists: NBestLists) -> Array:
        total = np.zeros(len(lists.hypotheses))
        for models, factor in zip(self.models, self.factors(_Links(lists.pairs())), strict=True):
            for model, step in zip(models, factor.steps(), strict=True):
                total += np.bincount(factor.rows, model.log_probabilities(*step), len(total))
        return total


@dataclass
class TagUnigram(_TagModel):
    """The probability of aligned word pairs together with the tree fragments that they anchor.

    This is the unigram model of Och et al. (2004, section 6.5). Both parse trees are cut into the
    elementary trees of a tree-adjoining grammar (TAG), one for each word. Link i joins the words
    f_i and e_i, whose elementary trees are t_fi and t_ei. The one column is:

        log prod_i P(f_i, t_fi, e_i, t_ei)

    Departures from the paper:
    - An unaligned word is linked to NULL, so that it has a cost.
    - The paper smooths with SRILM. Here each probability is a chain of Witten-Bell models, which
      predict the tree first and then its word.
    """

    def factors(self, links: _Links) -> list[_Factor]:
        return [_Factor(links.rows, links.f, None), _Factor(links.rows, links.e, links.f)]


@dataclass
class TagBigram(_TagModel):
    """A bigram model of aligned word pairs together with the tree fragments that they anchor.

    This is the conditional bigram model of Och et al. (2004, section 6.5), with the elementary
    trees and the notation of `tag-unigram`. The one column is:

        log prod_i P(e_i, t_ei | f_i, t_fi) P(f_i+1, t_fi+1 | f_i, t_fi)

    Departures from the paper:
    - Unaligned words and smoothing are handled as in `tag-unigram`.
    - The paper leaves the order of the links open. Here they are in the target's order. In the
      source's order, the second factor would be nearly the same for a whole list.
    """

    def factors(self, links: _Links) -> list[_Factor]:
        return [_Factor(links.rows, links.e, links.f), links.successions()]
