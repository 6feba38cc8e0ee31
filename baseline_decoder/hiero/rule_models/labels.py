"""Non-terminal labels (Shen et al. 2009, section 2.1)."""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import END, START, TARGET
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.baseline_decoder.hiero.structures import Trees, category
from rerank.data.derivations import ILL_FORMED, Rules
from rerank.data.keys import joined
from rerank.runtime.arrays import Array, frozen, record
from rerank.runtime.kernels import kernel, wide
from rerank.runtime.storage import storable

GENERIC = -1
"""The label X."""
LABELS = record(own=np.int32, gaps=(np.int32, 2))
# An occurrence with an ill-formed part counts only for a rule that has no other kind.
_ILL_FORMED_WEIGHT = 2.0**-30


@storable("label-model")
@dataclass(frozen=True, eq=False)
class LabelModel(RuleModel):
    """A phrase's label is its head's tag if it is a fixed structure on the target side, or else X.

    The feature counts the gaps whose filler's label is not their own, and X never matches. The
    paper splits a rule by its labels. Here a rule has its commonest ones, so that it is the same
    rule in any system's lists.
    """

    text: RuleText
    slot = "labels"

    def bind(self, rules: Rules) -> Array:
        """A LABELS record for each rule, of numbers in the training text's `tag_names`."""

        def kinds(found: Array) -> tuple[Array, Array]:
            labels = self._labels(found)
            weights = np.where((labels == ILL_FORMED).any(axis=1), _ILL_FORMED_WEIGHT, 1.0)
            return joined(*np.maximum(labels, GENERIC).T), weights

        best, table = self.text.commonest(rules, kinds), np.full((len(rules), 3), GENERIC, np.int32)
        seen = best["example"] >= 0
        table[seen] = np.maximum(self._labels(best[seen]), GENERIC)
        return frozen(table.view(LABELS).reshape(-1))

    def _labels(self, found: Array) -> Array:
        syntax, labels = self.text.bitext.target_syntax, np.empty((len(found), 3), np.int32)
        trees = Trees.of(self.text.bitext, ["target"])
        assert syntax is not None
        _label(trees.heads[TARGET], trees.offsets[TARGET], syntax.tags.ids.values, found, labels)
        return labels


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
