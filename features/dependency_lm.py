"""Dependency language models (Shen et al. 2008, section 3; Shen et al. 2009, section 2.4).

    log10 P_T(root) prod_heads P_L(left dependents | head) P_R(right dependents | head)

On a derivation's tree, a second column counts the ill-formed substitutions. A Hiero rule has the
structure that it most often had in training, and glue leaves its two pieces unconnected.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rerank import Bitext, NBestLists
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.dependency import DependencyModel
from rerank.baseline_decoder.hiero.rule_models.feature import RuleFeature
from rerank.data.links import running_positions
from rerank.data.words import ROOT
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range
from rerank.runtime.ragged import Ragged


@dataclass
class _DependencyFeature(RuleFeature):
    order: int = 3
    trees: Literal["derivation", "parsed"] = "derivation"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("order", self.order, 2, 20)


@dataclass
class DependencyLm(_DependencyFeature):
    """A trigram model of each target word's dependents, on the derivation's tree or a parse."""

    def __post_init__(self) -> None:
        super().__post_init__()
        tree_needs = ("trees",) if self.trees == "parsed" else ("source", "derivations")
        self.needs = ("train_alignments", "train_trees", *tree_needs)

    def train(self, text: RuleText) -> DependencyModel:
        return DependencyModel.train(text, "target", self.order)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        if self.trees == "derivation":
            return super().score(lists)
        assert lists.syntax is not None
        assert isinstance(self.model, DependencyModel)
        return {"DependencyLM": self.model.model.score(lists.hypotheses, lists.syntax.heads)}


@dataclass
class SourceDependencyLm(_DependencyFeature):
    """The same model of the source, on the tree that the derivation or the hypothesis implies.

    The source's own parse is the same for a whole list. So `parsed` takes the parse of the
    hypothesis, and carries it over to the source through the word alignment.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        tree_needs = ("trees", "alignments") if self.trees == "parsed" else ("derivations",)
        self.needs = ("source", "train_alignments", "train_source_trees", *tree_needs)

    def train(self, text: RuleText) -> DependencyModel:
        return DependencyModel.train(text, "source", self.order)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        if self.trees == "derivation":
            return super().score(lists)
        assert isinstance(self.model, DependencyModel)
        pairs = lists.pairs()
        return {"SourceDependencyLM": self.model.model.score(pairs.source, projected_heads(pairs))}


def projected_heads(pairs: Bitext) -> Ragged:
    """The target's dependency trees, on the source.

    A source word stands for its first partner, unless an earlier one does, which is then its head.
    A word that stands for a target word hangs from the word that stands for its nearest ancestor.
    An unaligned word hangs from the next word, or from the root if it is last.
    """
    assert pairs.alignments is not None
    assert pairs.target_syntax is not None
    source, heads = pairs.source.ids, pairs.target_syntax.heads
    f, e = running_positions(pairs.alignments, pairs.source, pairs.target)
    nothing = len(heads.values)
    partner = np.full(len(source.values), nothing)
    np.minimum.at(partner, f, e)
    stand_in = np.full(nothing + 1, len(partner))
    np.minimum.at(stand_in, partner, np.arange(len(partner)))
    parents = np.repeat(heads.offsets[:-1], heads.lengths) + heads.values
    parents = np.append(np.where(heads.values == ROOT, nothing, parents), nothing)
    stand_in[nothing], positions = ROOT, np.arange(len(partner))
    above = np.where(stand_in[partner] == positions, parents[partner], partner)
    while (climbing := stand_in[above] == len(partner)).any():
        above = np.where(climbing, parents[above], above)
    found = np.where(partner == nothing, positions + 1, stand_in[above])
    starts, stops = (
        np.repeat(edge, source.lengths) for edge in (source.offsets[:-1], source.offsets[1:])
    )
    return source.with_values(
        np.where((found == ROOT) | (found == stops), ROOT, found - starts).astype(np.int32)
    )
