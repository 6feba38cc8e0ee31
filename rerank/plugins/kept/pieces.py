"""Keeping the scores of a `per_string` class, by handing it what is missing in pieces."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any, cast

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.sparse import Sparse
from rerank.plugins.api import Feature
from rerank.plugins.kept.inputs import COSTLY, STEP, Inputs
from rerank.runtime.arrays import Array
from rerank.runtime.journal import Journal, current_keeper

Columns = dict[str, Array | Sparse]

_SHORTEST_SECONDS, _LONGEST_SECONDS = 1e-3, 10.0
_PROBE, _GROWTH, _WORTHWHILE_GAIN = 4, 8, 1.5
_PROBES_AFTER = (4, 256, 16_384)


@dataclass
class Pace:
    """How many candidates to hand over next. A failure loses the piece that it happens in.

    A feature that is no quicker on several candidates gets them one by one, and is tried on several
    again now and then. Any other gets pieces that grow until they take seconds and gain no more.
    """

    size: int = 1
    is_fixed: bool = False
    _small_pieces: int = 0
    _alone: float = math.inf
    """The least seconds that one candidate took by itself."""
    _last: float = math.inf

    def note(self, count: int, seconds: float) -> None:
        if self.is_fixed or count < self.size:
            return
        each, last = seconds / count, self._last
        self._last, self._alone = each, min(self._alone, each) if count == 1 else self._alone
        if count == 1 or (self._alone >= COSTLY and each * _WORTHWHILE_GAIN > self._alone):
            self._small_pieces += 1
            self.size = math.ceil(_SHORTEST_SECONDS / max(self._alone, COSTLY))
            self.size *= _PROBE if self._small_pieces in _PROBES_AFTER else 1
        elif each * _WORTHWHILE_GAIN < last or seconds * _GROWTH < _LONGEST_SECONDS:
            self.size *= _GROWTH


def in_pieces(
    lists: NBestLists, score: Callable[[NBestLists, Array], Columns], journal: Journal, pace: Pace
) -> Columns:
    """The columns of `lists`. `score` gets some rows as lists of their own, and their numbers."""
    inputs, count = Inputs(lists, journal), len(lists.hypotheses)
    texts = lists.exact_texts() if inputs.kept_reads else []
    found = {row: v for row, text in enumerate(texts) if (v := inputs.found(row, text)) is not None}
    pieces = [(np.array(list(found)), _columns(list(found.values())))] if found else []
    missing = np.delete(np.arange(count), list(found))
    while len(missing):
        rows, missing = missing[: pace.size], missing[pace.size :]
        piece = lists if len(rows) == count else lists.only(rows)
        started = perf_counter()
        columns = score(piece, rows)
        pace.note(len(rows), seconds := perf_counter() - started)
        if seconds >= COSTLY * len(rows):
            records = zip(rows.tolist(), _records(columns, len(rows)), strict=True)
            journal.put({inputs.key(row): record for row, record in records if record}, seconds)
        # Copied, since a feature may fill the same array again.
        pieces.append(
            (rows, {k: v if isinstance(v, Sparse) else 1.0 * v for k, v in columns.items()})
        )
    return _joined(pieces)


def kept_scores(
    feature: Feature,
    lists: NBestLists,
    score: Callable[[NBestLists], Mapping[str, Array]],
    size: int,
) -> dict[str, Array]:
    """For a built-in feature, of which only the part `score` goes by the source and text alone."""
    keeper = current_keeper()
    if not (keeper.keeps_scores and feature.per_string):
        return dict(score(lists))
    with keeper.journal(STEP, keeper.key, repr(feature)) as journal:
        found = in_pieces(lists, lambda piece, _: dict(score(piece)), journal, Pace(size, True))
    return cast(dict[str, Array], found)


def _records(columns: Columns, count: int) -> list[dict[str, Any] | None]:
    """Each row's values. One with a gap is not kept, so that it is asked for again."""
    records = [
        {key: v[row] if isinstance(v, Sparse) else float(v[row]) for key, v in columns.items()}
        for row in range(count)
    ]
    return [None if any(value != value for value in r.values()) else r for r in records]


def _columns(records: list[Any]) -> Columns:
    examples = {key: value for record in records for key, value in record.items()}
    return {
        key: Sparse.from_dicts(record.get(key, {}) for record in records)
        if isinstance(example, dict)
        else np.array([record.get(key, 0.0) for record in records])
        for key, example in examples.items()
    }


def _joined(pieces: list[tuple[Array, Columns]]) -> Columns:
    """A column that a piece lacks is 0 there."""
    if len(pieces) == 1:
        return pieces[0][1]
    order, joined = np.argsort(np.concatenate([rows for rows, _ in pieces])), Columns()
    for key, example in {k: v for _, columns in pieces for k, v in columns.items()}.items():
        is_sparse = isinstance(example, Sparse)
        empty, join = (
            (Sparse.empty, Sparse.concatenate) if is_sparse else (np.zeros, np.concatenate)
        )
        parts: Any = [c[key] if key in c else empty(len(rows)) for rows, c in pieces]
        joined[key] = join(parts).take(order)
    return joined
