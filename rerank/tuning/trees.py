"""Gradient-boosted trees by LightGBM, trained with the ranking objective of LambdaMART."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, centred, offsets_of, ranges
from rerank.runtime.errors import RerankError, check_range
from rerank.runtime.parallel import one_blas_thread
from rerank.runtime.storage import storable
from rerank.tuning.model import FeatureTable, Model, WeightedSum
from rerank.tuning.problem import Problem
from rerank.tuning.ranker import Ranker

_GRADES, _MOST_OF_A_LIST = 16, 100
_FEW_BINS = 63


@checked
@storable("trees")
@dataclass(frozen=True)
class Trees(Ranker):
    """Learns boosted trees, which can find what a weighted sum cannot, such as a product.

    The trees see each feature, and how far it is below the highest value in its list. They learn
    from the first 100 candidates of each list.

    Example:
        >>> from rerank import Reranker
        >>> from rerank.tuning import Trees
        >>> sizes, labels = [[1, 5, 9]] * 40, [[0, 1, 0]] * 40
        >>> reranker = Reranker(ranker=Trees(count=20))
        >>> _ = reranker.fit([["a", "b", "c"]] * 40, labels=labels, fields={"size": sizes})
        >>> reranker.select(["x", "y", "z"], fields={"size": [9, 1, 5]}).text
        'z'
    """

    count: int = 60
    """The number of trees."""
    leaves: int = 8
    """The most leaves in a tree."""
    rate: float = 0.1
    """The learning rate."""
    columns: int | None = None
    """If there are more features, the trees see only this many, in coarser steps: those that go
    best with the metric, alone or multiplied by another.
    """

    def __post_init__(self) -> None:
        check_range("count", self.count, 1, 100_000)
        check_range("leaves", self.leaves, 2, 100_000)
        check_range("rate", self.rate, 1e-6, 1)
        check_range("columns", 1 if self.columns is None else self.columns, 1, 100_000)

    def fit(self, problem: Problem, seed: int) -> Model:
        # The trees of a half are wanted for its held-out score, and again for the saved ensemble.
        if (key := (self, seed, problem.sentences.tobytes())) not in problem._shared:
            problem._shared[key] = self._grown(problem, seed)
        model: Model = problem._shared[key]
        return model

    def _grown(self, problem: Problem, seed: int) -> Model:
        sizes, gains = np.minimum(problem.sizes, _MOST_OF_A_LIST), problem.gains()
        rows, offsets = ranges(offsets_of(problem.sizes)[:-1], sizes), offsets_of(sizes)
        if not (problem.names and gains.any()):
            return WeightedSum(dict.fromkeys(problem.names, 0.0))
        # The objective takes whole grades, which here run from a list's worst to its best.
        shortfalls = _below_best(gains[rows, None], offsets)[:, 0]
        spans = np.repeat(np.minimum.reduceat(shortfalls, offsets[:-1]), sizes)
        grades = np.rint(_GRADES * (1 - shortfalls / np.where(spans, spans, -1.0)))
        settings = {
            "objective": "lambdarank",
            "label_gain": list(range(_GRADES + 1)),
            "num_leaves": self.leaves,
            "learning_rate": self.rate,
            "min_data_in_leaf": min(20, len(rows) // 10 + 1),
            "extra_trees": True,
            "seed": seed % 2**31,
            "num_threads": 1,
            "deterministic": True,
            "force_col_wise": True,
            "verbose": -1,
        }
        lightgbm, names, matrix = library(), problem.names, problem.matrix()[rows]
        if self.columns and len(names) > self.columns:
            kept = np.sort(_by_promise(matrix, gains[rows], sizes)[: self.columns])
            names, matrix = [names[place] for place in kept], matrix[:, kept]
            settings["max_bin"] = _FEW_BINS
        data = lightgbm.Dataset(_inputs(matrix, offsets), grades, group=sizes)
        booster = lightgbm.train(settings, data, self.count, keep_training_booster=True)
        return Forest(names, booster.model_to_string())


@storable("forest")
@dataclass(frozen=True)
class Forest(Model):
    names: list[str]
    trees: str
    """In LightGBM's text format."""

    def score(self, table: FeatureTable) -> Array:
        return self._score_some(table, slice(None), table.lists.sizes)

    def _score_some(self, table: FeatureTable, rows: Array | slice, sizes: Array) -> Array:
        inputs = _inputs(table.matrix(self.names)[rows], offsets_of(sizes))
        scores: Array = self._booster.predict(inputs, num_threads=1)
        return scores

    @cached_property
    def _booster(self) -> Any:
        return library().Booster(model_str=self.trees)


def library() -> Any:
    try:
        import lightgbm
    except OSError as error:
        raise RerankError(f"LightGBM cannot start, as without OpenMP on macOS: {error}") from None
    return lightgbm


def _by_promise(matrix: Array, gains: Array, sizes: Array) -> Array:
    """The columns, best first, by how clearly they go with the gains, alone or in a product.

    Each is a squared z score. The best of a column's products loses what chance would give it.
    """
    values = matrix - matrix.mean(axis=0)
    values = (values / (values.std(axis=0) + 1e-200)).astype(np.float32)
    weighted = values * (gains / np.abs(gains).max(initial=1e-200)).astype(np.float32)[:, None]
    terms = centred(values.T, sizes) * gains
    alone = terms.sum(axis=1) ** 2 / ((terms**2).sum(axis=1) + 1e-200)
    with one_blas_thread():
        paired = (weighted.T @ values) ** 2 / ((weighted**2).T @ values**2 + 1e-20)
    return np.argsort(
        -np.maximum(alone, paired.max(axis=1) - 2 * np.log(len(alone))), kind="stable"
    )


def _inputs(matrix: Array, offsets: Array) -> Array:
    return np.hstack([matrix, _below_best(matrix, offsets)])


def _below_best(matrix: Array, offsets: Array) -> Array:
    below: Array = matrix - np.repeat(
        np.maximum.reduceat(matrix, offsets[:-1]), np.diff(offsets), 0
    )
    return below
