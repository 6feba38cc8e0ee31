"""Judging expanded lists, with or without features, against the baseline of the original lists."""

from collections.abc import Sequence
from dataclasses import replace

from rerank.experiments.compare.evaluator import Evaluated, Evaluator
from rerank.experiments.compare.outcomes import Step
from rerank.experiments.steps.workspace import Workspace
from rerank.reranking.scored import Scored

EXPAND = "expand"


class ExpandedEvaluator(Evaluator):
    """Its `baseline` is the row `expand`. The halves, folds and seeds are those of `plain`."""

    prefix = (EXPAND,)

    def __init__(self, plain: Evaluator, workspace: Workspace) -> None:
        super().__init__(workspace, plain.seed, plain._cross_validate, plain._retune)
        self._plain, self.expanded_oracle, self.oracle = plain, self.oracle, plain.oracle
        # The originals keep their places at the head of each list.
        shifts = self.test.lists.offsets[:-1] - plain.test.lists.offsets[:-1]
        self._baseline = plain._baseline + shifts

    def combination(self, candidates: Sequence[Scored]) -> Evaluated:
        found, cv = super().combination(candidates), self.selector.cv_score([])
        first = Step(EXPAND, *self._scores([]), cv, self.starting_criterion())
        return replace(found, steps=[first, *(found.steps or ())])

    def is_better(self, own: Evaluated, plain: Evaluated) -> bool:
        """Whether its combination beats that of the original lists in cross-validation on dev.

        The blend that selects features goes deeper into a longer list, so it cannot compare them.
        """
        ours = self.selector.cv_score(own.features)
        theirs = self._plain.selector.cv_score(plain.features)
        return self.workspace.metric.sign * (ours - theirs) > self._settings.min_gain
