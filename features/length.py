"""Length, alone and against the source's."""

from dataclasses import dataclass

import numpy as np

from rerank import Feature, NBestLists
from rerank.runtime.arrays import Array


@dataclass
class Length(Feature):
    """The number of words, and its ratio to the source's.

    With r = log((target words + 1) / (source words + 1)), weights on r and r ** 2 amount to a
    log-normal model of the ratio whose mean and variance the tuner picks.
    """

    needs = ("source",)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        assert lists.source is not None
        words = lists.hypotheses.lengths
        ratio = np.log((words + 1) / (np.repeat(lists.source.lengths, lists.sizes) + 1))
        return {"words": words, "log_ratio": ratio, "log_ratio_squared": ratio**2}
