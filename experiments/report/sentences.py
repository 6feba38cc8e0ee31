"""Where a feature's delta comes from: by sentence length, and sentence by sentence."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from rerank.data.lists import NBestLists
from rerank.experiments.runs.record import Run
from rerank.experiments.steps.splits import SplitData
from rerank.metrics import Metric
from rerank.metrics.significance import run_scores
from rerank.runtime.arrays import Array

SHOWN = 50
"""How many of the sentences that a feature helped the page has, and as many that it hurt."""


@dataclass(frozen=True, eq=False)
class Choices:
    """(tuning runs, sentences) rows, with the feature and without."""

    new: Array
    old: Array

    @classmethod
    def of(cls, run: Run, data: SplitData, expansion: str | None = None) -> "Choices | None":
        """None if the record does not fit these lists. `expansion` is their hash, if expanded."""
        if run.expansion not in (None, expansion):
            return None
        new, old = (np.array(side["test"]) for side in (run.choices, run.baseline_choices))
        if (
            new.shape[1] != len(data.lists)
            or (np.concatenate([new, old]) >= data.lists.sizes).any()
        ):
            return None
        return cls(new + data.lists.offsets[:-1], old + data.lists.offsets[:-1])


def by_length(metric: Metric, data: SplitData, rows: Array, groups: dict[str, Array]) -> Array:
    """The score of `rows` on each group, as the mean over tuning runs."""
    parts = (data.statistics[rows[:, members]] for members in groups.values())
    return np.array([run_scores(metric, part).mean() for part in parts])


def changes(metric: Metric, data: SplitData, features: Sequence[tuple[str, Choices]]) -> Any:
    """What the page's script shows. Features share the sentences and the pairs of choices."""
    lists, references = data.lists, data.references.by_sentence()
    pairs: dict[tuple[int, int], int] = {}
    sentences, found = {}, []
    for name, choices in features:
        new, old = choices.new[0], choices.old[0]
        statistics = data.statistics[old].astype(np.float64)
        totals = statistics.sum(axis=0)
        gains = metric.merit(totals - statistics + data.statistics[new]) - metric.merit(totals)
        gains = np.where(np.abs(gains) > 1e-9, gains, 0)
        order = np.argsort(-gains, kind="stable")
        helped, hurt = order[gains[order] > 0], order[gains[order] < 0][::-1]
        cases = []
        for number in [*helped[:SHOWN].tolist(), *hurt[:SHOWN].tolist()]:
            source = lists.source.exact_line(number) if lists.source else None
            sentences[number] = {"source": source, "references": references[number]}
            pair = pairs.setdefault((int(old[number]), int(new[number])), len(pairs))
            cases.append([number, pair, float(f"{metric.sign * gains[number]:.3g}")])
        counts = {"helped": len(helped), "hurt": len(hurt)}
        cut = min(len(helped), SHOWN)
        found.append({"name": name, "counts": counts, "helped": cases[:cut], "hurt": cases[cut:]})
    ranks, are_new = lists.ranks(), lists.are_new()
    shown = [
        {
            "places": [int(ranks[old]) + 1, int(ranks[new]) + 1],
            "parts": word_differences(lists.hypotheses[old], lists.hypotheses[new]),
            "spans": _spans(lists, new) if are_new[new] else None,
        }
        for old, new in pairs
    ]
    return {"features": found, "sentences": sentences, "pairs": shown}


def _spans(lists: NBestLists, row: int) -> list[tuple[str, str]]:
    """Each span of a new candidate, with the name of an original that has it."""
    from rerank.expansion import origins

    return [
        (text, system or (f"place {rank + 1}" if rank >= 0 else "the source"))
        for text, rank, system in origins(lists, row)
    ]


def word_differences(old: Sequence[str], new: Sequence[str]) -> list[list[str]]:
    """In order, `[words]` that both have, and `[old words, new words]` where they differ."""
    return [
        [" ".join(old[a:b])] if kind == "equal" else [" ".join(old[a:b]), " ".join(new[c:d])]
        for kind, a, b, c, d in SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
    ]
