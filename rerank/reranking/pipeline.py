"""What a fitted reranker does with new lists: prepare them, add its features, and score them."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rerank.data.answers import Rule, with_answers
from rerank.data.fields import ANSWER
from rerank.data.lists import NBestLists, Order
from rerank.data.pruning import top_rows
from rerank.data.ties import chosen_rows, sorted_rows
from rerank.data.weights import Weights, model_scores, require
from rerank.expansion import Expander
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given
from rerank.formats.reader import without_marks
from rerank.plugins import fitting, scoring
from rerank.plugins.api import Feature, UnmetNeedError
from rerank.plugins.needs import Supplies
from rerank.plugins.plugin import Plugin
from rerank.plugins.registry import parse_spec
from rerank.reranking.assurance import Assurance
from rerank.reranking.drift import Watch
from rerank.reranking.scored import Scored
from rerank.reranking.training import Lesson, Trainer
from rerank.runtime.arrays import Array
from rerank.runtime.errors import NeedsWholeError, RerankError, some
from rerank.tuning import FeatureTable, Model, Ranker


@dataclass(frozen=True, eq=False)
class Fitted:
    """A feature of a reranker. Its code does not run until it is needed."""

    plugin: Plugin
    learnt: dict[str, Any] | None = None
    """Its `state`, or else its `train`; None if it does not learn."""
    made: Feature | None = None
    """The feature, if it was fitted in this process."""
    files: ExitStack = field(default_factory=ExitStack)
    """Keeps any temporary copy of the plugin's files."""

    @cached_property
    def feature(self) -> Feature:
        if self.made:
            return self.made
        plugin = self.files.enter_context(self.plugin.loaded())
        if self.learnt is None:
            return plugin.create()
        if "state" in self.learnt:
            return fitting.restore(plugin, self.learnt["state"])
        return fitting.fit(plugin, self.learnt["train"])


@dataclass(frozen=True)
class Learnt:
    """A model, with what it takes to learn it again if it cannot be stored."""

    model: Model
    ranker: Ranker | None = None
    lesson: Lesson | None = None


@dataclass(frozen=True)
class FirstStage:
    """What cuts the lists of a cascade before its costly features score them."""

    learnt: Learnt
    features: int
    """How many of the reranker's features, from the first, are its own."""
    top: int
    """The distinct strings of a list that it keeps."""

    @property
    def weights(self) -> Weights | None:
        return self.learnt.model.as_weights()


class Ranking(NamedTuple):
    """The candidates that reached the last stage."""

    lists: NBestLists
    rows: Array
    """The row that each has in the prepared lists."""
    added: scoring.Columns
    scores: Array
    model: Model
    """What gave the scores, matched to these lists."""
    far: Sequence[str] = ()
    """The columns in which they are far from the lists that it learnt from."""

    def best(self) -> Array:
        """The best of each list, as a row of the prepared lists."""
        return self.rows.take(chosen_rows(self.lists, self.scores))

    def sorted(self, lists: NBestLists, top: int | None) -> tuple[NBestLists, Array]:
        """The prepared `lists` in their new order with the added columns, and their old rows."""
        kept = lists.take(self.rows) if len(self.rows) < len(lists.hypotheses) else lists
        order = sorted_rows(self.lists, self.scores)[kept.ranks() < (top or np.inf)]
        added = {name: values.take(order) for name, values in self.added.items()}
        joined = scoring.joined(kept.take(order), added)
        return replace(joined, scores=self.scores[order], order=None), self.rows[order]


