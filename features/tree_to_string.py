"""Tree-to-string alignment (Och et al. 2004, section 6.2)."""

from dataclasses import asdict, dataclass

from rerank import Bitext, Feature, NBestLists
from rerank.models.syntax import Forest
from rerank.models.tree_alignment import TreeToStringModel, TreeToStringSettings
from rerank.runtime.arrays import Array


@dataclass
class TreeToString(Feature, TreeToStringSettings):
    """The probability of the source, given the hypothesis's parse tree.

    This is the model of Yamada and Knight (2001, 2002), as used by Och et al. (2004, section 6.2).
    It turns the tree into the source by reordering children, inserting words and translating
    leaves. As in the paper, all orders of more than four children are equally likely.

        p(f | tree of e) = sum_derivations prod_operations p(operation | node)

    The hypotheses of a list share most of their subtrees, and each distinct subtree is aligned to
    the source only once. That makes it fast enough for whole lists. The module
    `rerank.models.tree_alignment.tree_to_string` has the full model.

    Columns:
    - `sum`: the log of that probability.
    - `viterbi`: the log probability of the best derivation.

    Limits:
    - A list gets the fallback if a sentence has more than `max_words` words, or a probability is
      out of the range of floating point.

    Departures from the paper:
    - Source words at either end may be left over, at 1e-4 times their unigram probability.
      Otherwise a short hypothesis could have probability 0, because a word or phrase yields at most
      two words more than it has.

    Settings:
    - `iterations`: The number of EM iterations. Training starts from IBM Model 1, and does not
      prune.
    - `reorder_words`: A node that covers more words than this keeps its children in order, as in
      the paper. So does a node with more than eight children.
    - `phrase_count`: A node of up to four words can be translated as a whole if the training text
      has it this often. With 0, no node is.
    - `threshold`: During scoring, a subtree drops each source span whose score is below this share
      of its best span's score.
    - `smoothing`: The share of each word translation probability that goes to a unigram model of
      the source.
    - `max_words`: The longest source or hypothesis that the model scores.
    - `training_words`: A training pair with a side longer than this is left out of EM.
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
