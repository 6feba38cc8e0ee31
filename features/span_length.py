"""The length distribution of non-terminals (Shen et al. 2009, section 2.2)."""

from dataclasses import dataclass
from typing import Literal

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.feature import FilteredFeature
from rerank.baseline_decoder.hiero.rule_models.lengths import LengthModel
from rerank.runtime.errors import check_range


@dataclass
class SpanLength(FilteredFeature):
    """How usual the length of the source span that fills each gap is, for that gap of that rule.

    This is the length distribution of Shen et al. (2009, section 2.2). Each gap x of each rule r
    has its own mean and variance. An unseen rule gets those of all gaps together.

        log10 prod_gaps N(length; mean_r,x, variance_r,x)

    Columns:
    - `SpanLength`: that log probability.
    """

    distribution: Literal["gaussian", "poisson"] = "gaussian"
    """The distribution of the lengths."""
    tau: float = 1.0
    """The weight of the prior on the variance, as a number of occurrences. The paper gives no
    value.
    """

    needs = ("source", "derivations", "train_alignments")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("tau", self.tau, 1e-6, 10**6)

    def train(self, text: RuleText) -> LengthModel:
        return LengthModel(text, self.distribution, self.tau)
