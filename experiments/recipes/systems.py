"""Variants of an experiment's decoder, tuned and compared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerank.baseline_decoder.common.grammar import Grammar
from rerank.baseline_decoder.hiero.trainer import HieroTrainer
from rerank.experiments.compare.extra_metrics import extra_scores
from rerank.experiments.compare.retuning import Retuner
from rerank.experiments.config.experiment import Experiment, Split
from rerank.experiments.config.inputs import SPLITS, Inputs
from rerank.experiments.recipes.report import Cell, Table
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics.significance import compare, run_scores
from rerank.plugins.api import UnmetNeedError
from rerank.plugins.registry import load
from rerank.runtime.progress import log

_RESCORER = "ngram-lm:order=5,direction=forward"
# The papers' own columns, which differ only on text that has capitals.
_UNCASED, _CASED = ("ter",), ("bleu:uncased", "bleu:cased", "ter:uncased", "ter:cased")


@dataclass(frozen=True)
class Variant:
    model: str = "hiero"
    features: tuple[str, ...] = ()
    settings: tuple[tuple[str, Any], ...] = ()
    """Further keys of [decoder]."""


# For each tuning run, a translation of each test sentence.
Runs = list[list[str]]


class Systems:
    def __init__(self, experiment: Experiment, seeds: int) -> None:
        if experiment.test is None:
            raise experiment.error("a recipe tunes on [dev] and scores on [test], so it needs both")
        without_lists = {
            str(s): experiment.split(s).model_copy(update={"nbest": None}) for s in SPLITS
        }
        # The papers select features greedily.
        experiment = experiment.overriding("bakeoff", selection="greedy")
        self._experiment = experiment.model_copy(update=without_lists)
        self.seeds, self._inputs = seeds, Inputs(self._experiment)

    def workspace(self, variant: Variant, run: int = 0, n: int | None = None) -> Workspace:
        seed, features = self._experiment.decoder.seed + run, list(variant.features)
        changed = self._experiment.overriding(
            "decoder",
            model=variant.model,
            features=features,
            seed=seed,
            n=n,
            **dict(variant.settings),
        )
        return Workspace(changed)

    def check(self, variants: Iterable[Variant], needs: frozenset[str] = frozenset()) -> None:
        """Tuning takes minutes, so what the last system lacks must be said before the first."""
        for workspace in map(self.workspace, variants):
            workspace.baseline.check()
            try:
                workspace.provider.check_syntax(needs)
            except UnmetNeedError as error:
                raise workspace.experiment.error(f"the recipe {error.cause}", "syntax") from None

    def grammar(self, variant: Variant, split: Split) -> Grammar:
        """The rules of a hierarchical system for one split."""
        baseline = self.workspace(variant).baseline
        assert isinstance(baseline.trainer, HieroTrainer)
        return baseline.trainer.grammar(baseline.source(split), split)

    def decoded(self, variant: Variant) -> Runs:
        log.info("System: %s", " + ".join([variant.model, *variant.features]))
        return [
            self.workspace(variant, run, 1).baseline.lists("test").texts()
            for run in range(self.seeds)
        ]

    def rescored(self, variant: Variant) -> Runs:
        """With a 5-gram model added to the lists' features, and all weights tuned again."""
        log.info("Rescoring: %s", " + ".join([variant.model, *variant.features]))
        runs = []
        for run in range(self.seeds):
            workspace = self.workspace(variant, run)
            retuner, added = Retuner(workspace, run), [workspace.scored(*load(_RESCORER))]
            choices = retuner.choices(added, [retuner.shipped(added)], "test")
            runs += [workspace.splits["test"].lists.texts(rows) for rows in choices]
        return runs

    def compared(
        self,
        title: str,
        systems: Mapping[str, Runs],
        paper: Mapping[str, Mapping[str, Cell]],
        columns: tuple[str, ...] = (),
    ) -> Table:
        """Each system's scores, and its paired test against the first. `paper` has more columns."""
        metric, references = self._inputs.metric, self._inputs.references("test")
        statistics = {
            name: np.stack([metric.text_statistics(texts, references) for texts in runs])
            for name, runs in systems.items()
        }
        is_cased = any(line != line.lower() for stream in references.streams for line in stream)
        columns, settings = columns or (_CASED if is_cased else _UNCASED), self._experiment.metric
        first, rows = next(iter(systems)), {}
        for name, runs in systems.items():
            row: dict[str, Cell] = {metric.name: float(run_scores(metric, statistics[name]).mean())}
            row |= extra_scores(columns, settings.tokenize, settings.lowercase, runs, references)
            row |= dict.fromkeys(["delta", "95% interval", "p"])
            if name != first:
                test = compare(metric, statistics[name], statistics[first])
                row |= {"delta": test.delta, "95% interval": test.interval, "p": test.p}
            rows[name] = row | dict(paper[name])
        return Table(title, rows)


def paper_deltas(
    scores: Mapping[str, tuple[float, ...]], *labels: str
) -> dict[str, dict[str, Cell]]:
    """For each system after the first, its gain in each of the paper's columns."""
    base, *_ = scores.values()
    return {
        name: {
            f"paper's delta{label and ', '}{label}": None
            if system_scores is base or not system_scores[i]
            else round(system_scores[i] - base[i], 2)
            for i, label in enumerate(labels)
        }
        for name, system_scores in scores.items()
    }
