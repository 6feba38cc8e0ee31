"""The full form of a plugin, and the contract between a feature and the framework."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from rerank.data.bitext import Bitext
from rerank.data.lists import FALLBACK as FALLBACK
from rerank.data.lists import NBestLists
from rerank.data.sparse import Sparse
from rerank.runtime.errors import RerankError

NEEDS = {
    "source": "the source text",
    "groups": "the document of each sentence; see --groups",
    "train": "training text",
    "train_lists": "training lists; see [train_lists]",
    "train_alignments": "word-aligned training text",
    "alignments": "word alignments in the lists, or [train] and a source for the aligner",
    "phrases": "phrase pairs in the lists, or word alignments and a source to cut them from",
    "derivations": "derivations in the lists, or word alignments and a source to induce them from",
    "tags": "tags for the target text",
    "trees": "trees for the target text",
    "source_tags": "tags for the source text",
    "source_trees": "trees for the source text",
    "train_trees": "trees for the target training text",
    "train_source_trees": "trees for the source training text",
}


# MERT searches along every column in turn, and each costs 8 bytes for each hypothesis.
MAX_COLUMNS = 200

Scores = ArrayLike | Sparse | Mapping[str, ArrayLike | Sparse]


class Feature(ABC):
    """The base class of a feature that has settings, trains a model or scores whole lists.

    Derive a dataclass from this. Its fields are its settings, and the first line of its docstring
    is its purpose. The framework calls `fit` once on a copy, and then `score` on batches of whole
    lists. It caches both, under the plugin's code, its settings (the contents, for a `Path`) and
    the data.

    `fit` gets only training data. `score` gets dev or test references in one place,
    `rerank diagnose` (`diagnose_features`), which scores the references of one split as lists of
    one. It does that last, after the real lists' scores are cached, in a process that then ends,
    and it neither stores nor tunes on the result. So no delta depends on it, unless the feature
    itself writes what it saw to a file.

    Example:
        >>> from collections import Counter
        >>> from dataclasses import dataclass
        >>> from rerank import Feature, check_feature
        >>> @dataclass
        ... class RareWords(Feature):
        ...     below: int = 1
        ...     needs = ("train",)
        ...
        ...     def fit(self, train):
        ...         self.counts = Counter(word for words in train.target for word in words)
        ...
        ...     def score(self, lists):
        ...         rows = lists.hypotheses
        ...         return [sum(self.counts[w] < self.below for w in words) for words in rows]
        >>> list(check_feature(RareWords))
        ['rare-words']
    """

    name: str
    """The feature's name. By default it comes from the class's: `WordCount` is `word-count`."""

    needs: Collection[str] = ()
    """What the feature reads. If a need is not met, the feature is skipped with that reason.

    The needs are `source`, `groups`, `train`, `train_lists`, `train_alignments`, `alignments`,
    `phrases`, `derivations`, `tags`, `trees`, `source_tags`, `source_trees`, `train_trees` and
    `train_source_trees`. Tags and trees come on both the lists and the training text, except that
    the last two needs put them on the training text alone.
    """

    per_string = False
    """True if a score depends only on the source and the text, so that repeats are scored once.

    `score` may then get any of a list's candidates, and costly scores are kept as they arrive.
    """

    reads_list = False
    """True if a score depends on the rest of the list. It is then computed again for samples of a
    list, by which a reranker is calibrated. Otherwise each candidate keeps its score there."""

    reads_set = False
    """True if a score depends on lists outside its group. `score` then gets the whole set at once,
    so a saved reranker has only as much context as it is given in one call."""

    runs_by_default = True
    """Whether a bake-off that lists no features takes it, if it is installed."""

    waits_for: str | None = None
    """`groups`, `train_lists` or `votes`, if such a bake-off is to take it only where there are
    those. The candidates of any lists but a decoder's can vote.
    """

    takes_minutes = False
    """Whether a bake-off leaves it until the other features' rows are shown, if it is installed."""

    not_learnt: Collection[str] = ()
    """Attributes that are not stored with the fitted model, since the feature makes them anew."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()

    def locate(self, folder: Path) -> Iterable[Path]:
        """Take note of the folder that settings are relative to, and name any further files read.

        A `Path` setting needs neither: it arrives resolved, and the cache follows its contents.

        Args:
            folder: The folder that relative paths in the settings start from.

        Returns:
            The further files, whose contents the cache then follows.
        """
        return ()

    def pin_versions(self, known: Mapping[str, str | None]) -> Mapping[str, str | None]:
        """Fix and name the version of each thing that it fetches, such as a model on a hub.

        Args:
            known: The versions that a saved reranker or a recorded run found earlier. The feature
                must keep to them.

        Returns:
            The version of each thing by name, which the cache follows. None means that a version
            cannot be determined, so nothing is cached.
        """
        return {}

    def fit(self, train: Bitext) -> None:  # noqa: B027
        """Learn from the training text, and keep the result in attributes.

        Args:
            train: The training text, with the alignments and syntax that `needs` asks for. For
                a feature that needs `train_lists`, it is a `TrainingLists`.
        """

    @abstractmethod
    def score(self, lists: NBestLists) -> Scores:
        """Score a batch of whole lists.

        Unless the feature is `per_string`, a batch has all the lists of each of its `groups`, in
        order. A list's scores may depend on those, but on no others unless it `reads_set`.

        Args:
            lists: The batch, with the alignments, derivations and syntax that `needs` asks for.

        Returns:
            A finite number for each hypothesis, in order, or a dict of up to 200 such columns.
            Features that are many and mostly 0 come as a `Sparse`, alone or in the dict.
        """


class PluginError(RerankError):
    """A plugin failed. In a bake-off that costs its own row and nothing else.

    It is a `RerankError`, whose `file` and `line` point into the plugin.
    """


class UnmetNeedError(RerankError):
    """The experiment lacks something that a feature reads."""

    def __init__(self, need: str, why: str = "") -> None:
        super().__init__(f"needs {NEEDS[need]}: {why}".removesuffix(": "))
        self.need = need


def too_many_columns() -> ValueError:
    hint = "for sparse features, use @feature(sparse=True) or return a Sparse"
    return ValueError(f"it has more than {MAX_COLUMNS} columns; {hint}")
