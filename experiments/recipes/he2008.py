"""Tables 3 and 4 of He, Liu and Lin (2008): maximum entropy rule selection in Hiero."""

from typing import cast

import numpy as np

from rerank.baseline_decoder.hiero.chart import SourceTrie
from rerank.baseline_decoder.hiero.trainer import HieroTrainer
from rerank.data.derivations import TRANSLATION, Rules
from rerank.data.keys import row_keys, word_keys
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
    baseline = systems.workspace(_SYSTEMS["Baseline"]).maker.baseline
    trainer, source = cast(HieroTrainer, baseline.trainer), baseline.source("test")
    rules = trainer.grammar(source, "test").rules
    trie, scratch, keys = SourceTrie(rules.source), Scratch(), _source_keys(rules)
    matches = np.zeros(trie.size, bool)
    for words in filter(len, source.mapped(ids_in(rules.source_words, source.words))):
        chart = trie.parse(words, trainer.search.max_span, scratch)
        matches[chart.matches["group"][: chart.cells["matches"].sum()]] = True
    sides, firsts, targets = np.unique(keys, return_index=True, return_counts=True)

    def row(name: str, table: Rules, numbers: Array) -> dict[str, Cell]:
        has_gap = table.source.sum_rows(table.source.values < 0)[numbers] > 0
        is_ambiguous = has_gap & np.isin(_source_keys(table)[numbers], sides[targets > 1])
        every, hierarchical, ambiguous = _PAPER_SIDES[name]
        return {
            "LHS": len(numbers),
            "H-LHS": int(has_gap.sum()),
            "AH-LHS": int(is_ambiguous.sum()),
            "% H": 100 * int(has_gap.sum()) / max(len(numbers), 1),
            "% AH": 100 * int(is_ambiguous.sum()) / max(len(numbers), 1),
            "paper's % H": 100 * hierarchical / every,
            "paper's % AH": 100 * ambiguous / every,
        }

    rows = {"test set": row("test set", rules, firsts[matches[trie.groups[firsts]]])}
    for name in list(_PAPER_SIDES)[1:]:
        best = systems.runs(_SYSTEMS[name]).decoded()[0].derivations
        assert best is not None
        used = best.nodes.values["rule"]
        rows[name] = row(name, best.rules, used[best.rules.kinds[used] == TRANSLATION])
    return Table(
        "Table 4: source sides that match the test set, and those that the 1-best uses", rows
    )


def _source_keys(rules: Rules) -> Array:
    # Gaps are negative, so they index the two entries at the end.
    return row_keys(
        rules.source.with_values(
            np.append(word_keys(rules.source_words), [0, 2])[rules.source.values]
        )
    )
