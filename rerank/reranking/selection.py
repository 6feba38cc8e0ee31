"""Choosing which features to combine, by cross-validation inside the training lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rerank.metrics.significance import run_scores
from rerank.reranking.greedy import blended, leading_rows, select_greedily
from rerank.reranking.resampling import Part, divided
from rerank.reranking.scored import Scored, name_of
from rerank.reranking.screening import screen
from rerank.reranking.training import Trainer
from rerank.runtime.arrays import Array, ranges
from rerank.tuning import FeatureTable, Problem, Ranker

Selection = Literal["screened", "greedy", "all"]

MIN_GAIN = 0.1
_FEWEST_FOR_SCREENING = 20


def default_selection(sentences: int) -> Selection:
    """Too few sentences for a test get greedy selection."""
    return "greedy" if sentences < _FEWEST_FOR_SCREENING else "screened"


@dataclass(frozen=True, eq=False)
class Selector:
    """In every method, `among` limits the work to some of the sentences."""

    trainer: Trainer
    method: Selection
    min_gain: float = MIN_GAIN

    def path(
        self, candidates: Sequence[Scored], among: Array | None = None
    ) -> list[tuple[Scored, float | None]]:
        """The combination in order, each feature with the `steady_score` that chose it."""
        if self.method == "all":
            return [(item, None) for item in candidates]
        sign = self.trainer.examples.metric.sign
        path = select_greedily(
            candidates,
            lambda chosen: sign * self.steady_score(chosen, among),
            self.min_gain,
            lambda chosen, rest: (
                self._screened(chosen, rest, among) if self.method == "screened" else rest
            ),
        )
        return [(item, sign * merit) for item, merit in path]

    def chosen(self, candidates: Sequence[Scored], among: Array | None = None) -> list[Scored]:
        return [item for item, _ in self.path(candidates, among)]

    def cv_rows(self, features: Sequence[Scored]) -> Array:
        """(repeats, sentences): each sentence's row under the model of the other folds."""
        return self._leading(features, None)[:, 0]

    def cv_score(self, features: Sequence[Scored]) -> float:
        return self._mean_score(self.trainer.examples.statistics[self.cv_rows(features)])

    def steady_score(self, features: Sequence[Scored], among: Array | None = None) -> float:
        """As `cv_score`, but of a blend of each list's first few choices."""
        statistics, repeats = self.trainer.examples.statistics, self._leading(features, among)
        return self._mean_score(np.stack([blended(statistics, rows) for rows in repeats]))

    def _mean_score(self, statistics: Array) -> float:
        return float(run_scores(self.trainer.examples.metric, statistics).mean())

    def _leading(self, features: Sequence[Scored], among: Array | None) -> Array:
        """(repeats, places, sentences): as `cv_rows`, with the runners-up."""
        trainer, plan = self.trainer, self.trainer.resampling

        def validate() -> Array:
            folds, problem = plan.folds_of(trainer.examples, among), trainer.problem(features)
            label = f"Cross-validating {name_of(features)}"
            rows = _cross_validate(trainer.ranker, problem, folds, trainer.table(features), label)
            return rows if among is None else rows[..., among]

        settings = [plan.seed, plan.folds, plan.repeats, among]
        code = [_cross_validate, divided]
        return trainer.once("cross-validation", validate, code, features, settings)

    def _screened(
        self, chosen: Sequence[Scored], candidates: Sequence[Scored], among: Array | None
    ) -> list[Scored]:
        """The candidates that clearly tell something that the lists and `chosen` do not."""

        def test() -> list[int]:
            problem = self.trainer.problem(chosen)
            columns = [item.columns["dev"] for item in candidates]
            return screen(problem if among is None else problem.on(among), columns)

        places = self.trainer.once("screening", test, [screen], chosen, among, candidates)
        return [candidates[place] for place in places]


def _cross_validate(
    ranker: Ranker, problem: Problem, parts: list[Part], table: FeatureTable, label: str
) -> Array:
    models = ranker.fit_all([(problem.on(fold.tuned_on), seed) for fold, seed in parts], label)
    lists = table.lists
    scores = np.zeros((parts[-1].fold.repeat + 1, len(lists.hypotheses)))
    for (fold, _), model in zip(parts, models, strict=True):
        rows = ranges(lists.offsets[fold.held_out], lists.sizes[fold.held_out])
        scores[fold.repeat, rows] = table.scores(model)[rows]
    return np.stack([leading_rows(repeat, lists.offsets) for repeat in scores])
