"""Non-terminal labels (Shen et al. 2009, section 2.1)."""

from dataclasses import dataclass

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.feature import RuleFeature
from rerank.baseline_decoder.hiero.rule_models.labels import LabelModel


@dataclass
class Labels(RuleFeature):
    """The substitutions whose filler's head tag is not the one that the gap had in training.

    A phrase with no single head has the label X, which never matches.
    """

    needs = ("source", "derivations", "train_alignments", "train_trees")

    def train(self, text: RuleText) -> LabelModel:
        return LabelModel(text)
