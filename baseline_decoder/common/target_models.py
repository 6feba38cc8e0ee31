"""A decoder's language models, bound to the target sides of its rules."""

from collections.abc import Sequence

import numpy as np

from rerank.baseline_decoder.common.builtin_rules import language_model_names
from rerank.baseline_decoder.common.lm_state import LanguageModels, estimate_rules
from rerank.data.derivations import Rules
from rerank.data.text import Sentences
from rerank.models.ngram.model import NgramModel, joint_automaton
from rerank.runtime.arrays import Array, frozen


class TargetModels:
    def __init__(self, models: Sequence[NgramModel], rules: Rules) -> None:
        self._models, self.names = list(models), language_model_names(len(models))
        self._automaton = joint_automaton(models)
        self._word_ids = np.zeros((len(models), len(rules.target_words)), np.int32)
        estimates = np.zeros((len(models), len(rules)))
        for index, model in enumerate(models):
            self._word_ids[index] = model.word_ids(rules.target_words)
            ids, target, out = self._word_ids[index], rules.target, estimates[index]
            estimate_rules(self._automaton, index, ids, target.values, target.offsets, out)
        self._estimates = frozen(estimates)

    def weighted(self, weights: Array) -> LanguageModels:
        return LanguageModels(self._automaton, self._word_ids, weights)

    def promise(self, weights: Array) -> Array:
        """Each rule's weighted score with no words before it."""
        scores: Array = np.einsum("mr,m->r", self._estimates, weights)
        return scores

    def fill(self, columns: Array, hypotheses: Sentences) -> None:
        for index, model in enumerate(self._models):
            columns[:, index] = model.score(hypotheses)
