"""Scoring with a plugin: handing it what it declared, and checking what comes back."""

import copy
import dataclasses
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NoReturn, cast

import numpy as np

from rerank.data.distinct import distinct
from rerank.data.fields import LABEL
from rerank.data.lists import FALLBACK, NBestLists, Part
from rerank.data.sparse import Sparse
from rerank.plugins.api import MAX_COLUMNS, Feature, PluginError, UnmetNeedError, too_many_columns
from rerank.plugins.blame import describe
from rerank.plugins.function import FunctionFeature, RowError
from rerank.plugins.kept.calls import keeping_calls
from rerank.plugins.kept.inputs import STEP
from rerank.plugins.kept.pieces import Columns as Columns
from rerank.plugins.kept.pieces import Pace, in_pieces
from rerank.plugins.needs import declared
from rerank.plugins.plugin import Plugin
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import NeedsWholeError, some
from rerank.runtime.journal import Keeper
from rerank.runtime.mapped import Growing

BATCH = 50_000
SPARSE = "@sparse"
"""The key of a feature's sparse columns."""
# Beyond this, differences and weighted sums overflow.
_LARGEST = 1e250

IS_PIECE = ContextVar("is_piece", default=False)
"""Whether the lists that are being scored are only some of a set."""


class _UnknownPart(Part):
    def _refuse(self) -> NoReturn:
        raise NeedsWholeError("it reads where a list lies among all the lists")

    first_sentence = first_row = rows = cast(Any, property(_refuse))


def score(
    plugin: Plugin,
    feature: Feature,
    lists: NBestLists,
    where: str = "",
    batch: int = BATCH,
    keeper: Keeper | None = None,
) -> Columns:
    """The columns of a fitted feature by key; a lone column has the key ''.

    `where` names the lists in messages. With a `keeper`, a costly feature is asked only for the
    scores that are not kept yet.
    """
    needs, keeper, pace = plugin.needs, keeper or Keeper(), Pace()
    hidden: dict[str, Any] = {
        need: None for need in ("alignments", "phrases", "derivations") if need not in needs
    }
    lists = dataclasses.replace(
        lists,
        syntax=declared(lists.syntax, needs, "target"),
        source_syntax=declared(lists.source_syntax, needs, "source"),
        fields={name: values for name, values in lists.fields.items() if name != LABEL},
        **hidden,
    )
    columns: dict[str, Growing] = {}
    sparse: list[Sparse | int] = []
    names: Sequence[object] = range(len(lists))
    if IS_PIECE.get():
        names = (lists := dataclasses.replace(lists, ids=lists.sentence_ids())).sentence_ids()
    with progress.task(f"Scoring {where or 'lists'} with {plugin.label}", len(lists)) as advance:
        batch = len(lists.hypotheses) if feature.reads_set else batch
        for first, part in lists.batches(batch, whole_groups=not feature.per_string):
            start, size = int(lists.offsets[first]), len(part.hypotheses)
            if feature.per_string:
                unique, rows = distinct(part)
            else:
                kind = _UnknownPart if IS_PIECE.get() else Part
                place = kind(where, first, start, len(lists.hypotheses))
                unique, rows = dataclasses.replace(part, part=place), np.arange(size)

            def locate(row: int, first: int = first, unique: NBestLists = unique) -> str:
                sentence = int(unique.sentence_numbers()[row])
                return (
                    f"{where} sentence {names[first + sentence]}, hypothesis "
                    f"{row - unique.offsets[sentence]} ({unique.texts([row])[0][:80]!r})"
                ).strip()

            span = f"{where} sentences {names[first]} to {names[first + len(part) - 1]}".strip()
            with plugin.blamed(f"on {span}"), keeper.in_use():
                scored = _score_keeping(plugin, feature, unique, locate, keeper, pace)
                dense, batch_sparse = dense_columns(scored), scored.get(SPARSE)
                if len(columns.keys() | dense.keys()) > MAX_COLUMNS:
                    raise too_many_columns()
            for key in dense:
                if key not in columns:
                    columns[key] = Growing(np.float64)
                    columns[key].add(np.zeros(start))
            for key, column in columns.items():
                column.add(dense[key][rows] if key in dense else np.zeros(size))
            sparse.append(batch_sparse.take(rows) if isinstance(batch_sparse, Sparse) else size)
            advance(len(part))
    found: Columns = {key: column.array() for key, column in columns.items()}
    if any(isinstance(piece, Sparse) and piece.names for piece in sparse):
        pieces = [piece if isinstance(piece, Sparse) else Sparse.empty(piece) for piece in sparse]
        found[SPARSE] = Sparse.concatenate(pieces)
    return found


def dense_columns(columns: Columns) -> dict[str, Array]:
    return {key: values for key, values in columns.items() if not isinstance(values, Sparse)}


