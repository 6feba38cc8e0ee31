"""A probability from a few numbers, by logistic regression."""

from dataclasses import dataclass

import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.parallel import one_blas_thread
from rerank.runtime.storage import storable

# In standard deviations. An input far outside those that it learnt from is no reason to be sure.
_FURTHEST = 4.0


@storable("logistic")
@dataclass(frozen=True, eq=False)
class Logistic:
    means: Array
    spreads: Array
    weights: Array
    bias: float

    @classmethod
    def fit(cls, inputs: Array, outcomes: Array, counts: Array) -> "Logistic":
        """`counts` say how much of an independent observation each row is."""
        from scipy.optimize import minimize
        from scipy.special import expit

        means, spreads = inputs.mean(axis=0), inputs.std(axis=0)
        spreads = np.where(spreads > 1e-9 * np.abs(means) + 1e-200, spreads, np.inf)
        # One made-up case of each outcome keeps a few alike from giving certainty.
        scaled = np.vstack([_scaled(inputs, means, spreads), np.zeros((2, len(means)))])
        signed = np.c_[scaled, np.ones(len(scaled))] * np.where([*outcomes, 0, 1], 1, -1)[:, None]
        counts, penalties = np.append(counts, [1, 1]), np.append(np.ones(len(means)), 0)

        # scikit-learn's `LogisticRegression` finds the same, but takes half a second to import.
        def loss(point: Array) -> tuple[float, Array]:
            margins = signed @ point
            value = counts @ np.logaddexp(0, -margins) + penalties @ point**2 / 2
            return value, penalties * point - (counts * expit(-margins)) @ signed

        with one_blas_thread():
            found = minimize(loss, 0 * penalties, jac=True, method="L-BFGS-B").x
        return cls(means, spreads, found[:-1], float(found[-1]))

    def __call__(self, inputs: Array) -> Array:
        logits = _scaled(inputs, self.means, self.spreads) @ self.weights + self.bias
        return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))


def _scaled(inputs: Array, means: Array, spreads: Array) -> Array:
    return np.asarray(np.clip((inputs - means) / spreads, -_FURTHEST, _FURTHEST))
