"""Greedy combination of features (Och et al. 2004, section 7).

The paper adds whichever feature most improves BLEU. More weights nearly always raise the score
that they are tuned on, so here a candidate is judged by cross-validation inside dev.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from rerank.processes.spreading import together

T = TypeVar("T")


def select_greedily(
    candidates: Sequence[T], judge: Callable[[list[T]], float], min_gain: float
) -> list[tuple[T, float]]:
    """The chosen candidates in order, each with the score once it is in.

    It stops when no candidate gains more than `min_gain`. Of equals, the first is taken.
    """
    path: list[tuple[T, float]] = []
    remaining, current = list(candidates), judge([])
    while remaining:
        chosen = [candidate for candidate, _ in path]
        scores = together(judge, [[*chosen, candidate] for candidate in remaining])
        if max(scores) - current <= min_gain:
            break
        current = max(scores)
        path.append((remaining.pop(scores.index(current)), current))
    return path