def same_columns(first: Columns, second: Columns) -> bool:
    """Equal but for rounding; an absent column is 0."""
    one, other = _comparable(first), _comparable(second)
    pairs = ((one.get(key, 0.0), other.get(key, 0.0)) for key in one.keys() | other.keys())
    return all(np.allclose(*pair, rtol=1e-6, atol=0) for pair in pairs)


def _comparable(columns: Columns) -> dict[str, Array]:
    """Sparse columns as one sum, under weights that their names decide."""
    return {
        key: values.dot({name: zlib.crc32(name.encode()) + 1.0 for name in values.names})
        if isinstance(values, Sparse)
        else values
        for key, values in columns.items()
    }


def column_names(label: str, columns: Columns) -> Columns:
    """`columns` under the names that weights use. The plus sets them off from a list's own."""
    named: Columns = {}
    for key, values in columns.items():
        if isinstance(values, Sparse):
            values = Sparse([f"+{label}.{name}" for name in values.names], values.entries)
        if key != FALLBACK:
            named[f"+{label}.{key}" if key else f"+{label}"] = values
    return named


def joined(lists: NBestLists, columns: Columns) -> NBestLists:
    """`lists` with the result of `column_names` as their own. Namesakes give way."""
    unprefixed: Columns = {
        name[1:]: Sparse([n[1:] for n in values.names], values.entries)
        if isinstance(values, Sparse)
        else values
        for name, values in columns.items()
    }
    new = {
        n for name, v in unprefixed.items() for n in (v.names if isinstance(v, Sparse) else [name])
    }
    if taken := [name for name in lists.all_names if name in new]:
        progress.log.warning("new values replace those that the lists had for %s", some(taken))
    return lists.without(new).with_columns(unprefixed)


def coverage(splits: Iterable[Columns]) -> float | None:
    """The share of hypotheses scored without a fallback; None if the feature marks none."""
    splits = [columns for columns in splits if columns]
    if not any(FALLBACK in columns for columns in splits):
        return None
    missed = sum(
        int(np.count_nonzero(dense_columns(columns).get(FALLBACK, 0))) for columns in splits
    )
    return 1 - missed / sum(len(next(iter(columns.values()))) for columns in splits)


def _score_keeping(
    plugin: Plugin,
    feature: Feature,
    lists: NBestLists,
    locate: Callable[[int], str],
    keeper: Keeper,
    pace: Pace,
) -> Columns:
    # Our own classes are quick, or know which part of their work to keep.
    is_ours = type(feature).score.__module__.startswith("rerank.")
    is_function = type(feature).score is FunctionFeature.score
    if not keeper.keeps_scores or not (is_function or (feature.per_string and not is_ours)):
        return _score_batch(plugin, feature, lists, locate)

    def score_piece(piece: NBestLists, rows: Array) -> Columns:
        return _score_batch(plugin, feature, piece, lambda row: locate(int(rows[row])))

    with keeper.journal(STEP, keeper.key) as journal:
        if not is_function:
            return in_pieces(lists, score_piece, journal, pace)
        keeping = cast(FunctionFeature, copy.copy(feature))
        keeping.function = keeping_calls(keeping.function, lists, journal)
        return _score_batch(plugin, keeping, lists, locate)


def _score_batch(
    plugin: Plugin, feature: Feature, lists: NBestLists, locate: Callable[[int], str]
) -> Columns:
    try:
        result = feature.score(lists)
    except RowError as failure:
        error = failure.__cause__ or failure
        if isinstance(error, UnmetNeedError):
            raise error from None
        cause = f"{plugin.label} failed on {locate(failure.row)}: {describe(error)}"
        raise PluginError(cause, *plugin.place(error)) from error
    # A data frame has columns by name too.
    is_table = isinstance(result, Mapping) or hasattr(result, "columns")
    named: Any = cast(Any, result).items() if is_table else [("", result)]
    columns, sparse = Columns(), []
    for key, values in named:
        is_sparse = isinstance(values, Sparse)
        array = np.zeros(len(values)) if is_sparse else np.asarray(values)
        if array.shape != (len(lists.hypotheses),) or array.dtype.kind not in "biuf":
            got = "None" if values is None else f"shape {array.shape} and type {array.dtype}"
            wanted = f"one number for each of the batch's {len(lists.hypotheses):,} hypotheses"
            raise ValueError(f"it returned {got}{f' for {key!r}' if key else ''}, not {wanted}")
        numbers = values.values if is_sparse else array
        if not (finite := np.abs(numbers.astype(np.float64)) < _LARGEST).all():
            row = index = int(finite.argmin())
            if is_sparse:
                key, row = values.names[values.features[index]], values.entries.row_numbers()[index]
            value = "NaN" if np.isnan(numbers[index]) else f"{numbers[index]}"
            subject = f" for '{key}'" if key else ""
            cause = f"{plugin.label} returned {value}{subject} on {locate(row)}"
            raise PluginError(cause, *plugin.place())
        if is_sparse:
            sparse.append(values)
        else:
            columns[str(key)] = array
    return columns | {SPARSE: Sparse.beside(sparse)} if sparse else columns
