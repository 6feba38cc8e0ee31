"""Weighing the selected weights against the untuned rules and against trees, on dev alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerank.data.fields import ANSWER
from rerank.data.lists import NBestLists
from rerank.data.votes import ballots
from rerank.formats.common.options import RANKED
from rerank.plugins.scoring import dense_columns
from rerank.reranking.examples import Examples
from rerank.reranking.scored import Scored
from rerank.reranking.selection import Selector, lead_of
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log
from rerank.tuning import Auto, Trees
from rerank.tuning.rules import RANDOM, Rule
from rerank.tuning.trees import library

WEIGHTS, TREES = "weights", "trees"

# In standard errors, the lead that a rule needs over the choice without a reranker, and trees over
# the simpler models: in cross-validation, or when they have learnt from only half of the lists.
_EVIDENCE_FOR_A_RULE, _EVIDENCE_FOR_TREES, _EVIDENCE_ON_HALVES = 1.0, 1.0, 2.0
_FEWEST_FOR_TREES = 40
_MOST_COLUMNS_FOR_TREES = 50


class Entry(NamedTuple):
    name: str
    """`weights`, `trees` or a rule's."""
    selector: Selector
    features: Sequence[Scored]


def have_rules(lists: NBestLists) -> bool:
    """A decoder's columns were made to be weighed, and its distinct strings cannot vote."""
    is_decoded = lists.format in (*RANKED, "rerank")
    return ANSWER in lists.fields or not (lists.is_ranked and is_decoded)


def picks_by_rule(examples: Examples, rules: Sequence[Rule]) -> dict[str, Array]:
    cast = ballots(examples.lists)
    unordered = replace(examples, lists=replace(examples.lists, order="none"))
    return {
        rule.name: (unordered if rule.name == RANDOM else examples).picks(
            rule.scores(examples.lists, cast)
        )
        for rule in rules
    }


@dataclass(frozen=True, eq=False)
class Contest:
    """In every method, `among` limits the work to some of the sentences."""

    selector: Selector
    candidates: Sequence[Scored]

    @staticmethod
    def suits(selector: Selector, is_default: bool) -> bool:
        """A ranker that the user named is not overruled, unless that is `auto`."""
        trainer = selector.trainer
        is_open = isinstance(trainer.ranker, Auto) or (
            is_default and have_rules(trainer.examples.lists)
        )
        return is_open and trainer.before is not None and trainer.examples.units > 1

    def entry(self, name: str, features: Sequence[Scored] = ()) -> Entry:
        if name == WEIGHTS:
            return Entry(name, self.selector, features)
        if name == TREES:
            return Entry(name, self._trees, features)
        trainer = replace(self.selector.trainer, ranker=Rule(name), freedom=1.0, before=None)
        return Entry(name, replace(self.selector, trainer=trainer), features)

    def winner(self, chosen: Sequence[Scored], among: Array | None = None) -> Entry:
        """`chosen` are the features that selection gave the weights."""
        dev, selector = self.selector.trainer.examples, self.selector
        sentences = dev.rated if among is None else among
        best, held = self.entry(WEIGHTS, chosen), self._held_out(selector, chosen, among)
        if self._rules:
            by_rule, before = self._rules_held_out(among), self._before[sentences]
            is_enough = self._leads(by_rule, before, sentences, _EVIDENCE_FOR_A_RULE)
            if is_enough and not self._leads(held, by_rule, sentences, 0.0):
                best, held = self.entry(self._best_rule(sentences)), by_rule
        if len(np.unique(dev.groups[sentences])) >= _FEWEST_FOR_TREES and self._can_grow_trees:
            trees = self.entry(TREES, self._for_trees)
            # Two fits, on halves, usually settle it, and spare the whole cross-validation.
            trials = {self._on_halves: _EVIDENCE_ON_HALVES, self._trees: _EVIDENCE_FOR_TREES}
            for trial, evidence in trials.items():
                grown = self._held_out(trial, trees.features, among)
                if self._leads(grown, held, sentences, evidence):
                    return trees
                if not self._leads(grown, held, sentences, 0.0):
                    break
        return best

    def _held_out(
        self, selector: Selector, features: Sequence[Scored], among: Array | None
    ) -> Array:
        found: Array = selector.validated(features, among).picks["statistics"].mean(0, np.float64)
        return found[selector.trainer.examples.rated] if among is None else found

    def _rules_held_out(self, among: Array | None) -> Array:
        """Of the rule that is best on the other folds, since the best of many would flatter."""
        trainer, dev = self.selector.trainer, self.selector.trainer.examples
        parts = trainer.resampling.folds_of(dev, among)
        found = np.zeros((parts[-1].fold.repeat + 1, *self._before.shape))
        for fold, _ in parts:
            chosen = self._rules[self._best_rule(fold.tuned_on)]
            found[fold.repeat, fold.held_out] = chosen[fold.held_out]
        means: Array = found.mean(axis=0)[dev.rated if among is None else among]
        return means

    def _best_rule(self, sentences: Array) -> str:
        totals = self._by_sentence[sentences].sum(axis=0, dtype=np.float64)
        return list(self._rules)[int(self.selector.trainer.examples.metric.merit(totals).argmax())]

    def _leads(self, new: Array, old: Array, sentences: Array, evidence: float) -> bool:
        """Whether by `min_gain`, and by so many standard errors."""
        dev = self.selector.trainer.examples
        lead, error = lead_of(dev, new, old, sentences)
        least = self.selector.min_gain * dev.metric.point(dev.statistics)
        return lead > max(least, evidence * error)

    @cached_property
    def _rules(self) -> dict[str, Array]:
        dev = self.selector.trainer.examples
        rules = Rule.all_for(dev.lists)[1:] if have_rules(dev.lists) else []
        return {name: picks["statistics"] for name, picks in picks_by_rule(dev, rules).items()}

    @cached_property
    def _by_sentence(self) -> Array:
        return np.stack(list(self._rules.values()), axis=1)

    @cached_property
    def _before(self) -> Array:
        trainer = self.selector.trainer
        assert trainer.before
        found: Array = trainer.before.picks(trainer.examples)["statistics"]
        return found

    @cached_property
    def _trees(self) -> Selector:
        ranker = Trees(columns=_MOST_COLUMNS_FOR_TREES)
        trainer = replace(self.selector.trainer, ranker=ranker, freedom=1.0)
        return replace(self.selector, trainer=trainer)

    @cached_property
    def _on_halves(self) -> Selector:
        plan = replace(self._trees.trainer.resampling, folds=2, repeats=1)
        return replace(self._trees, trainer=replace(self._trees.trainer, resampling=plan))

    @cached_property
    def _for_trees(self) -> list[Scored]:
        """Trees do their own selecting, and may need a feature that no weight could use."""
        dev = self.selector.trainer.examples
        dense = (
            item
            for item in self.candidates
            if len(dense_columns(item.columns["dev"])) == len(item.columns["dev"])
        )
        return [item for item in dense if not item.is_constant(dev)]

    @cached_property
    def _can_grow_trees(self) -> bool:
        baseline = self.selector.trainer.baseline
        if not (
            baseline.can_be_densified
            and (self._for_trees or any(c.scale for c in baseline.columns))
        ):
            return False
        try:
            return bool(library())
        except RerankError as error:
            log.warning("trees are not tried: %s", error)
            return False
