"""Costly features on only the best K of each list, as the cheaper features rank them.

For each K the lists are cut, the costly features score what is left, and all weights are tuned
again on that. The baseline that it is tested against still chooses from the whole lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from rerank.data.pruning import top_rows
from rerank.experiments.compare.evaluator import Evaluated, Evaluator
from rerank.experiments.compare.features import score_features
from rerank.experiments.compare.held_out import HeldOut
from rerank.experiments.compare.outcomes import CascadeRow, Row
from rerank.experiments.steps.training import selector_of
from rerank.plugins.registry import Broken, Item
from rerank.reranking.pipeline import Learnt, learnt_by
from rerank.reranking.scored import Scored, Split
from rerank.runtime.arrays import Array


@dataclass(frozen=True)
class Stage:
    """The second stage at one K, with all that it takes to save it."""

    row: CascadeRow
    costly: Sequence[Scored]
    learnt: Learnt


def evaluate_cascade(
    evaluator: Evaluator, cheap: Evaluated, items: Sequence[Item], tops: Sequence[int]
) -> tuple[list[Stage], list[Row]]:
    """A stage for each of `tops`, and a row for each costly feature that had to be left out.

    `cheap` is the combination that ranks the lists first.
    """
    workspace, scores = evaluator.workspace, _first_scores(evaluator, cheap)
    longest = max(int(data.lists.sizes.max()) for data in workspace.splits.values())
    stages, left_out = [], []
    for top in sorted({min(top, longest) for top in tops}):
        rows = {s: top_rows(data.lists, scores[s], top) for s, data in workspace.splits.items()}
        short, costly = workspace.narrowed(rows), []
        narrow = HeldOut(short, selector_of(short, evaluator.seed, like=evaluator.trainer))
        for found in score_features(short, items, warm_up=True):
            if isinstance(found, Broken):
                left_out.append(Row(feature=found.label, status="failed", reason=str(found.error)))
            elif isinstance(found, Row):
                left_out.append(found)
            else:
                costly.append(found)
        if not (items := [found.plugin for found in costly]):
            break
        stages.append(_stage(evaluator, cheap, narrow, rows, costly, top))
    return stages, left_out


def _first_scores(evaluator: Evaluator, cheap: Evaluated) -> dict[Split, Array]:
    """With one set of lists, no sentence is cut by weights that were tuned on it."""
    held_out = evaluator.held_out
    if not evaluator.has_test:
        return {"dev": held_out.scores_after(evaluator.selecting(cheap))}
    model = evaluator.trainer.model(cheap.features)
    return {
        split: held_out.table(cheap.features, split).scores(model) for split in evaluator.splits
    }


def _stage(
    evaluator: Evaluator,
    cheap: Evaluated,
    narrow: HeldOut,
    rows: dict[Split, Array],
    costly: Sequence[Scored],
    top: int,
) -> Stage:
    taken = cache(lambda item: item.taking(rows))
    features = [*map(taken, cheap.features), *costly]
    if evaluator.has_test:
        held_out = narrow.choices(features)
    else:
        held_out = narrow.choices_after(
            lambda among: [*map(taken, evaluator.selecting(cheap)(among)), *costly]
        )
    on_dev, cv = narrow.choices_on_dev(features), narrow.selector.cv_score(features)
    held_out["row"] = rows[evaluator.splits[1]][held_out["row"]]
    added = evaluator.compare(held_out, cheap.choices["test"])
    coverages = [item.coverage for item in costly if item.coverage is not None]
    row = CascadeRow(
        **vars(evaluator.outcome(on_dev, held_out, cv)),
        feature=f"top {top}",
        top=top,
        hypotheses=sum(map(np.size, rows.values())),
        seconds=sum(item.seconds for item in costly),
        cached=all(item.cached for item in costly),
        coverage=min(coverages, default=None),
        added=added.delta,
        added_ci=added.interval,
    )
    return Stage(row, costly, learnt_by(narrow.trainer, features))
