"""Tree-to-tree alignment (Och et al. 2004, section 6.3)."""

from dataclasses import asdict, dataclass

from rerank import Bitext, Feature, NBestLists
from rerank.models.tree_alignment import TreeToTreeModel, TreeToTreeSettings
from rerank.runtime.arrays import Array


@dataclass
class TreeToTree(Feature, TreeToTreeSettings):
    """Gildea's p(source dependency tree | hypothesis dependency tree), given the word alignment.

    h = log sum, over the derivations that honour the alignment, of prod P_elem P_align P_t

    The paper has that sum; `viterbi` is the best derivation.
    `rerank.models.tree_alignment.tree_to_tree` has the model and its one departure. A list with a
    pair past a limit gets Model 1's scores.
    """

    needs = ("train_alignments", "alignments", "trees", "source_trees")

    def fit(self, train: Bitext) -> None:
        self.model = TreeToTreeModel.train(train, TreeToTreeSettings(**asdict(self)))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        return self.model.score(lists.pairs(), lists.sentence_numbers()).columns()
