"""Lists with what each candidate is worth, which a reranker learns from or is tested on."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from rerank.data.groups import group_numbers
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.ties import are_best, best_rows, lot_order
from rerank.metrics import Metric
from rerank.metrics.leaks import leaking_columns
from rerank.metrics.mean import MeanScore
from rerank.runtime.arrays import Array, frozen, ranges

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Examples:
    lists: NBestLists
    references: References
    metric: Metric
    statistics: Array

    @staticmethod
    def of(lists: NBestLists, references: References, metric: Metric) -> "Examples":
        metric = metric.suited_to(references)
        if len(lists) == len(references):  # Otherwise the metric refuses them.
            metric.warn_of_findings(lists, references)
        return Examples(lists, references, metric, metric.statistics(lists, references))

    @cached_property
    def are_judged(self) -> bool:
        """Whether each candidate is simply right or wrong."""
        return isinstance(self.metric, MeanScore) and self.metric.is_right_or_wrong(self.statistics)

    @cached_property
    def rated(self) -> Array:
        """The sentences that count toward a score."""
        return self.metric.rated(self.statistics[self.lists.offsets[:-1]])

    @cached_property
    def qualities(self) -> Array:
        """Each candidate's label, or the metric's score for it alone; NaN if that is unknown."""
        metric, references = self.metric, self.references
        values = metric.sentence_scores(self.statistics)
        if metric.labels and references.labels is not None:
            values = references.labels.values  # As they were given, and not as percentages.
        is_known = np.isin(np.arange(len(values)), metric.rated(self.statistics))
        if metric.needs_references:
            is_known &= np.repeat(list(map(bool, references.by_sentence())), self.lists.sizes)
        return np.where(is_known, values, np.nan)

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

    def picks(self, scores: Array) -> Array:
        """For each list, the `row` with the highest score, and the `statistics` of that choice.

        In an unordered list those are the mean over all tied rows.
        """
        found = np.empty(len(self.lists), self._pick)
        if self.lists.is_ranked:
            found["row"] = rows = best_rows(scores, self.lists.offsets)
            found["statistics"] = self.statistics[rows]
            return found
        (tied,) = are_best(scores, self.lists.offsets).nonzero()
        firsts = tied.searchsorted(self.lists.offsets[:-1])
        tied = self.lots[np.sort(self._places_by_lot[tied])]
        sums = np.add.reduceat(self.statistics[tied], firsts, dtype=np.float64)
        found["row"], found["statistics"] = (
            tied[firsts],
            sums / np.diff(firsts, append=len(tied))[:, None],
        )
        return found

    def score_of(self, picks: Array) -> float:
        """The corpus score of some `picks`, or the mean of those of several runs."""
        return float(self.metric.score(picks["statistics"].sum(axis=-2, dtype=np.float64)).mean())

    def merit(self, picks: Array) -> float:
        return self.metric.sign * self.score_of(picks)

    @cached_property
    def slopes(self) -> Array:
        """What each statistic is worth to the corpus score of a random choice."""
        sums = np.add.reduceat(self.statistics, self.lists.offsets[:-1], dtype=np.float64)
        return self.metric.slopes((sums / self.lists.sizes[:, None]).sum(axis=0))

    @property
    def lots(self) -> Array:
        return lot_order(self.lists)

    @cached_property
    def _places_by_lot(self) -> Array:
        return np.argsort(self.lots)

    @cached_property
    def by_lot(self) -> "Examples":
        """With unordered lists in the order `lots`, so that nothing can learn from position."""
        if self.lists.is_ranked:
            return self
        lists, references = self.lists.take(self.lots), self.references.of_rows(self.lots)
        return Examples(lists, references, self.metric, frozen(self.statistics[self.lots]))

    def of_sentences(self, numbers: Array) -> "Examples":
        """Some of the lists, whose numbers are in rising order."""
        if len(numbers) == len(self.lists):
            return self
        rows = ranges(self.lists.offsets[numbers], self.lists.sizes[numbers])
        references = self.references.take(numbers.tolist())
        return Examples(self.lists.only(rows), references, self.metric, self.statistics[rows])

    def leaks(self, keep: Collection[str] = (), asked: Collection[str] = ()) -> list[str]:
        """The columns and fields that give the references or the labels away."""
        return leaking_columns(
            self.lists, self.references, self.metric, self.statistics, keep, asked
        )

    def noted(self, compute: Callable[[], T], code: Sequence[object], *inputs: object) -> T:
        """`compute()`, which a subclass may remember.

        Beyond these lists and their statistics, it depends only on `code` and `inputs`.
        """
        return compute()

    def dropping(self, columns: list[str]) -> Self:
        return replace(self, lists=self.lists.dropping(columns))

    @property
    def _pick(self) -> np.dtype[np.void]:
        return np.dtype([("row", np.int64), ("statistics", np.float32, self.statistics.shape[1:])])
