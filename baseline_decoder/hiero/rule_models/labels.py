"""Non-terminal labels (Shen et al. 2009, section 2.1)."""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import END, START, TARGET
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.model import COLUMNS, RuleModel
from rerank.baseline_decoder.hiero.structures import Trees, category
from rerank.data.derivations import ILL_FORMED, Rules
from rerank.data.keys import joined
from rerank.runtime.arrays import Array, frozen, record
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.storage import storable

GENERIC = -1
"""The label X."""
NO_GAP = -2
# One variant of a rule, with the log10 of its share of the rule's occurrences. `next` is the row
# of the next commonest variant, or 0.
LABELS = record(own=np.int32, gaps=(np.int32, 2), share=np.float32, next=np.int32)
# An occurrence with an ill-formed part counts only for a rule that has no other kind.
_ILL_FORMED_WEIGHT = 2.0**-30


@storable("label-model")
@dataclass(frozen=True, eq=False)
class LabelModel(RuleModel):
    """A phrase's label is its head's tag if it is a fixed structure on the target side, or else X.

    The feature counts the gaps whose filler's label is not their own, and X never matches. The
    paper splits a rule by its labels. Here the variants stay one rule, since they would crowd other
    translations out of the beam, and each use takes the variant that fits its fillers best.
    """

    text: RuleText
    variants: bool = False
    """Without them, a rule has only its commonest labels, and no column for their share."""
    slot = "labels"

    @property
    def columns(self) -> tuple[str, ...]:
        return COLUMNS[self.slot][: 1 + self.variants]

    def bind(self, rules: Rules) -> Array:
        """LABELS records: each rule's commonest, and then the rest. They number `tag_names`."""

        def kinds(found: Array) -> tuple[Array, Array]:
            labels = self._labels(found)
            weights = np.where((labels == ILL_FORMED).any(axis=1), _ILL_FORMED_WEIGHT, 1.0)
            return joined(*np.maximum(labels, GENERIC).T), weights

        numbers, found, weights = self.text.kinds(rules, kinds)
        owners = found["number"]
        is_first = np.diff(owners, prepend=-1) > 0
        kept = np.flatnonzero(is_first | self.variants & (weights >= 1))
        found, owners, weights, is_first = (a[kept] for a in (found, owners, weights, is_first))
        # The last is for rules that the text lacks.
        labels = np.vstack([np.maximum(self._labels(found), GENERIC), [GENERIC] * 3])
        every = np.zeros(len(labels), LABELS)
        every["own"], every["gaps"] = labels[:, 0], labels[:, 1:]
        every["share"][:-1] = np.log10(weights / np.bincount(owners, weights)[owners])
        others = np.flatnonzero(~is_first)
        every["next"][others - 1] = len(rules) + np.arange(len(others))
        firsts = np.full(numbers.max(initial=0) + 1, -1)
        firsts[owners[is_first]] = np.flatnonzero(is_first)
        return frozen(every[np.concatenate([firsts[numbers], others])])

    def _labels(self, found: Array) -> Array:
        syntax, labels = self.text.bitext.target_syntax, np.empty((len(found), 3), np.int32)
        trees = Trees.of(self.text.bitext, ["target"])
        assert syntax is not None
        _label(trees.heads[TARGET], trees.offsets[TARGET], syntax.tags.ids.values, found, labels)
        return labels


@helper
def best_variant(table: Array, rule: int, first: int, second: int) -> tuple[int, int]:
    """For fillers with these labels, or NO_GAP: the commonest variant with fewest mismatches."""
    best, fewest, row = rule, 3, rule
    least = wide(first == GENERIC) + wide(second == GENERIC)
    while True:
        mismatches = least
        mismatches += first >= 0 and first != table[row].gaps[0]
        mismatches += second >= 0 and second != table[row].gaps[1]
        if mismatches < fewest:
            best, fewest = row, mismatches
        row = wide(table[row].next)
        if fewest == least or not row:
            return best, fewest


@kernel
def _label(heads: Array, offsets: Array, tags: Array, found: Array, labels: Array) -> None:
    """A tag's number, or a negative category."""
    for row, item in enumerate(found):
        first = offsets[item.example]
        for part in range(3):
            start, end = wide(item.spans[part, TARGET, START]), wide(item.spans[part, TARGET, END])
            sentence = heads[first : offsets[item.example + 1]]
            top = category(sentence, start, end) if start < end else GENERIC
            labels[row, part] = tags[first + top] if top >= 0 else top
