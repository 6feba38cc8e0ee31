"""What a feature learns from if it needs `train_lists`."""

from dataclasses import dataclass

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.runtime.arrays import Array, centred
from rerank.runtime.storage import storable


@storable("training-lists")
@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingLists(Bitext):
    """Lists whose worth is known, and which share no sentence with dev or test.

    `source` and `target` are the parallel training text if the feature also needs `train`, and are
    otherwise empty.

    Example:
        >>> from collections import Counter
        >>> from rerank import Feature, check_feature
        >>> class GoodWords(Feature):
        ...     needs = ("train_lists",)
        ...
        ...     def fit(self, train):
        ...         self.worth = Counter()
        ...         for words, gain in zip(train.lists.hypotheses, train.gains):
        ...             self.worth.update(dict.fromkeys(words, gain))
        ...
        ...     def score(self, lists):
        ...         return [sum(self.worth[w] for w in words) for words in lists.hypotheses]
        >>> list(check_feature(GoodWords))
        ['good-words']
    """

    lists: NBestLists
    """The candidates, with their columns and all that `needs` asks for."""
    gains: Array
    """For each candidate, what choosing it adds to the corpus metric. Higher is better. The mean
    of each list is 0, and the standard deviation over all is 1.
    """
    references: References
    """The references of the lists, or their labels."""

    def explained_gains(self) -> Array:
        """The part of `gains` that the lists' own columns predict, by least squares.

        Those columns are tuned beside the feature, so it has only the rest to learn.
        """
        lists = self.lists
        has_totals = lists.scores is not None or lists.is_ranked
        # A column for each of a crowd's workers would explain nearly everything.
        own = [c for c in lists.features.T if np.count_nonzero(c) * 20 >= len(lists)]
        own += [lists.totals()] * has_totals
        if not own:
            return np.zeros(len(self.gains))
        columns = centred(np.array(own), lists.sizes).T
        columns /= np.maximum(columns.std(axis=0), 1e-12)
        return np.asarray(columns @ np.linalg.lstsq(columns, self.gains, rcond=1e-6)[0])
