"""Each feature alone against the baseline, judged and shown while others are still scored."""

from collections.abc import Sequence
from functools import cached_property

from rerank.experiments.compare.evaluator import Evaluated, Evaluator
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics.titles import metric_title
from rerank.reranking.scored import Scored
from rerank.runtime.processes.cluster import together
from rerank.runtime.progress import log
from rerank.runtime.sheets import change


class Singles:
    def __init__(self, workspace: Workspace, seed: int, shown: bool) -> None:
        """If `shown`, a delta that was not simply read from the cache is logged once known."""
        self._workspace, self._seed = workspace, seed
        self._is_shown, self._known = shown, dict[Scored, Evaluated]()

    @cached_property
    def evaluator(self) -> Evaluator:
        """Making it tunes the baseline, which is wasted if every feature fails."""
        return Evaluator(self._workspace, self._seed)

    def evaluated(self, features: Sequence[Scored]) -> list[Evaluated]:
        evaluator, computed = self.evaluator, self._workspace.cache.computed

        def evaluate(item: Scored) -> None:
            before = len(computed)
            self._known[item] = evaluator.evaluate([item])
            if self._is_shown and (len(computed) > before or not item.cached):
                self._show(item)

        together(evaluate, [item for item in features if item not in self._known])
        return [self._known[item] for item in features]

    def _show(self, item: Scored) -> None:
        """With no p, since Holm's correction needs all the rows."""
        outcome, metric = self._known[item].outcome, self._workspace.metric.name
        assert outcome.ci is not None
        where = "on test" if self.evaluator.has_test else "held out"
        figures = f"{outcome.test:.2f}, delta {outcome.delta:+z.2f} {change(*outcome.ci)}"
        log.info("%s: %s %s %s", item.label, metric_title(metric), where, figures)
