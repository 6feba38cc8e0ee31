"""Length, alone and against the source's."""

from dataclasses import dataclass

import numpy as np

from rerank import Feature, NBestLists
from rerank.runtime.arrays import Array


@dataclass
class Length(Feature):
    """The number of words in the hypothesis, and its ratio to the length of the source.

        r = log((target words + 1) / (source words + 1))

    Weights on r and its square amount to a log-normal model of the length ratio, whose mean and
    variance the tuner chooses.

    Columns:
    - `words`: the number of words.
    - `log_ratio`, `log_ratio_squared`: r and its square.
    """

    needs = ("source",)

    def score(self, lists: NBestLists) -> dict[str, Array]:
        assert lists.source is not None
        words = lists.hypotheses.lengths
        ratio = np.log((words + 1) / (np.repeat(lists.source.lengths, lists.sizes) + 1))
        return {"words": words, "log_ratio": ratio, "log_ratio_squared": ratio**2}
