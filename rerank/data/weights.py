"""Feature weights, and applying them to lists (Och et al. 2004, equation 3)."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from rerank.data.awkward import MISSING
from rerank.data.lists import RANK, SCORE, NBestLists
from rerank.data.sparse import Sparse
from rerank.data.ties import chosen_rows
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.progress import log

Weights = dict[str, float]
Extra = Mapping[str, Array | Sparse]

MEMBER = re.compile(r"(.+)\[(\d+)\]")
_EVERY = slice(None)


def model_scores(
    lists: NBestLists,
    weights: Mapping[str, float],
    extra: Extra | None = None,
    rows: Array | slice = _EVERY,
) -> Array:
    """The weighted sum of each hypothesis's features and `extra` columns. An absent one is 0."""
    features = lists.features[rows]
    scores = np.zeros(len(features))
    # Where nothing was learnt about gaps, a candidate that has one loses a tie.
    gaps = {name: name.removesuffix(MISSING) for name in lists.names if name.endswith(MISSING)}
    weights = (
        {**{n: -1e-6 * abs(weights.get(own, 0)) for n, own in gaps.items()}, **weights}
        if gaps
        else weights
    )
    # Column by column and not through BLAS, whose rounding can differ between two equal rows.
    weighted = sorted((name, place) for place, name in enumerate(lists.names) if weights.get(name))
    for start in range(0, len(scores), 4096):
        block = features[start : start + 4096]
        for name, column in weighted:
            scores[start : start + 4096] += weights[name] * block[:, column]
    if lists.sparse:
        scores += lists.sparse.dot(weights)[rows]
    for name in filter(weights.get, (RANK, SCORE)):
        scores += weights[name] * lists.column(name)[rows]
    for name, values in sorted((extra or {}).items()):
        if isinstance(values, Sparse):
            scores += values.dot(weights)[rows]
        else:
            scores += weights.get(name, 0.0) * values[rows]
    return scores


@checked
def choose(lists: NBestLists, weights: Mapping[str, float], extra: Extra | None = None) -> Array:
    """Choose from each list the hypothesis with the highest weighted sum of features.

    Args:
        lists: The lists to choose from.
        weights: The weights by feature name. A feature with no weight counts as 0.
        extra: Further columns by name, with one value for each hypothesis.

    Returns:
        The chosen row of each list, counted over all hypotheses. A tie goes to the earlier row, or
        by lot if the `order` of the lists is `none`.

    Example:
        >>> from rerank import NBestLists, choose
        >>> lists = NBestLists.from_texts([["a cat", "the cat"]], {"lm": [-9, -7]})
        >>> lists.texts(choose(lists, {"lm": 1.0}))
        ['the cat']
    """
    return chosen_rows(lists, model_scores(lists, weights, extra))


def respelled(weights: Mapping[str, float], names: Collection[str]) -> Weights:
    """`weights` spelled as in `names`, which may differ in case and in the marks between words.

    Text files have '-' for a space, and Moses' also for '_'.
    """
    names = set(names)
    for fold in (str, str.lower):
        if not (free := sorted(names.difference(weights))):
            break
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
    """`weights` for these lists, or feature names. Others' are refused."""
    names = lists.names if isinstance(lists, NBestLists) else lists
    sparse = lists.sparse.names if isinstance(lists, NBestLists) and lists.sparse else ()
    weights = respelled(weights, [*names, *sparse])
    present = _present(lists) if isinstance(lists, NBestLists) else {*names, RANK}
    lacks_totals = weights.get(SCORE) and SCORE not in present
    if lacks_totals or (any(weights.values()) and not weights.keys() & present):
        ours = some(names) or "no features"
        raise RerankError(f"the weights are for {some(weights)}, but the lists have {ours}", file)
    theirs, in_lists = (
        Counter(MEMBER.sub(r"\1", n) if "[" in n else n for n in side) for side in (weights, names)
    )
    for label, count in theirs.items():
        if in_lists[label] not in (0, count) and not sparse:
            have, need = counted(count, "weight"), counted(in_lists[label], "value")
            raise RerankError(f"'{label}' has {have}, but {need} in the lists", file)
    absent = [name for name, weight in weights.items() if weight and name not in present]
    if isinstance(lists, NBestLists) and not lists.omits_zeros:
        require(lists, absent, file)
    # Any two sets of lists differ in their sparse features.
    elif (absent := list(filter(_is_expected, absent))) and not sparse:
        log.warning("weighted, but in no hypothesis, so counted as 0: %s", some(absent))
    if unweighted := [name for name in names if name not in weights and _is_expected(name)]:
        log.warning("in the lists, but with no weight, so ignored: %s", some(unweighted))
    return weights


def require(lists: NBestLists, names: Iterable[str], file: str | None = None) -> None:
    """Refuse lists that lack any of these features."""
    present = _present(lists)
    if absent := [name for name in names if name not in present and _is_expected(name)]:
        cause = f"the model needs the column {some(absent)}, which these lists lack"
        raise RerankError(f"{cause}; they have {some(lists.names) or 'no features'}", file)


def _present(lists: NBestLists) -> set[str]:
    """A column that no candidate has a value in is there, and is 0."""
    empty = (name for name, values in lists.fields.items() if all(v is None for v in values))
    return {*lists.all_names, *empty, RANK, *([] if lists.scores is None else [SCORE])}


def _is_expected(name: str) -> bool:
    """Other lists need not have any gaps, nor the output of every system."""
    return not (name.endswith(MISSING) or name.startswith("system["))
