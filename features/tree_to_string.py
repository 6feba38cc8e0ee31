"""Tree-to-string alignment (Och et al. 2004, section 6.2)."""

from dataclasses import asdict, dataclass

from rerank import Bitext, Feature, NBestLists
from rerank.models.syntax import Forest
from rerank.models.tree_alignment import TreeToStringModel, TreeToStringSettings
from rerank.runtime.arrays import Array


@dataclass
class TreeToString(Feature, TreeToStringSettings):
    """Yamada and Knight's p(source | hypothesis tree): reorder, insert and translate.

    h_sum = log sum_derivations prod_operations p(operation | node),  h_viterbi = log max ...

    `rerank.models.tree_alignment.tree_to_string` has the model and its settings. As in the paper, a
    node over more than seven words is not reordered, all orders of more than four children are
    equally likely, and unlikely spans are pruned. A list with a pair past a limit gets Model 1's
    scores.
    """

    needs = ("source", "train", "trees")
    per_string = True

    def fit(self, train: Bitext) -> None:
        assert train.target_syntax is not None
        forest, settings = Forest.of(train.target, train.target_syntax), asdict(self)
        self.model = TreeToStringModel.train(train.source, forest, TreeToStringSettings(**settings))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        assert lists.syntax is not None
        forest = Forest.of(lists.hypotheses, lists.syntax)
        return self.model.score(lists.pairs().source, forest, lists.sentence_numbers()).columns()
