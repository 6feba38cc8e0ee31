"""Non-terminal labels (Shen et al. 2009, section 2.1)."""

from dataclasses import dataclass

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.feature import FilteredFeature
from rerank.baseline_decoder.hiero.rule_models.labels import LabelModel


@dataclass
class Labels(FilteredFeature):
    """The substitutions whose filler's head tag is not the one that the gap had in training.

    A phrase with no single head has the label X, which never matches. The second column is the
    log10 share that the labels which fit best have among the rule's occurrences.
    """

    variants: bool = True
    """Whether a rule has every set of labels that it had in training, or only the commonest."""

    needs = ("source", "derivations", "train_alignments", "train_trees")

    def train(self, text: RuleText) -> LabelModel:
        return LabelModel(text, self.variants)
