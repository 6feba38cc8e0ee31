"""Tables 3 and 4 of He, Liu and Lin (2008): maximum entropy rule selection in Hiero."""

from typing import cast

import numpy as np

from rerank.baseline_decoder.hiero.chart import SourceTrie
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.selection import tightened
from rerank.baseline_decoder.hiero.trainer import HieroTrainer
from rerank.data.derivations import TRANSLATION, Rules
from rerank.data.lists import NBestLists
from rerank.data.text import ids_in
from rerank.experiments.recipes.report import Cell, Table
from rerank.experiments.recipes.systems import Paper, Systems, Variant
from rerank.runtime.arrays import Array, Scratch

_ALL = "SLex+PF+SLen+TF"
# Case-insensitive BLEU on IWSLT-05 and NIST-03.
_PAPER = {
    "Baseline": (56.20, 28.05),
    "SLex": (56.51, 28.26),
    "PF": (56.95, 28.78),
    "SLex+PF": (56.99, 28.89),
    "SLex+PF+SLen": (57.10, 28.96),
    _ALL: (57.20, 29.02),
}
_SYSTEMS = {
    name: Variant("hiero", () if name == "Baseline" else (f"rule-selection:groups={name}",))
    for name in _PAPER
}
# Source sides, those with gaps, and those of them that are ambiguous.
_PAPER_SIDES = {
    "test set": (163_097, 148_671, 95_424),
    "Baseline": (12_069, 7_164, 5_745),
    _ALL: (12_655, 10_306, 9_259),
}


def tables(systems: Systems) -> list[Table]:
    variants = systems.wanted(_SYSTEMS, _ALL)
    systems.check(variants.values())
    decoded = {name: systems.decoded(variant) for name, variant in variants.items()}
    return [
        systems.compared("Table 3", decoded, Paper(_PAPER, ("IWSLT", "NIST"), _ALL)),
        _source_sides(systems),
    ]


def _source_sides(systems: Systems) -> Table:
    """As for the feature, target sides that differ by unaligned words at their edges are one."""
    baseline = systems.workspace(_SYSTEMS["Baseline"]).maker.baseline
    trainer, source = cast(HieroTrainer, baseline.trainer), baseline.source("test")
    rules, text = trainer.grammar(source, "test").rules, RuleText(trainer.training_text())
    trie, scratch = SourceTrie(rules.source), Scratch()
    matches = np.zeros(trie.size, bool)
    for words in filter(len, source.mapped(ids_in(rules.source_words, source.words))):
        chart = trie.parse(words, trainer.search.max_span, scratch)
        matches[chart.matches["group"][: chart.cells["matches"].sum()]] = True
    choices, keys = text.keys(tightened(rules))
    distinct = np.unique(choices, return_index=True)[1]
    sides, firsts, targets = np.unique(keys[distinct], return_index=True, return_counts=True)

    def counts(table: Rules, numbers: Array) -> list[int]:
        numbers = numbers[table.kinds[numbers] == TRANSLATION]
        has_gap = table.source.sum_rows(table.source.values < 0)[numbers] > 0
        is_ambiguous = has_gap & np.isin(text.keys(table)[1][numbers], sides[targets > 1])
        return [len(numbers), int(has_gap.sum()), int(is_ambiguous.sum())]

    def used(best: NBestLists) -> list[int]:
        assert best.derivations is not None
        return counts(best.derivations.rules, best.derivations.nodes.values["rule"])

    one_each = distinct[firsts]
    found = {"test set": [counts(rules, one_each[matches[trie.groups[one_each]]])]}
    for name in list(_PAPER_SIDES)[1:]:
        found[name] = list(map(used, systems.runs(_SYSTEMS[name]).decoded()))
    return Table(
        "Table 4: source sides that match the test set, and those that a run's 1-best uses",
        {name: _row(np.mean(runs, axis=0), _PAPER_SIDES[name]) for name, runs in found.items()},
    )


def _row(means: Array, paper: tuple[int, int, int]) -> dict[str, Cell]:
    every, hierarchical, ambiguous = map(round, means.tolist())
    return {
        "LHS": every,
        "H-LHS": hierarchical,
        "AH-LHS": ambiguous,
        "% H": 100 * hierarchical / max(every, 1),
        "% AH": 100 * ambiguous / max(every, 1),
        "paper's % H": 100 * paper[1] / paper[0],
        "paper's % AH": 100 * paper[2] / paper[0],
    }
