"""Non-terminal labels (Shen et al. 2009, section 2.1)."""

from dataclasses import dataclass

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.feature import FilteredFeature
from rerank.baseline_decoder.hiero.rule_models.labels import LabelModel


@dataclass
class Labels(FilteredFeature):
    """How well the phrases that fill a rule's gaps match the labels that the gaps had in training.

    These are the non-terminal labels of Shen et al. (2009, section 2.1). The label of a phrase is
    the part-of-speech tag of its head word. A phrase with no single head has the label X, which
    never matches.

    Columns:
    - `LabelMismatches`: the number of gaps that are filled by a phrase with another label.
    - `LabelShare`: the log10 share of the rule's training occurrences that had the chosen set of
      labels, summed over the rules. With `variants=false` there is no such column.

    Departures from the paper:
    - A rule is not split into one rule for each set of labels. It keeps every set that it had, and
      each use chooses the commonest set with the fewest mismatches. Split rules would fill the
      decoder's beam with variants of one string, which lowers BLEU.
    """

    variants: bool = True
    """Whether a rule keeps every set of labels that it had in training. Otherwise it keeps only the
    commonest set.
    """

    needs = ("source", "derivations", "train_alignments", "train_trees")

    def train(self, text: RuleText) -> LabelModel:
        return LabelModel(text, self.variants)
