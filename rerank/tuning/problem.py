"""What a ranker learns from: scaled feature columns, metric statistics, and a starting point."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rerank.data.awkward import winsorised
from rerank.data.groups import group_numbers
from rerank.data.lists import RANK, SCORE, NBestLists
from rerank.data.sparse import Sparse
from rerank.data.weights import Weights
from rerank.metrics import Metric
from rerank.runtime import limits, mapped
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, centred, frozen, ranges, whole_runs
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.storage import storable

# Lists round their values, so features never explain their totals exactly.
_EXPLAINED = 0.9
_RISING = 0.9
_SAMPLE_ROWS = 100_000
_ROWS_AT_ONCE = 1 << 15
# 2 GB of float32.
_MOST_CELLS = 500_000_000


@checked
@storable("column")
@dataclass(frozen=True, eq=False)
class Column:
    """One feature, scaled for tuning.

    Scaling gives all features the same spread within lists, and keeps what matters within float32.
    An outlier, such as a placeholder of -9999, would set that spread, so it is pulled in first.

    Example:
        >>> import numpy as np
        >>> from rerank.tuning import Column
        >>> column = Column.of("lm", np.array([-9.0, -5.0]), offsets=np.array([0, 2]))
        >>> column.values.tolist(), column.scale
        ([0.0, 2.0], 2.0)
    """

    name: str
    """The feature's name."""
    values: Array
    """For each hypothesis, its value minus that of its list's first, divided by `scale`."""
    scale: float
    """The feature's standard deviation within lists; 0 if it is constant within every list."""
    raw: Array | None = None
    """The values before scaling, with any outliers pulled in."""
    parts: Weights | None = None
    """If it is a weighted sum of features, their weights."""
    penalty: float = 1.0
    """How many times as strongly as usual `ExpectedBleu` shrinks its weight."""

    @classmethod
    def of(cls, name: str, values: Array, offsets: Array) -> "Column":
        """Scale a feature.

        Args:
            name: The feature's name.
            values: Its value for each hypothesis.
            offsets: The `offsets` of the lists.
        """
        return cls._exactly(name, winsorised(np.asarray(values), offsets), offsets)

    @classmethod
    def _exactly(cls, name: str, values: Array, offsets: Array) -> "Column":
        scaled, scale = _standardize(frozen(values, np.float64), offsets)
        if not np.isfinite(scale):
            raise RerankError(f"the values of '{name}' are too far apart to tune")
        return cls(name, frozen(scaled), scale, values)


