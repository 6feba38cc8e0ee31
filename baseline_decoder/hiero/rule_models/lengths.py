"""The length distribution of non-terminals (Shen et al. 2009, section 2.2)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import END, FIRST, SOURCE, START, RuleLimits
from rerank.baseline_decoder.hiero.occurrences import EVERY_RULE, RuleText
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.data.derivations import Rules
from rerank.runtime.arrays import Array, frozen, record
from rerank.runtime.kernels import helper
from rerank.runtime.storage import storable

# A variance of 0 stands for the Poisson distribution.
LENGTH = record(mean=np.float32, variance=np.float32)


@storable("length-model")
@dataclass(frozen=True, eq=False)
class LengthModel(RuleModel):
    """A Gaussian over the source words that fill gap x of rule r, seen N times in training.

        mean = m,    variance = s - m ** 2 + tau / (N + tau) * s

    m and s are the means of the length and of its square. That is the paper's MAP estimate, whose
    prior keeps the mean and adds s to the variance. An unseen rule gets the m and s of all gaps.
    """

    text: RuleText
    distribution: str = "gaussian"
    tau: float = 1.0
    slot = "lengths"

    def bind(self, rules: Rules) -> Array:
        """[rule, gap] LENGTH records."""

        def lengths(found: Array) -> tuple[Array, Array]:
            return found["number"].copy(), _gap_lengths(found)

        numbers, count, parts = self.text.map_rules(rules, lengths)
        n, sums = np.zeros(count), np.zeros((2, 2, count))
        for owners, seen in parts:
            np.add.at(n, owners, 1.0)
            for gap, power in np.ndindex(2, 2):
                np.add.at(sums[gap, power], owners, seen[:, gap] ** (power + 1.0))
        table = np.zeros((count, 2), LENGTH)
        for gap in range(2):
            m, s = np.where(n, sums[gap] / np.maximum(n, 1), np.array(self._usual)[:, None])
            table["mean"][:, gap] = m
            if self.distribution == "gaussian":
                table["variance"][:, gap] = s - m**2 + self.tau / (n + self.tau) * s
        return frozen(table[numbers])

    @cached_property
    def _usual(self) -> tuple[float, float]:
        """Over the phrase pairs that can fill a gap."""

        def moments(found: Array) -> Array:
            lengths = np.diff(found["spans"][:, 0, SOURCE]).astype(np.float64)
            return np.array([(lengths**power).sum() for power in range(3)])

        limits = RuleLimits(self.text.max_span, self.text.max_span, 0, 0)
        parts = self.text.map(EVERY_RULE, limits, moments)
        count, lengths, squares = sum(parts, np.ones(3))
        return lengths / count, squares / count


def _gap_lengths(found: Array) -> Array:
    spans = found["spans"][:, FIRST:, SOURCE]
    lengths: Array = spans[..., END] - spans[..., START]
    return lengths


@helper
def length_score(mean: float, variance: float, length: int) -> float:
    if variance == 0:
        return (length * math.log(mean) - mean - math.lgamma(length + 1)) / math.log(10)
    return -((length - mean) ** 2 / variance + math.log(2 * math.pi * variance)) / (
        2 * math.log(10)
    )
