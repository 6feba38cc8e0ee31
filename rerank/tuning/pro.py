"""Pairwise ranking optimisation (Hopkins and May 2011, section 4).

Of 5,000 random pairs from each list, the 50 that differ most in their sentence score train a
logistic regression on the differences of their features.

Two departures let it serve every metric. The sentence score is not BLEU+1, but the metric of the
sentence with a fifth of a mean sentence added, which smooths it alike. And a pair need only differ,
since the paper's threshold of 0.05 is on BLEU's scale.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from rerank.data.weights import Weights
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable
from rerank.tuning.linear import LinearTuner, Task
from rerank.tuning.ranker import Runs


@checked
@storable("pro")
@dataclass(frozen=True)
class Pro(LinearTuner):
    """Pairwise ranking optimisation (Hopkins and May 2011). Each run samples other pairs.

    Example:
        >>> from rerank import NBestLists, References, tune
        >>> from rerank.tuning import Pro
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> tune(lists, references, tuner=Pro(kept=100)).after
        100.0
    """

    samples: int = 5000
    """The number of pairs of hypotheses that are drawn from each list."""
    kept: int = 50
    """How many of a list's pairs are kept: those that differ most in their sentence score."""
    background: float = 0.2
    """The share of a mean sentence that is added to each sentence to smooth its score."""
    penalty: float = 10.0
    """The strength of the L2 penalty in the logistic regression."""

    def tune_all(self, runs: Runs, label: str = "Tuning") -> list[tuple[Weights, list[Weights]]]:
        from sklearn.exceptions import ConvergenceWarning

        # Around all runs and not in each, since threads share the filters.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return super().tune_all(runs, label=label)

    def _learn(self, task: Task, rng: np.random.Generator, start: int) -> Array:
        from scipy import sparse
        from sklearn.linear_model import LogisticRegression

        better, worse = self.pairs(task, rng)
        matrix, fired = task.vectors.matrix, task.vectors.fired()
        if not len(better):
            return task.vectors.start
        dense = sparse.csr_array((matrix.dense[:, better] - matrix.dense[:, worse]).T)
        differences = sparse.hstack([dense, fired[better] - fired[worse]], "csr", np.float64)
        model = LogisticRegression(C=1 / self.penalty, fit_intercept=False, max_iter=200)
        model.fit(sparse.vstack([differences, -differences]), np.repeat([1, 0], len(better)))
        weights: Array = model.coef_[0]
        return weights

    def pairs(self, task: Task, rng: np.random.Generator) -> Array:
        """The rows of the better hypotheses, and of the worse."""
        problem, found = task.problem, []
        background = self.background * task.totals(task.vectors.start) / len(problem.sentences)
        for sentence in problem.sentences.tolist():
            first, last = problem.offsets[sentence : sentence + 2]
            gains = problem.metric.merit(background + problem.statistics[first:last])
            # A short list has few pairs, and the paper's numbers would only repeat its extremes.
            if len(gains) ** 2 <= self.samples:
                pairs = np.array(np.triu_indices(len(gains), 1))
            else:
                pairs = rng.integers(len(gains), size=(2, self.samples))
            gaps = gains[pairs[0]] - gains[pairs[1]]
            kept = np.argsort(-np.abs(gaps), kind="stable")[: self.kept]
            kept = kept[np.abs(gaps[kept]) > 1e-9]
            found.append(first + np.where(gaps[kept] > 0, pairs[:, kept], pairs[::-1, kept]))
        return np.hstack(found)
