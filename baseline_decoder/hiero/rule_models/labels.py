"""Non-terminal labels (Shen et al. 2009, section 2.1)."""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.model import RuleModel
from rerank.baseline_decoder.hiero.structures import Trees, spell_labels
from rerank.data.derivations import GENERIC, ILL_FORMED, Rules
from rerank.data.keys import joined
from rerank.runtime.arrays import Array, frozen, record
from rerank.runtime.storage import storable

LABELS = record(own=np.int32, gaps=(np.int32, 2))
# An occurrence with an ill-formed part counts only for a rule that has no other kind.
_ILL_FORMED_WEIGHT = 2.0**-30


@storable("label-model")
@dataclass(frozen=True, eq=False)
class LabelModel(RuleModel):
    """A phrase's label is its head's tag if it is a fixed structure on the target side, or else X.

    The feature counts the gaps whose filler's label is not their own, and X never matches. A rule
    that has no labels of its own, as in another system's lists, gets its commonest ones in `text`.
    """

    text: RuleText
    slot = "labels"

    def bind(self, rules: Rules) -> Array:
        """A LABELS record for each rule, of numbers in the training text's `tag_names`."""
        table = self._commonest(rules) if rules.labels is None else rules.labels
        return frozen(np.ascontiguousarray(table, np.int32).view(LABELS).reshape(-1))

    def _commonest(self, rules: Rules) -> Array:
        trees = Trees.of(self.text.bitext, ["target"], labelled=True)

        def kinds(found: Array) -> tuple[Array, Array]:
            labels = spell_labels(trees, found["example"], found["spans"])
            weights = np.where((labels == ILL_FORMED).any(axis=1), _ILL_FORMED_WEIGHT, 1.0)
            return joined(*np.maximum(labels, GENERIC).T), weights

        best, table = self.text.commonest(rules, kinds), np.full((len(rules), 3), GENERIC, np.int32)
        seen = best["example"] >= 0
        labels = spell_labels(trees, best["example"][seen], best["spans"][seen])
        table[seen] = np.maximum(labels, GENERIC)
        return table