@checked
@storable("problem")
@dataclass(frozen=True, eq=False)
class Problem:
    """What a ranker learns from. Make one with `Problem.of` to tune the same lists many times.

    Example:
        >>> from rerank import Bleu, NBestLists, References
        >>> from rerank.tuning import Column, Problem
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> problem = Problem.of(lists, Bleu().statistics(lists, references), Bleu(), {"lm": 1.0})
        >>> words = Column.of("words", lists.hypotheses.lengths, lists.offsets)
        >>> problem.with_columns([words]).initial
        {'lm': 1.0, 'words': 0.0}
    """

    offsets: Array
    """The first row of each list, followed by the number of rows."""
    columns: tuple[Column, ...]
    """The dense features, scaled."""
    statistics: Array
    """The metric's statistics, with one row for each hypothesis."""
    metric: Metric
    """The metric to optimise."""
    initial: Weights
    """The weights to start from."""
    frozen: frozenset[str]
    """Features whose weights stay as in `initial`."""
    sentences: Array
    """The numbers of the lists to tune on."""
    sparse: Sparse | None = None
    """The sparse features, if there are any."""
    groups: Array | None = None
    """A number for each list's group, for a tuner that cross-validates."""

    @classmethod
    def of(
        cls,
        lists: NBestLists,
        statistics: Array,
        metric: Metric,
        initial: Mapping[str, float] | None = None,
        freeze: Collection[str] = (),
    ) -> "Problem":
        """Make a problem from lists.

        Args:
            lists: The lists to tune on.
            statistics: The result of `metric.statistics` for those lists.
            metric: The metric to optimise.
            initial: The weights to start from; by default, `system_weights(lists)`.
            freeze: Features that keep their initial weights, by name or by a label such as `TM`.
        """
        initial = system_weights(lists) if initial is None else initial
        names = [*lists.names, *(name for name in (SCORE, RANK) if name in initial)]
        held: set[str] = set()
        for label in freeze:
            every = (*names, *lists.all_names)
            if not (members := [n for n in every if label in (n, n.partition("[")[0])]):
                raise RerankError(f"cannot freeze the {unknown('feature', label, names)}")
            held.update(members)
        return cls(
            lists.offsets,
            tuple(Column.of(name, lists.column(name), lists.offsets) for name in names),
            statistics,
            metric,
            dict.fromkeys(names, 0.0) | dict(initial),
            frozenset(held),
            frozen(metric.rated(statistics[lists.offsets[:-1]])),
            lists.sparse,
            group_numbers(lists.groups, len(lists)),
        )

    @property
    def names(self) -> list[str]:
        """The names of the features, in the order of the columns of `matrix`."""
        return [
            *(column.name for column in self.columns),
            *(self.sparse.names if self.sparse else ()),
        ]

    @property
    def sizes(self) -> Array:
        """The length of each list that is to be learnt from."""
        sizes: Array = np.diff(self.offsets)[self.sentences]
        return sizes

    def matrix(self) -> Array:
        """The features' values, unscaled, with a row for each candidate to be learnt from."""
        if not self.can_be_densified:
            raise RerankError("there are too many sparse features for a matrix of them all")
        rows = ranges(self.offsets[self.sentences], self.sizes)
        sparse = [self.sparse.take(rows).dense(self.sparse.names)] if self.sparse else []
        dense = [np.asarray(column.raw)[rows] for column in self.columns]
        return np.column_stack([np.empty((len(rows), 0)), *dense, *sparse])

    def gains(self) -> Array:
        """For each row of `matrix`, how much better the candidate is than the mean of its list.

        It is in points of the metric for one sentence, and higher is always better. For a corpus
        metric such as BLEU, it is the candidate's effect on the corpus score to first order, times
        the number of sentences.
        """
        firsts, sizes = self.offsets[self.sentences], self.sizes
        slopes = self.metric.slopes(self.statistics[firsts].sum(axis=0, dtype=np.float64))
        return centred(self.statistics[ranges(firsts, sizes)] @ slopes * len(sizes), sizes)

    def with_columns(self, columns: Sequence[Column]) -> "Problem":
        """The same problem with more dense features.

        Args:
            columns: The new features, which start at weight 0.
        """
        initial = self.initial | {column.name: 0.0 for column in columns}
        return replace(self, columns=(*self.columns, *columns), initial=initial)

    def with_sparse(self, sparse: Sparse) -> "Problem":
        """The same problem with more sparse features.

        Args:
            sparse: The new features, which start at weight 0.
        """
        return replace(
            self, sparse=Sparse.beside([self.sparse, sparse] if self.sparse else [sparse])
        )

    @property
    def can_be_densified(self) -> bool:
        count = len(self.sparse.names) if self.sparse else 0
        return count <= limits.DENSE_FEATURES and count * len(self.statistics) <= _MOST_CELLS

    def densified(self) -> "Problem":
        """The problem with a column for each sparse feature."""
        if not self.sparse:
            return self
        sparse, columns = self.sparse, []
        order, rows = np.argsort(sparse.features, kind="stable"), sparse.entries.row_numbers()
        ends = np.cumsum(np.bincount(sparse.features, minlength=len(sparse.names)))
        for name, entries in zip(sparse.names, np.split(order, ends)[:-1], strict=True):
            values = np.zeros(len(sparse))
            values[rows[entries]] = sparse.values[entries]
            columns.append(replace(Column.of(name, values, self.offsets), raw=None))
        initial = dict.fromkeys(sparse.names, 0.0) | self.initial
        return replace(self, columns=(*self.columns, *columns), initial=initial, sparse=None)

    def on(self, sentences: Array) -> "Problem":
        """The same problem on some of its lists, such as a fold of a cross-validation.

        Args:
            sentences: The numbers of those lists, from 0.
        """
        fold = replace(self, sentences=frozen(sentences, np.int64))
        vars(fold)["_shared"] = self._shared
        return fold

    @cached_property
    def _shared(self) -> dict[object, Any]:
        """What rankers have made of the columns, which serves every fold."""
        return {}


