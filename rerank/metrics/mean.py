"""Metrics such as COMET: the mean of a score for each hypothesis."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.metrics.base import Metric
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError


@dataclass(frozen=True, kw_only=True)
class MeanScore(Metric):
    name: str = "scores"
    sign: int = 1
    scale: float = 100.0
    """Most learned metrics run from 0 to 1, and tables and `min_gain` expect 0 to 100."""
    tokenize: str = "none"

    @abstractmethod
    def on(self, lists: NBestLists) -> Self:
        """The metric for these lists, and for any choice from them."""

    @abstractmethod
    def _values(self, lists: NBestLists, references: References) -> Array:
        """A score for each hypothesis, or NaN for all those of an unrated sentence."""

    def warn_of_mismatches(self, texts: Sequence[str], references: References) -> None:
        """How text is prepared is the scorer's business."""

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        values = self.scale * self._values(lists, references)
        is_rated = ~np.isnan(values)
        if np.abs(values[is_rated]).max(initial=0) > 1e30:
            raise RerankError(f"the metric {self.name} has a score too large to add up")
        return np.column_stack([np.where(is_rated, values, 0.0), is_rated])

    def rated(self, statistics: Array) -> Array:
        return np.flatnonzero(statistics[:, 1])

    def _score(self, totals: Array) -> Array:
        means: Array = totals[:, 0] / np.maximum(totals[:, 1], 1e-9)
        return means


def for_lists(metric: Metric, lists: NBestLists) -> Metric:
    """`metric`, knowing what it must of `lists` to score any choice from them."""
    return metric.on(lists) if isinstance(metric, MeanScore) else metric
