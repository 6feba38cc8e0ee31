"""Maximum entropy rule selection (He, Liu and Lin 2008, section 3)."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rerank.baseline_decoder.hiero.occurrences import OCCURRENCE, RuleText, Wanted
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.baseline_decoder.hiero.rule_models.selection_features import (
    CHOICE,
    NO_PROBLEM,
    SelectionTables,
)
from rerank.baseline_decoder.hiero.rule_models.selection_training import (
    SelectionSettings,
    fit_classifiers,
)
from rerank.data.derivations import TRANSLATION, Rules
from rerank.data.keys import look_up
from rerank.runtime.arrays import Array, frozen, offsets_of, ranges, raw
from rerank.runtime.hashing import MISSING, index_keys
from rerank.runtime.storage import storable


class _Classes(NamedTuple):
    """The target sides among the samples, as the classes of their source sides."""

    rules: Array
    """The keys of the rules seen."""
    choices: Array
    """A CHOICE record for each of those."""
    unseen: Array
    """For each source side, the CHOICE of a target side that was not seen."""
    sizes: Array
    """For each problem, its number of classes."""

    @classmethod
    def of(cls, samples: Array, sources: int, most: int) -> "_Classes":
        rules, firsts, counts = np.unique(samples["rule"], return_index=True, return_counts=True)
        owners = samples["number"][firsts]
        targets, ranks = np.bincount(owners, minlength=sources), np.empty(len(rules), np.int64)
        ranks[np.lexsort((firsts, -counts, owners))] = ranges(np.zeros_like(targets), targets)
        sizes = np.minimum(targets, most)
        is_last = ranks >= sizes[owners] - 1
        in_last = np.maximum(np.bincount(owners, counts * is_last, sources), 1)
        unseen = np.zeros(sources, CHOICE)
        unseen["problem"] = np.where(targets > 1, np.cumsum(targets > 1) - 1, NO_PROBLEM)
        unseen["label"], unseen["share"] = sizes - 1, -np.log10(in_last)
        choices = unseen[owners]
        choices["label"] = np.minimum(ranks, choices["label"])
        choices["share"] = np.log10(np.where(is_last, counts / in_last[owners], 1))
        return cls(rules, choices, unseen, sizes[targets > 1])


@storable("selection-model")
@dataclass(frozen=True, eq=False)
class SelectionModel(RuleModel):
    """P_rs(target side | source side, context), with a classifier for each source side that has a
    gap and more than one target side. The second column counts the rules of such source sides.

    A target side that is not among the samples is as likely as one that is there once.
    """

    text: RuleText
    settings: SelectionSettings = field(default_factory=SelectionSettings)
    tight: bool = False
    """Whether target sides that differ only by unaligned words at their edges are one.

    Otherwise most source sides that occur in a single sentence would count as ambiguous.
    """
    slot = "selection"

    @property
    def reads_source_tags(self) -> bool:
        return "PF" in self.settings.groups

    @property
    def reads_target_words(self) -> bool:
        return "TF" in self.settings.groups

    def bind(self, rules: Rules) -> SelectionTables:
        rule_keys, source_keys = self.text.keys(tightened(rules) if self.tight else rules)
        has_gap = rules.source.sum_rows(rules.source.values < 0) > 0
        sources = np.unique(source_keys[has_gap & (rules.kinds == TRANSLATION)])
        samples = self._samples(sources, rules)
        classes = _Classes.of(samples, len(sources), self.settings.max_classes)

        choices, index = np.zeros(len(rules), CHOICE), index_keys(classes.rules)
        choices["problem"] = NO_PROBLEM
        for rows, known in (
            (look_up(index_keys(sources), source_keys), classes.unseen),
            (look_up(index, rule_keys), classes.choices),
        ):
            choices[rows != MISSING] = known[rows[rows != MISSING]]

        of_samples = classes.choices[look_up(index, samples["rule"])]
        samples["number"], ambiguous = of_samples["problem"], of_samples["problem"] != NO_PROBLEM
        samples, labels = raw(samples)[ambiguous].view(OCCURRENCE), of_samples["label"][ambiguous]
        fitted = fit_classifiers(self.text.bitext, samples, labels, classes.sizes, self.settings)
        return SelectionTables(frozen(choices), *fitted, self.settings.templates())

    def _samples(self, sources: Array, rules: Rules) -> Array:
        """OCCURRENCE records, by source side. One pass counts them, and a second draws a share."""
        if not len(sources):
            return np.zeros(0, OCCURRENCE)

        text, counts = self.text, np.zeros(len(sources))
        wanted = Wanted(index_keys(sources), True, np.ones(len(sources)), sources, self.tight)
        for numbers in text.map(wanted, text.limits(rules), lambda found: found["number"].copy()):
            np.add.at(counts, numbers, 1.0)
        wanted = wanted._replace(shares=self.settings.max_samples / np.maximum(counts, 1))
        parts = text.map(wanted, text.limits(rules), lambda found: raw(found).copy())
        samples = np.concatenate(list(parts))
        order = np.argsort(samples.view(OCCURRENCE)["number"], kind="stable")
        return samples[order].view(OCCURRENCE)


def tightened(rules: Rules) -> Rules:
    """Without the unaligned words at the edges of target sides. A rule with no links stays."""
    target, links = rules.target, rules.links
    holds = (target.values < 0) | np.repeat(links.lengths == 0, target.lengths)
    holds[target.offsets[links.row_numbers()] + links.values["target"]] = True
    before = offsets_of(holds)
    firsts, lasts = (
        np.repeat(before[edge], target.lengths)
        for edge in (target.offsets[:-1], target.offsets[1:])
    )
    return replace(rules, target=target.filter((before[1:] > firsts) & (before[:-1] < lasts)))
