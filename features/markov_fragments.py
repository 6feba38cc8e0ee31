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
    """A tree alignment model applied to small pairs of subtrees, so that no sentence is too long.

    This is the Markov assumption of Och et al. (2004, section 6.4). The two parse trees are cut
    along the word alignment into pairs of fragments, which are taken to be independent. Each pair
    is scored by the model of `tree-to-string` or `tree-to-tree`.

        h = log P(Frag_0) + ... + log P(Frag_n)

    Columns:
    - `sum`: h, where each probability is summed over all derivations.
    - `viterbi`: h, with only the best derivation of each fragment.

    Limits:
    - It has no length limit of its own, but the word aligner leaves a pair of more than 300 words
      unaligned, with a warning.

    Departures from the paper:
    - The paper does not say where an unaligned target word goes. Here it goes with the next aligned
      word.
    - The paper does not say what the model is trained on. Here it is trained on the fragments of
      the training text, so that it has seen cut trees.
    """

    n: int = 8
    """The largest number of words on either side of a fragment."""
    k: int = 9
    """The greatest height of either subtree in a fragment."""
    model: Literal["tree-to-string", "tree-to-tree"] = "tree-to-string"
    """The model that scores each pair of fragments."""
    iterations: int = 4
    """The number of EM iterations in training."""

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
