"""Powell's method, which Shen et al. (2008, section 4) tune with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable
from rerank.tuning.mert import Mert
from rerank.tuning.space import Space

# The first step along an axis, where scores have a spread of 1, and how finely a line is searched.
_STEP, _PRECISION = 0.2, 0.01


@checked
@storable("powell")
@dataclass(frozen=True)
class Powell(Mert):
    """Powell's method of conjugate directions, from MERT's starting points.

    Its line searches only sample the score, which is a step function. So it is slower than MERT's
    exact ones, and ends lower on the tuning data. It does not use `random_directions`.

    Example:
        >>> from rerank import NBestLists, References, tune
        >>> from rerank.tuning import Powell
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> tune(lists, references, tuner=Powell()).after
        100.0
    """

    def _ascend(self, space: Space, point: Array, streams: Sequence[np.random.Generator]) -> Array:
        from scipy.optimize import minimize

        point = space.normalized(point).copy()

        def loss(values: Array) -> float:
            point[space.free] = values
            return -space.evaluate(point)

        # scipy's tolerance is relative, and scores are some tens.
        options = {
            "xtol": _PRECISION,
            "ftol": self.tolerance / 30,
            "direc": _STEP * np.eye(len(streams)),
        }
        found = minimize(loss, point[space.free], method="Powell", options=options)
        point[space.free] = found.x
        return point
