"""What a search hands to k-best extraction. Tails come before their heads, and the goal is last."""

from typing import NamedTuple

import numpy as np

from rerank.runtime.arrays import Array, record

NONE = -1
# `score` is that of the best derivation. An item's incoming edges are chained by `previous`.
ITEM = record(
    score=np.float64, best_edge=np.int32, last_edge=np.int32, start=np.int16, end=np.int16
)
# `score` is what the edge adds to the scores of its tails, the items `first` and `second`.
EDGE = record(score=np.float64, rule=np.int32, first=np.int32, second=np.int32, previous=np.int32)


class Hypergraph(NamedTuple):
    items: Array
    edges: Array
