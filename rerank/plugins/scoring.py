"""Running a plugin: fitting it, handing it what it declared, and checking what comes back."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from rerank import progress
from rerank.arrays import Array
from rerank.bitext import Bitext
from rerank.distinct import distinct
from rerank.lists import NBestLists
from rerank.plugins.api import Feature, PluginError, UnmetNeedError
from rerank.plugins.function import RowError
from rerank.plugins.plugin import Plugin, describe

Columns = dict[str, Array]

BATCH = 50_000
# MERT searches along every column in turn, and each costs 8 bytes for each hypothesis.
MAX_COLUMNS = 200


def check_needs(needs: set[str], lists: NBestLists, has_training_text: bool) -> None:
    """Raise UnmetNeedError for the first of `needs` that is missing."""
    for need, is_met in {
        "train": has_training_text,
        "source": lists.source is not None,
        "alignments": lists.alignments is not None,
        "derivations": lists.derivations is not None,
    }.items():
        if need in needs and not is_met:
            raise UnmetNeedError(need)


def fit(plugin: Plugin, train: Bitext | None) -> Feature:
    """A new, fitted feature. With no `train`, one that turns out to read it has an unmet need."""
    feature = plugin.create()
    with progress.task(f"Training {plugin.label}"), plugin.blamed("in fit"):
        feature.fit(cast(Bitext, _NoTrainingText()) if train is None else train)
    return feature


class _NoTrainingText:
    def __getattr__(self, _: str) -> None:
        raise UnmetNeedError("train")


def state_of(feature: Feature) -> dict[str, Any]:
    """A feature's attributes. Paths are settings, which are given anew wherever it is restored."""
    fields = getattr(feature, "__dataclass_fields__", {})
    names = [*vars(feature), *(name for name in fields if hasattr(feature, name))]
    state = {name: getattr(feature, name) for name in names}
    return {name: value for name, value in state.items() if not isinstance(value, Path)}


def restore(plugin: Plugin, state: Mapping[str, Any]) -> Feature:
    """The feature that `state_of` was taken from."""
    feature = plugin.create()
    for name, value in state.items():
        object.__setattr__(feature, name, value)
    return feature


def score(
    plugin: Plugin, feature: Feature, lists: NBestLists, where: str = "", batch: int = BATCH
) -> Columns:
    """The columns of a fitted feature by key; a lone column has the key ''.

    `where` names the lists in messages.
    """
    needs = plugin.needs()
    hidden: dict[str, Any] = {
        need: None for need in ("alignments", "derivations") if need not in needs
    }
    lists = dataclasses.replace(lists, **hidden)
    columns: Columns = {}
    with progress.task(f"Scoring {where or 'lists'} with {plugin.label}", len(lists)) as advance:
        for first, part in lists.batches(batch):
            unique, rows = distinct(part) if feature.per_string else (part, slice(None))

            def locate(row: int, first: int = first, unique: NBestLists = unique) -> str:
                sentence = int(unique.sentence_numbers()[row])
                return (
                    f"{where} sentence {first + sentence}, hypothesis "
                    f"{row - unique.offsets[sentence]} ({unique.texts([row])[0][:80]!r})"
                ).strip()

            start = lists.offsets[first]
            span = f"{where} sentences {first} to {first + len(part) - 1}".strip()
            with plugin.blamed(f"on {span}"):
                for key, values in _score_batch(plugin, feature, unique, locate).items():
                    if key not in columns and len(columns) == MAX_COLUMNS:
                        raise ValueError(f"it has more than {MAX_COLUMNS} columns")
                    if key not in columns:
                        columns[key] = np.zeros(len(lists.hypotheses))
                    columns[key][start : start + len(part.hypotheses)] = values[rows]
            advance(len(part))
    return columns


def column_names(label: str, columns: Columns) -> Columns:
    """`columns` under the names that weights use. The plus sets them off from a list's own."""
    return {f"+{label}.{key}" if key else f"+{label}": values for key, values in columns.items()}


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
    columns = {}
    for key, values in result.items() if isinstance(result, Mapping) else [("", result)]:
        array, subject = np.asarray(values), f" for '{key}'" if key else ""
        if array.shape != (len(lists.hypotheses),) or array.dtype.kind not in "biuf":
            got = "None" if values is None else f"shape {array.shape} and type {array.dtype}"
            wanted = f"one number for each of the batch's {len(lists.hypotheses):,} hypotheses"
            raise ValueError(f"it returned {got}{subject}, not {wanted}")
        if not (finite := np.isfinite(array)).all():
            row = int(finite.argmin())
            value = "NaN" if np.isnan(array[row]) else f"{array[row]}"
            cause = f"{plugin.label} returned {value}{subject} on {locate(row)}"
            raise PluginError(cause, *plugin.place())
        columns[str(key)] = array
    return columns
