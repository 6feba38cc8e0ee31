"""What the evidence allows, by cross-validation inside the training lists.

It decides how far the lists' own weights may move, and which features are combined.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from rerank.data.groups import summed
from rerank.reranking.examples import Examples
from rerank.reranking.greedy import blended, select_greedily
from rerank.reranking.resampling import divided
from rerank.reranking.scored import Scored, name_of
from rerank.reranking.screening import screen
from rerank.reranking.training import Trainer
from rerank.runtime.arrays import Array
from rerank.tuning import ExpectedBleu

Selection = Literal["screened", "greedy", "all", "all-or-none"]

MIN_GAIN = 0.1
_FEWEST_FOR_SCREENING = 20
_FREEDOMS = (0.1, 0.3, 1.0)
# In standard errors, the lead that it takes to give up a system's own choice. Retuning needs more,
# since the best of several freedoms is tested. Any other choice is given up for a part of that.
_EVIDENCE_FOR_FEATURES, _EVIDENCE_FOR_RETUNING = 2.0, 2.5
_OTHERWISE = 0.25


def default_selection(sentences: int) -> Selection:
    """Too few sentences for a test get greedy selection."""
    return "greedy" if sentences < _FEWEST_FOR_SCREENING else "screened"


def lead_of(dev: Examples, new: Array, old: Array, sentences: Array) -> tuple[float, float]:
    """In merit, with its standard error, from the statistics of two choices for these sentences."""
    totals = [side.sum(axis=0, dtype=np.float64) for side in (new, old)]
    leads = summed((new - old) @ dev.metric.slopes(totals[1]), dev.groups[sentences])
    merits = dev.metric.merit(totals)
    return float(merits[0] - merits[1]), float(leads.std(ddof=1)) * math.sqrt(len(leads))


class Validated(NamedTuple):
    """Each sentence under the model of the other folds."""

    picks: Array
    """(repeats, sentences)"""
    blends: Array
    """(repeats, sentences, width): the statistics of a blend of each list's first few choices."""


@dataclass(frozen=True, eq=False)
class Selector:
    """In every method, `among` limits the work to some of the sentences."""

    trainer: Trainer
    method: Selection
    min_gain: float = MIN_GAIN

    def with_freedom(self) -> "Selector":
        """With as much freedom for the lists' own weights as cross-validation calls for."""
        trainer = self.trainer
        if trainer.before is None or trainer.examples.units < 2:
            return self
        is_graded = isinstance(trainer.ranker, ExpectedBleu) and len(trainer.before.knows) > 1
        levels = _FREEDOMS if is_graded else _FREEDOMS[-1:]
        kept, *others = (
            replace(self, trainer=replace(trainer, freedom=freedom)) for freedom in (0.0, *levels)
        )
        best = max(others, key=lambda other: other.steady_merit([]))
        return best if best.beats([], kept, [], _EVIDENCE_FOR_RETUNING) else kept

    def path(
        self, candidates: Sequence[Scored], among: Array | None = None
    ) -> list[tuple[Scored, float | None]]:
        """The combination in order, each feature with the `steady_score` that chose it."""
        dev, path = self.trainer.examples, list[tuple[Scored, float | None]]()
        if self.method in ("all", "all-or-none"):
            path += [(item, None) for item in candidates]
        else:
            found = select_greedily(
                candidates,
                lambda chosen: self.steady_merit(chosen, among),
                self.min_gain * dev.metric.point(dev.statistics),
                lambda chosen, rest: (
                    self.screened(chosen, rest, among) if self.method == "screened" else rest
                ),
            )
            path += [(item, dev.metric.sign * merit) for item, merit in found]
        if self.method == "all" or among is not None or not self.trainer.before or dev.units < 2:
            return path
        chosen = [item for item, _ in path]
        return path if path and self.beats(chosen, self, []) else []

    def chosen(self, candidates: Sequence[Scored], among: Array | None = None) -> list[Scored]:
        return [item for item, _ in self.path(candidates, among)]

    def beats(
        self,
        ours: Sequence[Scored],
        other: "Selector",
        theirs: Sequence[Scored],
        evidence: float = _EVIDENCE_FOR_FEATURES,
    ) -> bool:
        """Whether `ours` lead by `min_gain`, and by `evidence` standard errors."""
        lead, error = self.lead(ours, other, theirs)
        trainer, dev = other.trainer, other.trainer.examples
        is_systems_own = dev.lists.is_ranked and not (theirs or trainer.freedom or trainer.always)
        needed = evidence * error * (1.0 if is_systems_own else _OTHERWISE)
        return lead > max(self.min_gain * dev.metric.point(dev.statistics), needed)

    def lead(
        self, ours: Sequence[Scored], other: "Selector", theirs: Sequence[Scored]
    ) -> tuple[float, float]:
        """In held-out merit, with its standard error. Blends compare only on the same lists."""
        dev, sides = other.trainer.examples, (self.validated(ours), other.validated(theirs))
        is_same = self.trainer.examples is dev
        new, old = (
            (side.blends if is_same else side.picks["statistics"])[:, dev.rated].mean(0, np.float64)
            for side in sides
        )
        return lead_of(dev, new, old, dev.rated)

    def cv_score(self, features: Sequence[Scored]) -> float:
        return self.trainer.examples.score_of(self.validated(features).picks)

    def steady_merit(self, features: Sequence[Scored], among: Array | None = None) -> float:
        """As `cv_score`, but of the blend, and with higher being better."""
        totals = self.validated(features, among).blends.sum(axis=1, dtype=np.float64)
        return float(self.trainer.examples.metric.merit(totals).mean())

    def validated(self, features: Sequence[Scored], among: Array | None = None) -> Validated:
        trainer, plan, dev = self.trainer, self.trainer.resampling, self.trainer.examples

        def validate() -> list[Array]:
            parts, problem = plan.folds_of(dev, among), trainer.problem(features)
            runs = [(problem.on(fold.tuned_on), seed) for fold, seed in parts]
            models = trainer.fit(runs, f"Cross-validating {name_of(features)}")
            table, lists = trainer.table(features), dev.lists
            scores = np.zeros((parts[-1].fold.repeat + 1, len(lists.hypotheses)))
            for (fold, _), model in zip(parts, models, strict=True):
                table.fill(scores[fold.repeat], model, fold.held_out)
            picks, blends = (
                np.stack([f(dev, s) for s in scores]) for f in (type(dev).picks, blended)
            )
            return [picks, blends] if among is None else [picks[:, among], blends[:, among]]

        settings = [plan.seed, plan.folds, plan.repeats, among]
        code = [Selector, divided]
        return Validated(*trainer.once("cross-validation", validate, code, features, settings))

    def screened(
        self, chosen: Sequence[Scored], candidates: Sequence[Scored], among: Array | None = None
    ) -> list[Scored]:
        """The candidates that clearly tell something that the lists and `chosen` do not."""

        def test() -> list[int]:
            trainer = self.trainer
            problem = trainer.baseline.with_columns(trainer.scaled(chosen))
            columns = [trainer.columns([item]) for item in candidates]
            return screen(problem if among is None else problem.on(among), columns)

        places = self.trainer.once("screening", test, [screen], chosen, among, candidates)
        return [candidates[place] for place in places]
