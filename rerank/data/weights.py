"""Feature weights, and applying them to lists (Och et al. 2004, equation 3)."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from rerank.data.lists import RANK, SCORE, NBestLists
from rerank.data.sparse import Sparse
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.progress import log

Weights = dict[str, float]
Extra = Mapping[str, Array | Sparse]


MEMBER = re.compile(r"(.+)\[(\d+)\]")


def model_scores(
    lists: NBestLists, weights: Mapping[str, float], extra: Extra | None = None
) -> Array:
    """The weighted sum of each hypothesis's features and `extra` columns. An absent one is 0."""
    scores = np.zeros(len(lists.hypotheses))
    # Column by column and not through BLAS, whose rounding can differ between two equal rows.
    weighted = [(name, lists.names.index(name)) for name in sorted(lists.names) if name in weights]
    for start in range(0, len(scores), 4096):
        block = lists.features[start : start + 4096]
        for name, column in weighted:
            scores[start : start + 4096] += weights[name] * block[:, column]
    if lists.sparse:
        scores += lists.sparse.dot(weights)
    for name in sorted(weights.keys() & {RANK, SCORE}):
        scores += weights[name] * lists.column(name)
    for name, values in sorted((extra or {}).items()):
        scores += (
            values.dot(weights) if isinstance(values, Sparse) else weights.get(name, 0.0) * values
        )
    return scores


def best_rows(scores: Array, offsets: Array) -> Array:
    """The row of each list's highest score; of tied rows, the first."""
    best = np.maximum.reduceat(scores, offsets[:-1])
    rows = np.flatnonzero(scores == np.repeat(best, np.diff(offsets)))
    return rows[np.searchsorted(rows, offsets[:-1])]


@checked
def choose(lists: NBestLists, weights: Mapping[str, float], extra: Extra | None = None) -> Array:
    """Choose from each list the hypothesis with the highest weighted sum of features.

    Args:
        lists: The lists to choose from.
        weights: The weights by feature name. A feature with no weight counts as 0.
        extra: Further columns by name, with one value for each hypothesis.

    Returns:
        The chosen row of each list, counted over all hypotheses. A tie goes to the earlier row.

    Example:
        >>> from rerank import NBestLists, choose
        >>> lists = NBestLists.from_texts([["a cat", "the cat"]], {"lm": [-9, -7]})
        >>> lists.texts(choose(lists, {"lm": 1.0}))
        ['the cat']
    """
    return best_rows(model_scores(lists, weights, extra), lists.offsets)


def respelled(weights: Mapping[str, float], names: Collection[str]) -> Weights:
    """`weights` spelled as in `names`, which may differ in case and in the marks between words.

    Text files have '-' for a space, and Moses' also for '_'.
    """
    names = set(names)
    for fold in (str, str.lower):
        free = [name for name in sorted(names) if name not in weights]
        spellings = {fold(spelled(name, "_")): name for name in free}
        weights = {
            name if name in names else spellings.pop(fold(spelled(name, "_")), name): weight
            for name, weight in weights.items()
        }
    return dict(weights)


def spelled(name: str, also: str = "") -> str:
    return re.sub(rf"[\s{also}]", "-", name)


def matched_weights(
    lists: NBestLists | Collection[str], weights: Mapping[str, float], file: str | None = None
) -> Weights:
    """`weights` for these lists, or feature names. Others' are refused; a partial match warns."""
    names = lists.names if isinstance(lists, NBestLists) else lists
    sparse = lists.sparse.names if isinstance(lists, NBestLists) and lists.sparse else ()
    weights = respelled(weights, [*names, *sparse])
    has_scores = isinstance(lists, NBestLists) and lists.scores is not None
    present = {*names, *sparse, RANK, *([SCORE] if has_scores else [])}
    if not weights.keys() & present or (SCORE in weights and not has_scores):
        ours = some(names) or "no features"
        raise RerankError(f"the weights are for {some(weights)}, but the lists have {ours}", file)
    theirs, in_lists = (
        Counter(MEMBER.sub(r"\1", name) for name in side) for side in (weights, names)
    )
    for label, count in theirs.items():
        if in_lists[label] not in (0, count) and not sparse:
            have, need = counted(count, "weight"), counted(in_lists[label], "value")
            raise RerankError(f"'{label}' has {have}, but {need} in the lists", file)
    absent = [name for name, weight in weights.items() if weight and name not in present]
    # Any two sets of lists differ in their sparse features.
    if absent and not sparse:
        log.warning("weighted, but in no hypothesis, so counted as 0: %s", some(absent))
    if unweighted := [name for name in names if name not in weights]:
        log.warning("in the lists, but with no weight, so ignored: %s", some(unweighted))
    return weights
