"""A conditional distribution over any symbols, with Witten-Bell smoothing.

    p(w | h) = (c(h, w) + k u(h) p(w | h')) / (c(h) + k u(h))

`h'` is the context `h` without its last part, `u(h)` the number of different outcomes seen after
`h`, and `k` is 1 in Witten and Bell's method. Below the empty context lies the uniform
distribution over the outcomes seen, and one more that stands for all unseen ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rerank.data.keys import EMPTY, join, joined
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.hashing import MISSING, index_keys, lookup
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.storage import storable

# Marks in keys. The second sets an outcome apart from a longer context.
_START, _OUTCOME = 1 << 40, 1 << 41


@checked
@storable("witten-bell")
@dataclass(frozen=True, eq=False)
class WittenBell:
    """A conditional distribution over any symbols, with Witten-Bell smoothing.

    Outcomes and the parts of a context are whole numbers, such as word ids. Make one with `train`.

    Example:
        >>> import numpy as np
        >>> from rerank.models.ngram import WittenBell
        >>> model = WittenBell.train(outcomes=np.array([7, 7, 8]), context=[np.array([1, 1, 2])])
        >>> scores = model.log_probabilities(np.array([7, 8]), [np.array([1, 1])])
        >>> np.exp(scores).round(2).tolist()
        [0.84, 0.11]
    """

    keys: Array
    """A hash of each context, and of each outcome in a context."""
    values: Array
    """For a context's key, the weight of the shorter one; for an outcome's, its own share."""
    uniform: float
    """The probability of an outcome under the uniform distribution, the last to back off to."""

    @classmethod
    def train(
        cls, outcomes: Array, context: Sequence[Array], k: float = 1.0, counts: Array | None = None
    ) -> "WittenBell":
        """Estimate the distribution from observed events.

        Args:
            outcomes: The outcome of each event.
            context: One column for each part of the context. Backing off drops the last part first.
            k: The factor on the mass reserved for backing off; 1 is Witten and Bell's method.
            counts: How often each event was seen; by default, once.
        """
        keys, values, start = [], [], np.full(len(outcomes), _START)
        for length in range(len(context) + 1):
            contexts, rows = np.unique(joined(start, *context[:length]), return_inverse=True)
            events = joined(start, *context[:length], _OUTCOME, outcomes)
            events, firsts, kinds = np.unique(events, return_index=True, return_inverse=True)
            reserved = k * np.bincount(rows[firsts], minlength=len(contexts))
            totals = np.bincount(rows, counts) + reserved
            keys += [contexts, events]
            values += [reserved / totals, np.bincount(kinds, counts) / totals[rows[firsts]]]
        return cls(np.concatenate(keys), np.concatenate(values), 1 / (len(keys[1]) + 1))

    def log_probabilities(self, outcomes: Array, context: Sequence[Array] = ()) -> Array:
        """The natural logarithm of the probability of each event.

        Args:
            outcomes: The outcome of each event.
            context: The columns of the context. There may be fewer than in training.
        """
        rows, scores = frozen(np.stack([outcomes, *context]), np.int64), np.empty(len(outcomes))
        _score(self.tables, rows, scores)
        return scores

    @cached_property
    def tables(self) -> "Tables":
        return Tables(frozen(index_keys(self.keys)), frozen(self.values), float(self.uniform))


class Tables(NamedTuple):
    """A model for kernels."""

    table: Array
    values: Array
    uniform: float


@helper
def probability(model: Tables, outcome: int, context: Any) -> float:
    """`context` is an array or a tuple."""
    history, found = join(EMPTY, _START), model.uniform
    for part in range(len(context) + 1):
        if part:
            history = join(history, context[part - 1])
        row = lookup(model.table, history)
        if row == MISSING:
            break
        outcome_node = lookup(model.table, join(join(history, _OUTCOME), outcome))
        found = found * model.values[row] + (
            0.0 if outcome_node == MISSING else model.values[outcome_node]
        )
    return found


@kernel
def _score(model: Tables, rows: Array, scores: Array) -> None:
    for event in range(len(scores)):
        scores[event] = math.log(probability(model, rows[0, event], rows[1:, event]))