@checked
def system_weights(lists: NBestLists) -> Weights:
    """Recover weights that rank as the system did, by least squares on its total scores.

    Where the features do not explain the totals (they are length-normalised, say), the totals
    become a feature, `@score`. With no totals, or totals that never differ within a list, `@rank`
    stands in. The exception is when the features give the ranks exactly, as a pool's do, since a
    pool's weights must not depend on the order of its files.

    Args:
        lists: The system's lists.

    Example:
        >>> from dataclasses import replace
        >>> from rerank import NBestLists
        >>> from rerank.tuning import system_weights
        >>> lists = NBestLists.from_texts([["a", "b", "c"]], {"lm": [-2, -4, -8]})
        >>> system_weights(replace(lists, scores=[-1, -2, -4]))
        {'lm': 0.5}
    """
    zeros, lists = dict.fromkeys(lists.names, 0.0), lists.unexpanded()
    sample = np.arange(0, len(lists.hypotheses), 1 + len(lists.hypotheses) // _SAMPLE_ROWS)
    firsts = lists.offsets[np.searchsorted(lists.offsets, sample, "right") - 1]
    totals = lists.totals()[sample] - lists.totals()[firsts]
    has_totals = lists.scores is not None and totals.any()
    totals = totals if has_totals else (firsts - sample).astype(np.float64)
    # Some systems print costs, which rise down the list. Samples are in no order at all.
    sign = -1.0 if (totals > 0).sum() > _RISING * np.count_nonzero(totals) else 1.0
    features = lists.features[sample] - lists.features[firsts]
    norms = np.abs(features).max(axis=0)
    features = features / np.where(norms, norms, 1.0)
    gram = np.einsum("ij,ik->jk", features, features)
    moments = np.einsum("ij,i->j", features, totals)
    solution = np.linalg.lstsq(gram, moments, rcond=1e-10)[0] if lists.names else norms
    residual = totals - np.einsum("ij,j->i", features, solution)
    if residual.var() >= (1 - _EXPLAINED if has_totals else 1e-12) * totals.var():
        return zeros | ({SCORE: sign} if has_totals else {RANK: -1.0})
    # Rounded, so that the last bits of a linear algebra library never reach a search.
    weights = sign * solution / np.where(norms, norms, np.inf)
    return zeros | {n: float(f"{w:.6g}") for n, w in zip(lists.names, weights, strict=True)}


@np.errstate(over="ignore", invalid="ignore")
def _standardize(values: Array, offsets: Array) -> tuple[Array, float]:
    pieces = [offsets[first : last + 1] for first, last in whole_runs(offsets, _ROWS_AT_ONCE)]

    def differences(piece: Array) -> Array:
        found: Array = values[piece[0] : piece[-1]] - np.repeat(values[piece[:-1]], np.diff(piece))
        return found

    largest = max((float(np.abs(differences(piece)).max()) for piece in pieces), default=0.0)
    # Differences this small are the rounding of a constant that was summed in different orders.
    if largest <= 1e-13 * max(values.max(initial=0), -values.min(initial=0)) + 1e-250:
        return np.zeros(len(values), np.float32), 0.0
    spreads = []
    for piece in pieces:
        shares, sizes = differences(piece) / largest, np.diff(piece)
        # Unlike `sum`, bincount and cumsum add in order, so the pieces do not move the last bit.
        lists = np.repeat(np.arange(len(sizes)), sizes)
        totals = np.bincount(lists, shares)
        spreads.append(np.bincount(lists, shares * shares) - totals * totals / sizes)
    scale = float(largest * np.sqrt(np.cumsum(np.concatenate(spreads))[-1] / len(values)))
    return mapped.joined((differences(piece) / scale for piece in pieces), np.float32), scale
