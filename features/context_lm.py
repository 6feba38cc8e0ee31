"""The context language model (Shen et al. 2009, section 2.3)."""

from dataclasses import dataclass

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.context import ContextModel
from rerank.baseline_decoder.hiero.rule_models.feature import RuleFeature


@dataclass
class ContextLm(RuleFeature):
    """The source words beside each translated span, given the edges of its translation.

    log10 prod_spans P_L(f_i-1 | e_p, e_p+1) P_R(f_j+1 | e_q, e_q-1)
    """

    needs = ("source", "derivations", "train_alignments")

    def train(self, text: RuleText) -> ContextModel:
        return ContextModel.train(text)