class _Turns:
    """A lock that can be copied, and sent to another process."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Turns, ()


@dataclass(frozen=True, eq=False)
class Pipeline:
    learnt: Learnt
    features: Sequence[Fitted] = ()
    supplies: Supplies = field(default_factory=Supplies)
    remove: Sequence[str] = ()
    expander: Expander | None = None
    first: FirstStage | None = None
    hidden: Sequence[str] = ()
    """Columns that held labels or references, or gave them away. No feature or model sees them."""
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The columns that had each role in the table that it learnt from."""
    sample: NBestLists | None = None
    """A few of the lists that it learnt from, on which to check a feature's saved form."""
    file: str | None = None
    """The file that it was loaded from."""
    order: Order | None = None
    """That of the lists that it learnt from, which new ones are taken to have."""
    required: Sequence[str] = ()
    """Features that all those lists had, so that their absence is no value of 0."""
    totals: Weights = field(default_factory=dict)
    """The system's weights, which give the totals of lists that come without them."""
    answer: str | Rule | None = None
    """What finds a candidate's answer: in its text, or in the column that `columns` names."""
    assurance: Assurance | None = None
    watch: Watch | None = None
    """It sees whole lists, with the features that score those."""
    turns: _Turns = field(default_factory=_Turns)

    def for_reading(self, asked: ReadOptions) -> tuple["Pipeline", ReadOptions]:
        """A rule for answers that is asked for replaces its own, and is not applied in reading."""
        if not asked.answer:
            return self, asked
        columns = {**self.columns, **{k: v for k, v in asked.fields.items() if k == ANSWER}}
        return replace(self, answer=asked.answer, columns=columns), replace(asked, answer=None)

    def read(self, given: Given, reading: ReadOptions) -> NBestLists:
        """New lists, read and expanded as those were that it learnt from."""
        return self.expanded(given.gather(*self.reading(reading)).read.labelled_lists())

    def reading(self, asked: ReadOptions) -> tuple[ReadOptions, dict[str, Sequence[str]]]:
        """How to read new lists, and the columns that have a role if they are there."""
        usual = {role: names for role, names in self.columns.items() if role != "label"}
        return replace(asked, remove=[*self.remove, *asked.remove]), usual

    def prepared(self, lists: NBestLists) -> NBestLists:
        return self.expanded(without_marks(lists, self.remove))

    def expanded(self, lists: NBestLists) -> NBestLists:
        if not (expander := self.expander):
            return lists
        if scoring.IS_PIECE.get():
            has_systems = any(name.startswith("system[") for name in lists.all_names)
            if has_systems and not expander.systems:
                raise NeedsWholeError("this expansion weights its voters by all the lists")
        return expander.expand(self._ordered(lists))

    def rank(self, lists: NBestLists) -> Ranking:
        """Score prepared lists."""
        lists = lists.dropping([n for n in self.hidden if n in (*lists.names, *lists.fields)])
        lists = self.answered(self._ordered(lists))
        if lists.scores is None and self.totals:
            require(lists, () if lists.omits_zeros else self.totals, self.file)
            lists = replace(lists, scores=model_scores(lists, self.totals))
        rows = np.arange(len(lists.hypotheses))
        count = self.first.features if self.first else len(self.features)
        lists, added = self.with_features(lists, self.features[:count])
        whole = FeatureTable(lists, added)
        if self.first:
            scores, _ = self._scores(self.first.learnt, lists, added)
            rows = top_rows(lists, scores, self.first.top)
            lists, added = lists.take(rows), {name: v.take(rows) for name, v in added.items()}
        lists, more = self.with_features(lists, self.features[count:])
        added = added | more
        scores, model = self._scores(self.learnt, lists, added)
        with self.turns.lock:
            far = self.watch.see(whole) if self.watch else []
        return Ranking(lists, rows, added, scores, model, far)

    def answered(self, lists: NBestLists) -> NBestLists:
        if (columns := self.columns.get(ANSWER)) and ANSWER not in lists.fields:
            cause = f"it learnt from answers in '{columns[0]}', which these candidates lack"
            raise RerankError(cause, self.file)
        return with_answers(lists, self.answer, of_field=bool(columns))

    def confidences(self, ranking: Ranking) -> list[float | None]:
        """For each list, the probability that its best candidate is right, if it can tell."""
        if self.assurance is None:
            return [None] * len(ranking.lists)
        return list(self.assurance.confidence.of(ranking.lists, ranking.scores).tolist())

    def rescore(self, scored: Scored, lists: NBestLists) -> scoring.Columns | None:
        """For a sample of lists. A plugin that has run only in a child process stays there."""
        (item,) = (item for item in self.features if item.plugin is scored.plugin)
        if not ((item.made or item.plugin.is_installed) and item.feature.reads_list):
            return None
        return self.with_features(lists, [item])[1]

    def with_settings(self, specs: Iterable[str]) -> "Pipeline":
        features = list(self.features)
        names = [(item.plugin.name, item.plugin.label) for item in features]
        for place, settings in new_settings(specs, names, self.file).items():
            old = features[place]
            features[place] = replace(
                old, plugin=changed(old.plugin, settings, self.file), made=None
            )
            _ = features[place].feature  # A wrong setting is refused now.
        return replace(self, features=features)

    def _ordered(self, lists: NBestLists) -> NBestLists:
        return lists if lists.order or not self.order else replace(lists, order=self.order)

    def with_features(
        self, lists: NBestLists, features: Sequence[Fitted]
    ) -> tuple[NBestLists, scoring.Columns]:
        """The lists with all that the features need, and the features' columns."""
        added: scoring.Columns = {}
        for item in features:
            plugin = item.plugin
            try:
                # Plugins, tokenisers and parsers may keep state while they work.
                with self.turns.lock:
                    lists = self.supplies.complete(lists, plugin.needs)
                    columns = scoring.score(plugin, item.feature, lists, "new")
            except UnmetNeedError as error:
                hint = "; give it with --source, or as source=" if lists.source is None else ""
                raise RerankError(f"{plugin.label} {error.cause}{hint}", self.file) from None
            added |= scoring.column_names(plugin.label, columns)
        return lists, added

    def _scores(
        self, learnt: Learnt, lists: NBestLists, added: scoring.Columns
    ) -> tuple[Array, Model]:
        table, weights = FeatureTable(lists, added), learnt.model.as_weights()
        require(lists, [n for n in self.required if weights is None or weights.get(n)], self.file)
        model = learnt.model.matched(table, self.file)
        return table.scores(model), model


