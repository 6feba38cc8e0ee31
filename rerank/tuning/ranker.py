"""What learns a model from lists whose candidates' worth is known."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from rerank.runtime import progress, storage
from rerank.runtime.errors import RerankError
from rerank.tuning.model import Model
from rerank.tuning.problem import Problem

Runs = Sequence[tuple[Problem, int]]
"""Problems, each with its seed."""


class Ranker(ABC):
    """The base class of what learns a `Model`. Every tuner is one, and its model is a weighted sum.

    A ranker of your own needs only `fit`. It is called once for each half or fold of the training
    lists, and must give the same model for the same problem and seed.

    Example:
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> from rerank import Model, Ranker, Reranker
        >>> class Predictions(Model):
        ...     def __init__(self, regressor, names):
        ...         self.regressor, self.names = regressor, names
        ...
        ...     def score(self, table):
        ...         return self.regressor.predict(table.matrix(self.names))
        >>> class Tree(Ranker):
        ...     def fit(self, problem, seed):
        ...         tree = DecisionTreeRegressor(random_state=seed)
        ...         return Predictions(tree.fit(problem.matrix(), problem.gains()), problem.names)
        >>> reranker = Reranker(ranker=Tree())
        >>> _ = reranker.fit([["a", "b", "c"]], labels=[0, 1, 0], fields={"size": [1, 5, 9]})
        >>> reranker.select(["x", "y", "z"], fields={"size": [1, 5, 9]}).text
        'y'
    """

    @property
    def is_built_in(self) -> bool:
        """Whether its settings and its models can be stored."""
        return storage.is_storable(type(self))

    @property
    def is_random(self) -> bool:
        """Whether the seed matters."""
        return True

    @abstractmethod
    def fit(self, problem: Problem, seed: int) -> Model:
        """Learn a model.

        Args:
            problem: The features of the candidates, and what each is worth to the metric.
            seed: The seed for any random choices.
        """

    def fit_all(self, runs: Runs, label: str) -> list[Model]:
        """A model for each run. `label` is what the progress bar says."""
        models = []
        with progress.task(label, len(runs)) as advance:
            for problem, seed in runs:
                models.append(model := self.fit(problem, seed))
                if not isinstance(model, Model):
                    cause = f"{type(self).__name__}.fit returned {model!r:.60}, not a rerank.Model"
                    raise RerankError(cause)
                advance(1)
        return models

    def fit_each_start(self, runs: Runs, label: str) -> list[Model]:
        """As `fit_all`, but if a model is the mean of those from several starts, each of them."""
        return self.fit_all(runs, label)
