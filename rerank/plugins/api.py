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
    "train": "training text",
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
    """Derive a dataclass from this. Its fields are its settings, and its docstring its purpose.

    The framework calls `fit` once on a copy, and then `score` on batches of whole lists. It caches
    both, under the plugin's code, its settings (the contents, for a `Path`) and the data. No
    feature is ever handed a dev or test reference.
    """

    name: str
    """By default the class's name: `WordCount` is `word-count`."""

    needs: Collection[str] = ()
    """Keys of NEEDS. Where one is not met, the feature is skipped with that reason.

    Tags and trees come on the lists and the training text alike, but for the `train_` ones.
    """

    per_string = False
    """True if a score depends only on the source and the text, so that repeats are scored once."""

    runs_by_default = True
    """Whether a bake-off that lists no features takes it, if it is installed."""

    takes_minutes = False
    """Whether a bake-off leaves it until the other features' rows are shown, if it is installed."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()

    def locate(self, folder: Path) -> Iterable[Path]:
        """Take note of the folder that settings are relative to, and name any further files read.

        `Path` settings need neither: they arrive resolved, and the cache follows their contents.
        """
        return ()

    def pin_versions(self, known: Mapping[str, str | None]) -> Mapping[str, str | None]:
        """Fix and name the version of each thing that it fetches, such as a model on a hub.

        It must keep to those in `known`, which a saved reranker or a recorded run found earlier.
        The cache follows the versions. None means that one cannot be told, so nothing is cached.
        """
        return {}

    def fit(self, train: Bitext) -> None:  # noqa: B027
        """Learn from the training text, and keep the result in attributes."""

    @abstractmethod
    def score(self, lists: NBestLists) -> Scores:
        """A finite number for each hypothesis, in order, or a dict of such columns.

        Features that are many and mostly 0 come as a `Sparse`, alone or in the dict.

        A list's scores must not depend on which other lists are in its batch.
        """


class PluginError(RerankError):
    """A plugin failed. In a bake-off that costs its own row and nothing else."""


class UnmetNeedError(RerankError):
    """The experiment lacks something that a feature reads."""

    def __init__(self, need: str, why: str = "") -> None:
        super().__init__(f"needs {NEEDS[need]}: {why}".removesuffix(": "))


def too_many_columns() -> ValueError:
    hint = "for sparse features, use @feature(sparse=True) or return a Sparse"
    return ValueError(f"it has more than {MAX_COLUMNS} columns; {hint}")
