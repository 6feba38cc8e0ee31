"""Each column's share of the margin by which a model prefers one candidate to the others."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from rerank.data.lists import RANK, SCORE, NBestLists
from rerank.data.sparse import Sparse
from rerank.runtime.arrays import Array
from rerank.tuning.model import Ensemble, FeatureTable, Model
from rerank.tuning.trees import Forest

SPARSE = "@sparse"
"""The lists' own sparse features, which have one share together."""
_MOST_FOR_ALL_ORDERS, _MOST_PAIRS, _ROWS = 6, 32, 30_000


def margin_shares(model: Model, table: FeatureTable, winner: int) -> dict[str, Array]:
    """For a table of one list, each column's share of the winner's margin over each candidate.

    The shares are Shapley values. At first every candidate has the winner's value in every column.
    The columns then get their own values back one by one, and a column's share is what that adds to
    the margin, as a mean over orders. For a weighted sum, any order gives the weight times the
    difference. For other models, a few columns are taken in all orders and more in a fixed sample.
    What no column explains, such as votes, goes by the model's `rest_name`.
    """
    lists = table.lists
    columns: dict[str, Array | Sparse] = {name: lists.column(name) for name in (*lists.names, RANK)}
    columns |= {} if lists.scores is None else {SCORE: lists.scores}
    columns |= {**({SPARSE: lists.sparse} if lists.sparse else {}), **table.added}
    names = [n for n, v in columns.items() if isinstance(v, Sparse) or (v != v[winner]).any()]
    size = len(lists.hypotheses)
    turns = _turns(len(names), size, is_additive=model.as_weights() is not None)
    # For each order and each step of it, which columns have their own values.
    steps = (turns[:, None, :] < np.arange(len(names) + 1)[:, None]).reshape(
        turns.size + len(turns), -1
    )

    def by_step(part: Model, reads: list[str]) -> Array:
        read = np.flatnonzero(np.isin(names, reads))
        _, firsts, set_of_step = np.unique(np.packbits(steps[:, read], axis=1), True, True, axis=0)
        sets, scores = steps[firsts][:, read], []
        for batch in np.array_split(sets, min(len(sets) * size // _ROWS + 1, len(sets))):
            rows = {
                names[place]: np.where(own[:, None], np.arange(size), winner).ravel()
                for place, own in zip(read, batch.T, strict=True)
            }
            scores.append(_copies(table, columns, rows, len(batch)).scores(part).reshape(-1, size))
        return np.concatenate(scores)[set_of_step.ravel()]

    # Trees that each read a few of many columns change their scores in only a few of the steps.
    members = model.members if isinstance(model, Ensemble) else [model]
    few = [m for m in members if isinstance(m, Forest) and 2 * len(m.names) < len(names)]
    parts = [by_step(m, m.names) for m in few] if few == members else [by_step(model, names)]
    real, scored = table.scores(model), np.mean(parts, axis=0)
    with np.errstate(invalid="ignore"):  # A model may rule a candidate out with an infinite score.
        margins = (scored[:, [winner]] - scored).reshape(len(turns), -1, size)
        shares = np.take_along_axis(np.diff(margins, axis=1), turns[:, :, None], 1).mean(axis=0)
        shares[:, ~np.isfinite(shares).all(axis=0)] = 0
        rest = np.where(real == real[winner], 0.0, real[winner] - real) - shares.sum(axis=0)
    rounding = 1e-12 * np.abs(scored[np.isfinite(scored)]).max(initial=0)
    found = {**dict(zip(names, shares, strict=True)), model.rest_name: rest}
    return {name: values for name, values in found.items() if (np.abs(values) > rounding).any()}


def _turns(count: int, size: int, is_additive: bool) -> Array:
    """For each order, the step at which each column gets its values."""
    if is_additive:
        return np.arange(count)[None]
    if count <= _MOST_FOR_ALL_ORDERS:
        return np.array(list(permutations(range(count))), np.int64)
    # With its reverse, any order is exact for columns that interact only in pairs.
    pairs = min(max(_ROWS // (2 * count * size), 2), _MOST_PAIRS)
    turns = np.random.default_rng(0).random((pairs, count)).argsort()
    return np.concatenate([turns, count - 1 - turns])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Copies(NBestLists):
    """Lists in which the column of places is given, and not counted."""

    places: Array

    def column(self, name: str) -> Array:
        return self.places if name == RANK else super().column(name)


def _copies(
    table: FeatureTable,
    columns: Mapping[str, Array | Sparse],
    rows: Mapping[str, Array],
    count: int,
) -> FeatureTable:
    """`count` copies of the list, in which some columns take their values from other `rows`."""
    lists = table.lists
    same = np.tile(np.arange(len(lists.hypotheses)), count)
    taken = {name: values.take(rows.get(name, same)) for name, values in columns.items()}
    dense = {name: values for name, values in taken.items() if not isinstance(values, Sparse)}
    changed: dict[str, Any] = {
        "features": np.column_stack([lists.features[same, :0], *(dense[n] for n in lists.names)]),
        "names": lists.names,
        "scores": dense.get(SCORE),
        "sparse": taken.get(SPARSE),
        "groups": lists.groups and [*lists.groups] * count,
        "ids": lists.ids and [*lists.ids] * count,
        "omits_zeros": lists.omits_zeros,
    }
    bare = replace(lists, features=lists.features[:, :0], names=())
    copies = _Copies(**vars(NBestLists.concatenate([bare] * count)) | changed, places=dense[RANK])
    return FeatureTable(copies, {name: taken[name] for name in table.added})
