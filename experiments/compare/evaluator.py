"""Judging sets of features against the baseline, and against having no reranker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rerank.experiments.compare.extra_metrics import extra_scores
from rerank.experiments.compare.held_out import HeldOut, Select
from rerank.experiments.compare.outcomes import Named, Outcome, Pair, RuleRow, Step, is_below_before
from rerank.experiments.compare.power import Power, Probe, probe
from rerank.experiments.compare.slices import Breakdown
from rerank.experiments.steps.training import selector_of
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics.significance import Comparison, Resample, SharedDraws, compare, run_scores
from rerank.reranking.contest import WEIGHTS, Contest, Entry, have_rules, picks_by_rule
from rerank.reranking.scored import Scored, Split
from rerank.reranking.training import Trainer
from rerank.runtime.arrays import Array
from rerank.runtime.cache import Cache
from rerank.runtime.parallel import chunks
from rerank.runtime.processes.cluster import together
from rerank.tuning.rules import Rule

# Near its optimum a score is quadratic in the weights' errors. A half has dev's error and as much
# again of its own, so scores vary three times as much among halves as they would among dev sets.
DEV_SHARE = 1 / 3
_RULES_AT_ONCE = 128


def dev_share_of(has_halves: bool, has_test: bool) -> float:
    return (DEV_SHARE if has_test else 1.0) if has_halves else 0.0


@dataclass(frozen=True, eq=False)
class Evaluated:
    features: Sequence[Scored]
    outcome: Outcome
    """Its `p` has no correction."""
    choices: dict[Split, Array]
    """(runs, sentences) picks. With one set of lists, `test` has those of cross-validation."""
    steps: Sequence[Step] | None = None
    """How a combination came about."""
    candidates: Sequence[Scored] = ()
    """What each fold selected from, if that is behind `choices`."""
    entry: Entry | None = None
    """If weights, rules and trees competed, the winner."""


class Evaluator:
    """With one set of lists, its sentences under cross-validation play the part of test."""

    prefix: tuple[str, ...] = ()
    """What a name has before its features."""

    def __init__(
        self,
        workspace: Workspace,
        seed: int,
        cross_validate: bool = True,
        retune: bool = False,
        like: Trainer | None = None,
    ) -> None:
        self.workspace, self.seed = workspace, seed
        self._retune, self.selector = retune, selector_of(workspace, seed, retune, like)
        self.trainer, self.held_out = self.selector.trainer, HeldOut(workspace, self.selector)
        self._cross_validate = cross_validate and self.trainer.examples.units > 1
        self.has_test = workspace.experiment.test is not None
        self.splits: tuple[Split, Split] = ("dev", workspace.experiment.splits[-1])
        self.dev, self.test = (workspace.splits[split] for split in self.splits)
        self.oracle = Pair(self.dev.oracle(), self.test.oracle())
        self.singles: dict[str, Evaluated] = {}
        """Each feature that has been evaluated alone."""
        self._settings = workspace.experiment.bakeoff
        self._baseline = self.held_out.choices([])
        before = self.trainer.before or self.dev.before
        on_dev, self._before = before.picks(self.dev), before.picks(self.test)
        self.before = Named(
            self.dev.score_of(on_dev), self.test.score_of(self._before), before.name
        )

    @cached_property
    def baseline(self) -> Evaluated:
        return self.evaluate([])

    def name(self, features: Sequence[Scored]) -> str:
        return " + ".join([*self.prefix, *(item.label for item in features)])

    def evaluate_all(self, sets: Sequence[Sequence[Scored]]) -> list[Evaluated]:
        return together(self.evaluate, sets)

    def compare(self, system: Array, baseline: Array, draws: Resample | None = None) -> Comparison:
        """The paired test of two sets of held-out choices."""
        test, rated = self.test, self.test.rated
        sides = [picks["statistics"][:, rated] for picks in np.broadcast_arrays(system, baseline)]
        seed, groups, share = self.seed, self._groups, self.dev_share
        run = partial(compare, test.metric, sides[0], sides[1], seed=seed, groups=groups)
        inputs = [compare], sides, seed, groups, share
        return Comparison(**test.noted(lambda: vars(run(dev_share=share, resample=draws)), *inputs))

    @cached_property
    def _groups(self) -> Array | None:
        is_plain = self.test.lists.groups is None and not self.trainer.halves
        return None if is_plain else self.test.groups[self.test.rated]

    def breakdown(self, name: str, evaluated: Evaluated) -> Breakdown:
        held_out, on_dev = evaluated.choices["test"], evaluated.choices["dev"]["row"][0]
        return Breakdown(
            self.workspace, name, held_out, self._before, on_dev, self.seed, self.dev_share
        )

    @cached_property
    def retuning_loss(self) -> float | None:
        """How much worse the baseline is than having no reranker, if that is significant."""
        if (loss := self.workspace.metric.sign * (self.before.test - self._baseline_score)) <= 0:
            return None
        return loss if self.compare(self._baseline, self._before).p < self._settings.alpha else None

    @property
    def dev_share(self) -> float:
        return dev_share_of(bool(self.trainer.halves), self.has_test)

    def starting_criterion(self) -> float | None:
        """What the first step of a selection had to beat."""
        is_greedy = self.selector.method in ("screened", "greedy")
        return self.workspace.metric.sign * self.selector.steady_merit([]) if is_greedy else None

    def seeds_of(self, feature: Scored) -> int | None:
        """How many of its seeds the runs used, if it has any."""
        pairs = max(len(self.trainer.halves) // 2, 1)
        return None if feature.plugin.seed is None else min(1 + len(feature.reseeded), pairs)

    def power(self, tests: int = 1) -> Power:
        """What the baseline's own noise lets a table of so many tests detect."""
        inputs = self._probe, self._settings.alpha / max(tests, 1), self._settings.gain
        return Power(**self.test.noted(lambda: vars(Probe.power(*inputs)), [Probe], *inputs))

    @cached_property
    def _probe(self) -> Probe:
        test, share = self.test, self.dev_share * self.has_test
        models = self.trainer.runs([])
        measure = partial(probe, test.by_lot, models, share)
        if not self.trainer.ranker.is_built_in:
            return measure()
        key = Cache.key(
            test.statistics_key,
            test.lists.order,
            test.groups,
            models,
            share,
            code=[probe, type(models[0])],
        )
        return self.workspace.cache.get("power", key, measure)

    def combination(self, candidates: Sequence[Scored], is_open: bool = False) -> Evaluated:
        """The features, or the single columns, that selection keeps.

        If it `is_open`, a rule or trees may take the place of their weights.
        """
        self.held_out.check_size()
        if self._settings.select == "columns":
            candidates = [column for item in candidates for column in item.singly()]
        path = self.selector.path(candidates)
        chosen = [item for item, _ in path]
        steps = []
        for number, (item, criterion) in enumerate(path, 1):
            cv = self.selector.cv_score(chosen[:number])
            steps.append(Step(item.label, *self._scores(chosen[:number]), cv, criterion))
        tuning = self.workspace.experiment.tuning
        if is_open and Contest.suits(
            self.selector, not (tuning.optimizer or tuning.restarts or tuning.average)
        ):
            entry = (contest := Contest(self.selector, candidates)).winner(chosen)
            return replace(
                self.evaluate_entry(contest, entry), steps=steps * (entry.name == WEIGHTS)
            )
        if self.has_test or len(chosen) > 1:
            return replace(self.evaluate_selection(chosen, candidates), steps=steps)
        # One feature has a row of its own. That it was chosen from several counts against its p.
        found = self.evaluate(chosen)
        rivals = len(candidates) + len(self.prefix)
        p = min(1.0, (found.outcome.p or 1.0) * rivals) if chosen or self.prefix else 1.0
        is_clear = found.outcome.significant and p < self._settings.alpha
        return replace(
            found, outcome=replace(found.outcome, p=p, significant=is_clear), steps=steps
        )

    def selecting(self, combination: Evaluated) -> Select:
        """What finds the features of a combination in some of the sentences."""
        if not combination.candidates:
            return lambda _: combination.features
        return partial(self.selector.chosen, combination.candidates)

    def evaluate_selection(
        self, chosen: Sequence[Scored], candidates: Sequence[Scored]
    ) -> Evaluated:
        if self.has_test:
            return self.evaluate(chosen)
        # The sentences that chose a combination would flatter it.
        held_out = self.held_out.choices_after(partial(self.selector.chosen, candidates))
        return replace(self.evaluate(chosen, held_out), candidates=candidates)

    def evaluate_entry(self, contest: Contest, entry: Entry) -> Evaluated:
        own, features = HeldOut(self.workspace, entry.selector), entry.features
        if self.has_test:
            held_out = own.choices(features)
        else:
            select = partial(self.selector.chosen, contest.candidates)
            held_out = self.held_out.choices_after(select, contest)
        on_dev = own.choices_on_dev(features)
        outcome = self.outcome(on_dev, held_out, entry.selector.cv_score(features))
        candidates = () if self.has_test else contest.candidates
        return Evaluated(
            features, outcome, {"dev": on_dev, "test": held_out}, None, candidates, entry
        )

    def rules(self) -> list[RuleRow]:
        """Nothing is tuned, so with one set of lists their scores are simply those of all of it."""
        if not have_rules(self.dev.lists):
            return []
        rules = [
            r
            for r in Rule.all_for(self.dev.lists)
            if r.name.partition(":")[2] in ("", *self.test.lists.names)
        ]
        on_dev = picks_by_rule(self.dev, rules)
        on_test = picks_by_rule(self.test, rules) if self.has_test else on_dev
        runs, rows = len(self._baseline), []
        for start, stop in chunks(len(rules), _RULES_AT_ONCE):
            names = [rule.name for rule in rules[start:stop]]
            systems = np.stack([*self._baseline, self._before, *map(on_test.__getitem__, names)])
            statistics = systems["statistics"][:, self.test.rated]
            shared = SharedDraws(self.test.metric, statistics, self._groups)
            for place, name in enumerate(names, runs + 1):
                draws = shared.of(*[place] * runs, *range(runs)), shared.of(place, runs)
                outcome = self.outcome(on_dev[name][None], on_test[name][None], None, draws)
                rows.append(RuleRow(**vars(outcome), feature=name, rule=name))
        return rows

    def evaluate(self, features: Sequence[Scored], held_out: Array | None = None) -> Evaluated:
        held_out = self.held_out.choices(features) if held_out is None else held_out
        on_dev = self.held_out.choices_on_dev(features)
        cv = self.selector.cv_score(features) if self._cross_validate else None
        outcome = self.outcome(on_dev, held_out, cv)
        found = Evaluated(features, outcome, {"dev": on_dev, "test": held_out})
        if len(features) == 1:
            self.singles.setdefault(features[0].label, found)
        return found

    def outcome(
        self,
        on_dev: Array,
        held_out: Array,
        cv: float | None,
        draws: Sequence[Resample | None] = (None, None),
    ) -> Outcome:
        """The scores of some choices, which are as in `Evaluated`.

        `draws` are for the tests against the baseline and against having no reranker.
        """
        metric = self.workspace.metric
        test = run_scores(metric, held_out["statistics"])
        comparison = gain = self.compare(held_out, self._baseline, draws[0])
        if not (self._baseline["statistics"] == self._before["statistics"]).all():
            gain = self.compare(held_out, self._before, draws[1])
        is_below = is_below_before(metric.sign, gain.delta, comparison.delta)
        is_random = self.trainer.ranker.is_random or not self.has_test
        gap = self.oracle.test - self._baseline_score
        return Outcome(
            dev=self.dev.score_of(on_dev),
            test=float(test.mean()),
            spread=float(test.std(ddof=1)) if len(test) > 1 else None if is_random else 0.0,
            cv=cv,
            delta=comparison.delta,
            sd=comparison.sd if self.trainer.halves else None,
            ci=comparison.interval,
            p=comparison.p,
            significant=comparison.p < self._settings.alpha and not is_below,
            gain=gain.delta,
            gain_ci=gain.interval,
            below_before=is_below,
            gap_share=comparison.delta / gap if metric.sign * gap > 1e-9 else None,
            columns=self._extra_scores(held_out),
        )

    @cached_property
    def _baseline_score(self) -> float:
        return self.test.score_of(self._baseline)

    def _scores(self, features: Sequence[Scored]) -> tuple[float, float | None]:
        """On dev and on test, of the weights that were tuned on dev."""
        dev = self.dev.score_of(self.held_out.choices_on_dev(features))
        if not self.has_test:
            return dev, None
        return dev, self.test.score_of(self.held_out.choices(features))

    def _extra_scores(self, choices: Array) -> dict[str, float]:
        names, metric = self._settings.columns, self.workspace.experiment.metric
        runs = [self.test.lists.texts(rows) for rows in choices["row"]] if names else []
        return extra_scores(names, metric.tokenize, metric.lowercase, runs, self.test.references)
