"""Greedy combination of features (Och et al. 2004, section 7).

The paper adds whichever feature most improves BLEU. More weights nearly always raise the score
that they are tuned on, so here a candidate is evaluated by cross-validation inside dev.

On long lists the first choice is a near tie, and which way the ties fall moves a corpus score by
more than most features do. So a candidate is evaluated by its first few choices, in falling shares.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from rerank.reranking.examples import Examples
from rerank.runtime.arrays import Array
from rerank.runtime.processes.cluster import together

T = TypeVar("T")

_DEPTH, _FALL = 8, 0.7
# A list has a choice that counts for every so many hypotheses, so a short one has only its first.
_HYPOTHESES_PER_CHOICE = 25


def select_greedily(
    candidates: Sequence[T],
    evaluate: Callable[[list[T]], float],
    min_gain: float,
    screen: Callable[[list[T], list[T]], list[T]] = lambda _, remaining: remaining,
) -> list[tuple[T, float]]:
    """The chosen candidates in order, each with the score once it is in.

    A step evaluates those of the remaining ones that `screen` lets through, given the chosen ones.
    It stops when none gains more than `min_gain`. Of equals, the first is taken.
    """
    path: list[tuple[T, float]] = []
    remaining = list(candidates)
    while passing := screen(chosen := [candidate for candidate, _ in path], remaining):
        scores = together(evaluate, [[*chosen, candidate] for candidate in passing])
        if (highest := max(scores)) - (path[-1][1] if path else evaluate([])) <= min_gain:
            break
        path.append((best := passing[scores.index(highest)], highest))
        remaining.remove(best)
    return path


def blended(examples: Examples, scores: Array) -> Array:
    """For each sentence, the weighted mean statistics of its first few choices."""
    lists, scores = examples.lists, scores.copy()
    depths = np.clip(lists.sizes // _HYPOTHESES_PER_CHOICE, 1, _DEPTH)
    shares, total = _FALL ** np.arange(depths.max()), np.zeros(1)
    for place, share in enumerate(shares / shares.sum()):
        picks = examples.picks(scores)
        total = total + share * picks["statistics"]
        scores[picks["row"][place + 1 < depths]] = np.finfo(float).min
    return total
