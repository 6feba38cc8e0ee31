"""Tree-to-tree alignment (Och et al. 2004, section 6.3)."""

from dataclasses import asdict, dataclass

from rerank import Bitext, Feature, NBestLists
from rerank.models.tree_alignment import TreeToTreeModel, TreeToTreeSettings
from rerank.runtime.arrays import Array


@dataclass
class TreeToTree(Feature, TreeToTreeSettings):
    """The probability of the source's dependency tree, given the hypothesis's dependency tree.

    This is the model of Gildea (2003), as used by Och et al. (2004, section 6.3). From the top
    down, it picks elementary trees of one or two words (P_elem), translates their words (P_t) and
    aligns their children (P_align). Only derivations that agree with the word alignment count. The
    module `rerank.models.tree_alignment.tree_to_tree` has the full model.

        h = log sum_derivations prod P_elem P_align P_t

    Columns:
    - `sum`: h, as in the paper.
    - `viterbi`: the log probability of the best derivation.

    Limits:
    - A list gets the fallback if a sentence has more than `max_words` words, or a probability is
      out of the range of floating point.
    - It also gets the fallback if an elementary tree has more than 62 children, or an alignment is
      so tangled that 256 partial pairings are open at once.

    Departures from the paper:
    - P_align is a product over the children, instead of a table for each sequence of children. The
      table limited the paper to five children for each node, and to 48% of its sentences.

    Settings:
    - `iterations`: The number of EM iterations in training.
    - `smoothing`: The share of each word translation probability that goes to a unigram model of
      the source.
    - `max_words`: The longest source or hypothesis that the model is trained on or scores.
    """

    needs = ("train_alignments", "alignments", "trees", "source_trees")

    def fit(self, train: Bitext) -> None:
        self.model = TreeToTreeModel.train(train, TreeToTreeSettings(**asdict(self)))

    def score(self, lists: NBestLists) -> dict[str, Array]:
        return self.model.score(lists.pairs(), lists.sentence_numbers()).columns()
