"""A feature's columns on the lists that a reranker learns from, and on any that test it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from rerank.data.sparse import Sparse
from rerank.metrics.leaks import find_leaks
from rerank.plugins import scoring
from rerank.plugins.plugin import Plugin
from rerank.reranking.examples import Examples
from rerank.runtime.arrays import Array
from rerank.runtime.progress import log
from rerank.tuning import Column
from rerank.tuning.varying import varying

Split = Literal["dev", "test", "train_lists"]
"""A reranker learns from `dev`."""


@dataclass(frozen=True, eq=False)
class Scored:
    """The columns go by the names that a model knows them by."""

    plugin: Plugin
    columns: dict[Split, scoring.Columns]
    seconds: float = 0.0
    """What fitting and scoring took when they were computed."""
    cached: bool = False
    coverage: float | None = None
    """The share of hypotheses scored without a fallback, if the feature has one."""
    induced: bool = False
    """Whether its derivations were induced from word alignments."""
    column: str | None = None
    """The one of the plugin's columns that it has, if it stands for no more."""
    reseeded: Sequence["Scored"] = ()
    """The same columns, from the feature as trained from further seeds."""

    @property
    def label(self) -> str:
        return self.plugin.label if self.column is None else f"{self.plugin.label}.{self.column}"

    def singly(self) -> list["Scored"]:
        """Each of its columns by itself."""
        if len(self.columns["dev"]) < 2:
            return [self]
        return [self._only(name) for name in self.columns["dev"]]

    def taking(self, rows: Mapping[Split, Array]) -> "Scored":
        """For only these rows of each split's lists."""
        columns = {s: {n: v.take(rows[s]) for n, v in c.items()} for s, c in self.columns.items()}
        return replace(self, columns=columns, reseeded=[r.taking(rows) for r in self.reseeded])

    def is_constant(self, dev: Examples) -> bool:
        """Whether no column ever differs within a list."""
        offsets, columns = dev.lists.offsets, self.columns["dev"]
        return not any(
            varying(values, offsets).names
            if isinstance(values, Sparse)
            else Column.of(name, values, offsets).scale
            for name, values in columns.items()
        )

    def warn_of_faults(self, dev: Examples, trusted: Sequence[str]) -> None:
        """Of columns that seem to have seen the references."""
        dense = scoring.dense_columns(self.columns["dev"])
        unprefixed = {name[1:]: values for name, values in dense.items()}
        for leak in find_leaks(unprefixed, dev.lists, dev.metric, dev.statistics):
            if leak.is_certain and leak.column not in trusted:
                log.warning("%s; if it has seen the references, its gain is not real", leak)

    def _only(self, name: str) -> "Scored":
        return replace(
            self,
            columns={s: {n: c[n] for n in c.keys() & {name}} for s, c in self.columns.items()},
            column=name.removeprefix(f"+{self.plugin.label}."),
            reseeded=[other._only(name) for other in self.reseeded],
        )


def from_seed(features: Sequence[Scored], number: int) -> tuple[Scored, ...]:
    """The seeds of each feature take turns."""
    return tuple([f, *f.reseeded][number % (1 + len(f.reseeded))] for f in features)


def columns_of(features: Sequence[Scored], split: Split = "dev") -> scoring.Columns:
    return {name: values for item in features for name, values in item.columns[split].items()}


def name_of(features: Sequence[Scored]) -> str:
    return " + ".join(item.label for item in features) or "baseline"
