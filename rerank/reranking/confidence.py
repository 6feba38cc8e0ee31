"""The probability that a reranker's choice is right, learnt from choices that were held out.

Where candidates are neither right nor wrong, as under BLEU, a choice is right if nothing in its
list is better.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.ties import are_best, chosen_rows
from rerank.data.votes import ballots, weighable
from rerank.reranking.contest import have_rules
from rerank.reranking.examples import Examples
from rerank.reranking.logistic import Logistic
from rerank.reranking.samples import Sample
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable

_MOST_COLUMNS = 10


class Cases(NamedTuple):
    """A row for each rated list of each sample."""

    inputs: Array
    are_right: Array
    sentences: Array
    is_whole: Array

    def fit(self, rows: Array) -> Logistic:
        """A sentence counts once, and half of that is for its whole list."""
        sentences, is_whole = self.sentences[rows], self.is_whole[rows]
        times = np.bincount(keys := 2 * sentences + is_whole)[keys] * (1 if is_whole.all() else 2)
        return Logistic.fit(self.inputs[rows], self.are_right[rows], 1 / times)


@storable("confidence")
@dataclass(frozen=True, eq=False)
class Confidence:
    columns: list[str]
    """The lists' own columns whose values for the chosen candidate it reads."""
    counts_votes: bool
    model: Logistic | None = None

    @classmethod
    def for_lists(cls, lists: NBestLists) -> "Confidence":
        """Not yet fitted."""
        names, counts_votes = weighable(lists), have_rules(lists)
        return cls(names if counts_votes and len(names) <= _MOST_COLUMNS else [], counts_votes)

    def cases(self, samples: Sequence[Sample]) -> Cases:
        parts, longest = [], max(sample.size for sample in samples)
        for size, examples, scores in samples:
            rows, rated = chosen_rows(examples.lists, scores), examples.rated
            inputs, right = self._inputs(examples.lists, scores, rows), are_right(examples)[rows]
            parts.append((inputs[rated], right[rated], rated, np.full(len(rated), size == longest)))
        return Cases(*map(np.concatenate, zip(*parts, strict=True)))

    def of(self, lists: NBestLists, scores: Array) -> Array:
        """For the candidate with the highest score in each list."""
        assert self.model
        return self.model(self._inputs(lists, scores, chosen_rows(lists, scores)))

    def _inputs(self, lists: NBestLists, scores: Array, rows: Array) -> Array:
        """The choice's score and votes, and its lead in both over the candidates that differ."""
        starts, sizes = lists.offsets[:-1], lists.sizes
        cast = ballots(lists) if self.counts_votes else np.arange(len(scores))
        counts = np.bincount(cast + 1)[cast + 1] * (cast >= 0)
        is_rival = cast != cast[rows].repeat(sizes)
        rival = np.maximum.reduceat(np.where(is_rival, scores, -np.inf), starts)
        is_alone = np.isinf(rival)
        lead = counts[rows] - np.maximum.reduceat(counts * is_rival, starts)
        known = (lists.column(n)[rows] if n in lists.names else 0.0 * rows for n in self.columns)
        best = scores[rows]
        return np.column_stack(
            [
                best,
                best - np.where(is_alone, best, rival),
                best - np.add.reduceat(scores, starts) / sizes,
                is_alone,
                cast[rows] >= 0,
                counts[rows] / (sizes + 1),
                lead / (sizes + 1),
                np.log(sizes),
                *known,
            ]
        )


def are_right(examples: Examples) -> Array:
    if examples.are_judged:
        return np.asarray((examples.statistics[:, 0] > 0) == (examples.metric.sign > 0))
    return are_best(examples.statistics @ examples.slopes, examples.lists.offsets)
