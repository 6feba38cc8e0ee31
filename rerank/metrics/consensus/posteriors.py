"""How much each hypothesis counts when it stands in for the reference."""

import math
import re

import numpy as np

from rerank.data.lists import NBestLists
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError

SYSTEM = re.compile(r"system\[(.+)\]")


def posterior(
    lists: NBestLists, scale: float = 0.0, costs: bool | None = None, among: Array | None = None
) -> Array:
    """p(r) in proportion to exp(scale * total), within each list; 0 outside the rows `among`.

    With `costs`, a lower total is the better one. None decides that for each list by itself.
    Candidates that `expand` made have no vote.
    """
    starts, sizes = lists.offsets[:-1], lists.sizes
    among = ~lists.are_new() if among is None else among
    weights = among.astype(np.float64)
    if scale:
        scores = merits(lists, costs)
        best = np.maximum.reduceat(np.where(among, scores, scores.min()), starts)
        weights *= np.exp(scale * np.minimum(scores - np.repeat(best, sizes), 0))
    # The best row has weight 1, so only a list with no row `among` has a lower sum.
    weights /= np.repeat(np.maximum(np.add.reduceat(weights, starts), 1), sizes)
    return weights


def check_scale(scale: float) -> None:
    """For the settings of a feature."""
    if not 0 <= scale < math.inf:
        raise ValueError("scale must be 0 or more; if lower totals are better, set costs=true")


def systems_of(lists: NBestLists) -> dict[str, Array]:
    """For each system of a pool, whether each row is its output."""
    found = filter(None, map(SYSTEM.fullmatch, lists.names))
    return {match[1]: lists.column(match[0]) != 0 for match in found}


def merits(lists: NBestLists, costs: bool | None = None) -> Array:
    """The totals, with the better ones higher."""
    if (totals := lists.scores) is None:
        raise RerankError("scale weights hypotheses by their totals, and these lists have none")
    if costs is not None:
        return -totals if costs else totals
    # Unsorted samples can rise by chance, but their log probabilities are not positive.
    rises = (np.diff(totals, prepend=0) >= 0) | (lists.ranks() == 0)
    are_costs = np.logical_and.reduceat(rises & (totals >= 0) | lists.are_new(), lists.offsets[:-1])
    return np.where(np.repeat(are_costs, lists.sizes), -totals, totals)
