"""Fewer candidates of each list, drawn at random and scored as if they had been all there was."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from rerank.data.lists import NEW, NBestLists
from rerank.plugins.scoring import Columns
from rerank.reranking.contest import have_rules
from rerank.reranking.examples import Examples
from rerank.reranking.scored import Scored, Split, from_seed
from rerank.reranking.training import Trainer
from rerank.runtime.arrays import Array
from rerank.tuning import FeatureTable, Model

Rescore = Callable[[Scored, NBestLists], Columns | None]
"""A feature's columns for a sample of its lists; None if each candidate keeps its own."""
Models = Sequence[tuple[Array, Model]]
"""Each with the sentences that it is to score."""

_ROWS_TO_DRAW, _MOST_DRAWS, _MOST_ROWS = 10_000, 4, 200_000


class Sample(NamedTuple):
    size: int
    examples: Examples
    scores: Array


@dataclass(frozen=True)
class Sampler:
    examples: Examples
    features: Sequence[Scored]
    split: Split
    models: Sequence[Models]
    """The draws take turns among these."""
    rescore: Rescore

    @classmethod
    def of_dev(cls, trainer: Trainer, features: Sequence[Scored], rescore: Rescore) -> "Sampler":
        """Each half of dev is scored by the model that learnt from the other."""
        dev, models = trainer.examples, list[list[tuple[Array, Model]]]()
        for (fold, _), model in zip(trainer.halves, trainer.runs(features), strict=False):
            models += [[]] * (fold.repeat == len(models))
            models[-1] = [*models[-1], (fold.held_out, model)]
        return cls(
            dev, features, "dev", models or [[(dev.rated, trainer.model(features))]], rescore
        )

    def samples(self) -> Iterator[Sample]:
        """Of 1, 2, 4 and so on, where the candidates are samples, and last the whole lists."""
        lists, rng = self.examples.lists, np.random.default_rng(0)
        longest, rows = int(lists.sizes.max()), len(lists.hypotheses)
        are_samples = have_rules(lists) and NEW not in lists.all_names and rows <= _MOST_ROWS
        sizes = [2**power for power in range(20) if are_samples and 4 * 2**power <= 3 * longest]
        for size in [*sizes, longest]:
            for draw in range(min(max(_ROWS_TO_DRAW // rows, 1), _MOST_DRAWS)):
                if size == longest:
                    yield self._scored(size, None, draw)
                    continue
                # By lot first, so that the order of the file decides nothing.
                order = self.examples.lots[np.lexsort((rng.random(rows), lists.sentence_numbers()))]
                yield self._scored(size, np.sort(order[lists.ranks() < size]), draw)

    def _scored(self, size: int, rows: Array | None, draw: int) -> Sample:
        whole, turn, columns = self.examples, draw % len(self.models), Columns()
        examples = Examples(whole.lists, whole.references, whole.metric, whole.statistics)
        if rows is not None:
            gold = whole.references.of_rows(rows)
            examples = Examples(
                _taken(whole.lists, rows), gold, whole.metric, whole.statistics[rows]
            )
        for item in from_seed(self.features, turn):
            own = item.columns[self.split]
            if rows is not None:
                own = self.rescore(item, examples.lists) or {
                    n: v.take(rows) for n, v in own.items()
                }
            columns |= own
        lists = examples.lists
        table, scores = FeatureTable(lists, columns), np.zeros(len(lists.hypotheses))
        for sentences, model in self.models[turn]:
            table.fill(scores, model, sentences)
        return Sample(size, whole if rows is None else examples, scores)


def _taken(lists: NBestLists, rows: Array) -> NBestLists:
    """With only the words that these rows use, since a feature may work on the whole vocabulary."""
    text = (lists := lists.take(rows)).hypotheses
    is_used = np.bincount(text.ids.values, minlength=len(text.words)) > 0
    words, ids = (
        list(compress(text.words, is_used)),
        text.mapped(is_used.cumsum(dtype=np.int32) - 1),
    )
    return replace(lists, hypotheses=replace(text, words=words, ids=ids))