def learnt_by(trainer: Trainer, features: Sequence[Scored]) -> Learnt:
    if trainer.ranker.is_built_in:
        return Learnt(trainer.model(features))
    return Learnt(trainer.model(features), trainer.ranker, trainer.lesson(features))


def columns_with_answers(
    columns: Mapping[str, Sequence[str]], lists: NBestLists, rule: object
) -> dict[str, Sequence[str]]:
    """A column of answers is named outright, since one list alone may not show what it is."""
    return {ANSWER: [ANSWER], **columns} if ANSWER in lists.fields and not rule else dict(columns)


def required_of(lists: NBestLists) -> list[str]:
    """Where a file may leave out a feature that is 0, those that no list is without."""
    names = lists.names if lists.omits_zeros else ()
    starts = lists.offsets[:-1]
    return [n for n in names if np.logical_or.reduceat(lists.column(n) != 0, starts).all()]


def sample_of(lists: NBestLists) -> NBestLists:
    head = lists.slice(0, min(len(lists), 10))
    return head.take(np.flatnonzero(head.ranks() < 20))


def new_settings(
    specs: Iterable[str], features: Sequence[tuple[str, str]], file: str | None
) -> dict[int, dict[str, Any]]:
    """By the place of a (name, label) in `features`. Paths are taken from the current folder."""
    found: dict[int, dict[str, Any]] = {}
    for name, _, settings in map(parse_spec, [specs] if isinstance(specs, str) else specs):
        places = [place for place, (own, _) in enumerate(features) if own == name]
        if len(places) != 1:
            labels = some(label for _, label in features) or "none"
            raise RerankError(f"'{name}' is not just one of its features: {labels}", file)
        for key, value in settings.items():
            # Unlike Path.exists, this takes any string for no file, however long.
            is_path = isinstance(value, str) and os.path.exists(value)  # noqa: PTH110
            found.setdefault(places[0], {})[key] = str(Path(value).absolute()) if is_path else value
    return found


def changed(plugin: Plugin, settings: Mapping[str, Any], file: str | None) -> Plugin:
    """It keeps its label, by which the model knows its columns."""
    if plugin.learns:
        raise RerankError(f"{plugin.name} was trained with its settings, so they stay", file)
    return replace(plugin, settings={**plugin.settings, **settings}, known_as=plugin.label)
