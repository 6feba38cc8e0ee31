"""What a ranker learns: a function from the features of candidates to their scores."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.lists import RANK, SCORE, NBestLists
from rerank.data.sparse import Sparse
from rerank.data.ties import chosen_rows
from rerank.data.weights import Extra, Weights, matched_weights, model_scores, require
from rerank.runtime.arrays import Array, ranges
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.storage import storable


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """The features of a set of lists, as a model receives them."""

    lists: NBestLists
    """The lists, with their own features."""
    added: Extra = field(default_factory=dict)
    """The columns of the reranker's features, whose names start with a plus."""

    def matrix(self, names: Sequence[str]) -> Array:
        """The values of some features, with a row for each candidate.

        Args:
            names: The features, such as the `names` of the `Problem` that the model learnt from.
        """
        parts = [v for v in (self.lists.sparse, *self.added.values()) if isinstance(v, Sparse)]
        own = {*self.lists.names, RANK, *([] if self.lists.scores is None else [SCORE])}
        dense = {name: self.lists.column(name) for name in names if name in own}
        dense |= {name: v for name, v in self.added.items() if not isinstance(v, Sparse)}
        # A sparse feature, or a key of a plugin's dict, is 0 wherever it is absent.
        if not self.lists.omits_zeros:
            require(self.lists, [name for name in names if name[0] != "+"])
        matrix = np.zeros((len(self.lists.hypotheses), len(names)))
        for part in parts:
            matrix += part.dense(names)
        for place, name in enumerate(names):
            matrix[:, place] += dense.get(name, 0.0)
        return matrix

    def scores(self, model: "Model") -> Array:
        """The model's scores, checked."""
        scores, rows = np.asarray(model.score(self), np.float64), len(self.lists.hypotheses)
        if scores.shape != (rows,) or np.isnan(scores).any():
            found = "NaN" if scores.shape == (rows,) else f"the shape {scores.shape}"
            raise RerankError(
                f"the model gave {found} as the scores of {counted(rows, 'candidate')}"
            )
        return scores

    def fill(self, scores: Array, model: "Model", sentences: Array) -> None:
        """Write the model's scores for some of the lists into their rows of `scores`."""
        sizes = self.lists.sizes[sentences]
        rows = ranges(self.lists.offsets[sentences], sizes)
        scores[rows] = model._score_some(self, rows, sizes)

    def choices(self, model: "Model") -> Array:
        """The best row of each list."""
        return chosen_rows(self.lists, self.scores(model))


class Model(ABC):
    """The base class of what a `Ranker` learns. The candidate with the highest score is chosen.

    Example:
        >>> from rerank import NBestLists
        >>> from rerank.tuning import FeatureTable, Model
        >>> class Shortest(Model):
        ...     def score(self, table):
        ...         return -table.matrix(["words"])[:, 0]
        >>> lists = NBestLists.from_texts([["a big cat", "a cat"]], {"words": [3, 2]})
        >>> Shortest().score(FeatureTable(lists)).tolist()
        [-3.0, -2.0]
    """

    rest_name = "@other"
    """What an explanation calls the share of a margin that no column accounts for."""

    @abstractmethod
    def score(self, table: FeatureTable) -> ArrayLike:
        """Give each candidate a score. Only the order within a list matters.

        Args:
            table: The features of the candidates.
        """

    def _score_some(self, table: FeatureTable, rows: Array, sizes: Array) -> Array:
        """Of the `rows` of some whole lists, which have these `sizes`."""
        found: Array = table.scores(self)[rows]
        return found

    @classmethod
    def mean(cls, models: Sequence["Model"]) -> "Model":
        """One model whose score is the mean of the scores of several, which are of this class."""
        return models[0] if len(models) == 1 else Ensemble(list(models))

    def matched(self, table: FeatureTable, file: str | None) -> "Model":
        """The model for lists that it did not learn from. `file` names it in messages."""
        return self

    def as_weights(self) -> Weights | None:
        """Its weights, if it is a weighted sum."""
        return None


@storable("ensemble")
@dataclass(frozen=True)
class Ensemble(Model):
    members: list[Model]

    def score(self, table: FeatureTable) -> Array:
        total: Array = sum(map(table.scores, self.members), np.zeros(1))
        return total / len(self.members)


@storable("weighted-sum")
@dataclass(frozen=True)
class WeightedSum(Model):
    """Och et al. 2004, equation 3."""

    weights: Weights

    def score(self, table: FeatureTable) -> Array:
        return model_scores(table.lists, self.weights, table.added)

    def _score_some(self, table: FeatureTable, rows: Array, sizes: Array) -> Array:
        return model_scores(table.lists, self.weights, table.added, rows)

    @classmethod
    def mean(cls, models: Sequence[Model]) -> Model:
        runs = [model.as_weights() or {} for model in models]
        names = dict.fromkeys(name for weights in runs for name in weights)
        return cls({name: fmean(weights.get(name, 0.0) for weights in runs) for name in names})

    def matched(self, table: FeatureTable, file: str | None) -> Model:
        added = {name: w for name, w in self.weights.items() if name[:1] == "+" and table.added}
        own = {name: weight for name, weight in self.weights.items() if name not in added}
        return WeightedSum(added | (matched_weights(table.lists, own, file) if own else {}))

    def as_weights(self) -> Weights:
        return self.weights
