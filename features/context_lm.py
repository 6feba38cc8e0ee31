"""The context language model (Shen et al. 2009, section 2.3)."""

from dataclasses import dataclass
from typing import Literal

from rerank.baseline_decoder.hiero import defaults
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.context import ContextModel
from rerank.baseline_decoder.hiero.rule_models.feature import FilteredFeature
from rerank.runtime.errors import check_range


@dataclass
class ContextLm(FilteredFeature):
    """The probability of the source words beside each span, given the span's translation.

    This is the context language model of Shen et al. (2009, section 2.3). A rule translates the
    source words f_i to f_j into the target words e_p to e_q. The two target words at each edge
    predict the source word beyond that edge.

        log10 prod_spans P_L(f_i-1 | e_p, e_p+1) P_R(f_j+1 | e_q, e_q-1)

    Columns:
    - `ContextLM`: that log probability.
    """

    events: Literal["rules", "phrases"] = "rules"
    """What counts as one training event: each extracted rule, as in the paper, or
    each phrase pair.
    """
    max_symbols: int = defaults.MAX_SYMBOLS
    """The largest number of words and gaps on the source side of those rules, as in `[decoder]`."""

    needs = ("source", "derivations", "train_alignments")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("max_symbols", self.max_symbols, 1, 15)

    def train(self, text: RuleText) -> ContextModel:
        return ContextModel.train(text, self.max_symbols if self.events == "rules" else None)
