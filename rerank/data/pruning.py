"""Shortening lists to their best candidates, so that a costly feature has fewer to score."""

import numpy as np

from rerank.data.distinct import distinct
from rerank.data.lists import NBestLists
from rerank.data.ties import sorted_rows
from rerank.runtime.arrays import Array


def top_rows(lists: NBestLists, scores: Array, top: int) -> Array:
    """All rows of each list's `top` best distinct strings, in the order that they came in.

    A string is as good as its best row, and ties are broken as in choosing.
    """
    strings, string_of = distinct(lists)
    order = string_of[sorted_rows(lists, scores)]
    order = order[np.sort(np.unique(order, return_index=True)[1])]
    return np.flatnonzero(np.isin(string_of, order[strings.ranks() < top]))
