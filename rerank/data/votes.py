"""Votes among the candidates of a list, by their answers, or by their texts if they have none."""

import numpy as np

from rerank.data.answers import normalised
from rerank.data.awkward import MISSING
from rerank.data.fields import ANSWER
from rerank.data.lists import NEW, NBestLists
from rerank.runtime.arrays import Array, once_for_each


@once_for_each
def ballots(lists: NBestLists) -> Array:
    """For each candidate, a number that those of its list with an equal answer share.

    It is -1 for a candidate with no answer, which has no vote.
    """
    if ANSWER in lists.fields:
        answers = list(map(normalised, lists.fields[ANSWER]))
    else:
        answers = [" ".join(text.split()) or None for text in lists.exact_texts()]
    numbers: dict[tuple[int, str], int] = {}
    pairs = zip(lists.sentence_numbers().tolist(), answers, strict=True)
    found = [-1 if a is None else numbers.setdefault((n, a), len(numbers)) for n, a in pairs]
    return np.array(found, np.int64)


def votes(lists: NBestLists, cast: Array, scores: Array | None = None) -> Array:
    """For each candidate, the share of its list's votes that its answer has.

    `cast` are the `ballots`. A vote weighs its candidate's score. In a list with negative scores,
    such as log probabilities, it weighs their exponential.
    """
    starts, weights = lists.offsets[:-1], np.ones(len(cast))
    if scores is not None:
        low, high = (
            np.repeat(f.reduceat(scores, starts), lists.sizes) for f in (np.minimum, np.maximum)
        )
        weights = np.where(low < 0, np.exp(np.minimum(scores - high, 0.0)), scores)
    if NEW in lists.all_names:
        weights = weights * (lists.column(NEW) == 0)
    sums = np.bincount(cast + 1, weights)[cast + 1] * (cast >= 0)
    totals = np.repeat(np.add.reduceat(weights, starts), lists.sizes)
    shares: Array = sums / np.where(totals, totals, 1.0)
    return shares


def weighable(lists: NBestLists) -> list[str]:
    """The lists' own columns of scores, without those that only mark systems or gaps."""
    return [
        name
        for name in lists.names
        if not (name.startswith("system[") or name.endswith((MISSING, "truncated")))
    ]
