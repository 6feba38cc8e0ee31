"""The Markov assumption for tree alignments (Och et al. 2004, section 6.4)."""

from dataclasses import dataclass
from typing import Literal

from rerank import Bitext, Feature, NBestLists
from rerank.models.tree_alignment import (
    Fragments,
    TreeToStringModel,
    TreeToStringSettings,
    TreeToTreeModel,
    TreeToTreeSettings,
)
from rerank.runtime.arrays import Array
from rerank.runtime.errors import check_range


@dataclass
class MarkovFragments(Feature):
    """A tree model on small aligned pairs of subtrees, taken to be independent.

    h = log P(Frag_0) + ... + log P(Frag_n)

    `rerank.models.tree_alignment.fragments` grows the pairs. No sentence is too long for it. The
    model is trained on the fragments of the training text, so that it has seen cut trees.
    """

    n: int = 8
    """The most words on either side of a fragment."""
    k: int = 9
    """The greatest height of either subtree."""
    model: Literal["tree-to-string", "tree-to-tree"] = "tree-to-string"
    iterations: int = 4

    needs = ("train_alignments", "alignments", "trees", "source_trees")

    def __post_init__(self) -> None:
        for name in ("n", "k", "iterations"):
            check_range(name, getattr(self, name), 1, 1000)

    def fit(self, train: Bitext) -> None:
        fragments = Fragments.of(train, self.n, self.k)
        self.trained: TreeToStringModel | TreeToTreeModel
        if self.model == "tree-to-tree":
            settings = TreeToTreeSettings(self.iterations)
            self.trained = TreeToTreeModel.train(fragments.dependency_trees(), settings)
        else:
            trees = fragments.phrase_trees()
            self.trained = TreeToStringModel.train(*trees, TreeToStringSettings(self.iterations))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        fragments = Fragments.of(lists.pairs(), self.n, self.k)
        if isinstance(self.trained, TreeToTreeModel):
            return fragments.total(self.trained.score(fragments.dependency_trees())).columns()
        return fragments.total(self.trained.score(*fragments.phrase_trees())).columns()
