"""Dependency language models (Shen et al. 2008, section 3; Shen et al. 2009, section 2.4)."""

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
    """The length of the longest n-grams of dependents."""
    trees: Literal["derivation", "parsed"] = "derivation"
    """Where the tree comes from. `derivation` builds it from the rules of the derivation, so that
    only the training text is parsed. `parsed` parses each hypothesis. Prefer `parsed` on Hiero's
    lists, whose derivations are mostly ill-formed.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("order", self.order, 2, 20)


@dataclass
class DependencyLm(_DependencyFeature):
    """The probability of the hypothesis's dependency tree under an n-gram model of dependents.

    This is the dependency language model of Shen et al. (2008, section 3).

        log10 P_T(root) prod_heads P_L(left dependents | head) P_R(right dependents | head)

    Columns:
    - `DependencyLM`: that log probability.
    - `IllFormed`: the number of substitutions in the derivation that give no well-formed dependency
      structure. With `trees=parsed` there is no such column.

    Departures from the paper:
    - The paper uses the model only with dependency rules. Here a Hiero rule gets the well-formed
      structure that it had most often in training. A rule that had none, and Hiero's glue, count as
      ill-formed and leave their pieces unconnected.
    """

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
    """The probability of the dependency tree that the hypothesis implies for the source.

    This is the model of `dependency-lm`, trained on the source language (Shen et al. 2009, section
    2.4). The source's own parse would be the same for a whole list. So `trees=parsed` takes the
    parse of the hypothesis, and carries it over to the source through the word alignment.

    Columns:
    - `SourceDependencyLM`: the log10 probability of the tree.
    - `SourceIllFormed`: the number of ill-formed substitutions on the source side. With
      `trees=parsed` there is no such column.

    Departures from the paper:
    - Hiero's rules and glue are treated as in `dependency-lm`.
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
