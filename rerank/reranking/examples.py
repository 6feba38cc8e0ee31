"""Lists with what each candidate is worth, which a reranker learns from or is tested on."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rerank.data.groups import group_numbers
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.metrics import Metric
from rerank.metrics.leaks import leaking_columns
from rerank.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Examples:
    lists: NBestLists
    references: References
    metric: Metric
    statistics: Array

    @staticmethod
    def of(lists: NBestLists, references: References, metric: Metric) -> "Examples":
        if len(lists) == len(references):  # Otherwise the metric refuses them.
            metric.warn_of_findings(lists, references)
        return Examples(lists, references, metric, metric.statistics(lists, references))

    @cached_property
    def rated(self) -> Array:
        """The sentences that count toward a score."""
        return self.metric.rated(self.statistics[self.lists.offsets[:-1]])

    @cached_property
    def groups(self) -> Array:
        """A number for each sentence."""
        return group_numbers(self.lists.groups, len(self.lists))

    @property
    def units(self) -> int:
        """How many groups, or sentences in no group, can be held out."""
        return len(np.unique(self.groups[self.rated]))

    def score(self, rows: Array) -> float:
        """The corpus score of one choice from each list."""
        return self.metric.score_rows(self.statistics, rows)

    def first_best(self) -> float:
        """The score of the lists in the order that they came in."""
        return self.score(self.lists.offsets[:-1])

    def leaks(self, keep: Collection[str] = ()) -> list[str]:
        """The columns and fields that give the references or the labels away."""
        return leaking_columns(self.lists, self.references, self.metric, self.statistics, keep)

    def dropping(self, columns: list[str]) -> Self:
        return replace(self, lists=self.lists.dropping(columns))
