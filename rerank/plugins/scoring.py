"""Scoring with a plugin: handing it what it declared, and checking what comes back."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, cast

import numpy as np

from rerank import progress
from rerank.arrays import Array
from rerank.distinct import distinct
from rerank.lists import NBestLists
from rerank.plugins.api import FALLBACK, Feature, PluginError, UnmetNeedError
from rerank.plugins.blame import describe
from rerank.plugins.function import RowError
from rerank.plugins.plugin import Plugin
from rerank.plugins.supplies import declared

Columns = dict[str, Array]

BATCH = 50_000
# MERT searches along every column in turn, and each costs 8 bytes for each hypothesis.
MAX_COLUMNS = 200
# Beyond this, differences and weighted sums overflow.
_LARGEST = 1e250


def check_needs(needs: frozenset[str], lists: NBestLists, has_training_text: bool) -> None:
    """Raise UnmetNeedError for the first of `needs` that is missing."""
    for need, is_met in {
        "train": has_training_text,
        "source": lists.source is not None,
        "alignments": lists.alignments is not None,
        "derivations": lists.derivations is not None,
        "tags": lists.syntax is not None,
        "trees": lists.syntax is not None and lists.syntax.has_trees,
        "source_tags": lists.source_syntax is not None,
        "source_trees": lists.source_syntax is not None and lists.source_syntax.has_trees,
    }.items():
        if need in needs and not is_met:
            raise UnmetNeedError(need)


def score(
    plugin: Plugin, feature: Feature, lists: NBestLists, where: str = "", batch: int = BATCH
) -> Columns:
    """The columns of a fitted feature by key; a lone column has the key ''.

    `where` names the lists in messages.
    """
    needs = plugin.needs
    hidden: dict[str, Any] = {
        need: None for need in ("alignments", "derivations") if need not in needs
    }
    lists = dataclasses.replace(
        lists,
        syntax=declared(lists.syntax, needs, "target"),
        source_syntax=declared(lists.source_syntax, needs, "source"),
        **hidden,
    )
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


def same_columns(first: Columns, second: Columns) -> bool:
    """Equal but for rounding; an absent column is 0."""
    pairs = ((first.get(key, 0.0), second.get(key, 0.0)) for key in first.keys() | second.keys())
    return all(np.allclose(one, other, rtol=1e-6, atol=0) for one, other in pairs)


def warn_if_lopsided(name: str, values: Array, offsets: Array) -> None:
    """A few huge values, such as a floor, set a column's scale and hide the rest from a tuner."""
    rows = np.setdiff1d(np.arange(1, len(values), 1 + len(values) // 50_000), offsets)
    steps = np.abs(values[rows] - values[rows - 1])
    steps = steps[steps > 1e-5 * np.abs(values[rows])]  # Smaller ones may be rounding.
    if len(steps) and steps.mean() > 500 * (typical := np.percentile(steps, 25)):
        progress.log.warning(
            "%s: hypotheses often differ by %.3g, but some by %.3g, and tuning sees only the "
            "large differences; take a logarithm, or give the special case a column of its own",
            name.removeprefix("+"),
            typical,
            steps.max(),
        )


def column_names(label: str, columns: Columns) -> Columns:
    """`columns` under the names that weights use. The plus sets them off from a list's own."""
    tuned = {key: values for key, values in columns.items() if key != FALLBACK}
    return {f"+{label}.{key}" if key else f"+{label}": values for key, values in tuned.items()}


def coverage(splits: Iterable[Columns]) -> float | None:
    """The share of hypotheses scored without a fallback; None if the feature marks none."""
    splits = [columns for columns in splits if columns]
    if not any(FALLBACK in columns for columns in splits):
        return None
    missed = sum(int(np.count_nonzero(columns.get(FALLBACK, 0))) for columns in splits)
    return 1 - missed / sum(len(next(iter(columns.values()))) for columns in splits)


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
    columns, named = {}, cast(Any, result).items() if is_table else [("", result)]
    for key, values in named:
        array, subject = np.asarray(values), f" for '{key}'" if key else ""
        if array.shape != (len(lists.hypotheses),) or array.dtype.kind not in "biuf":
            got = "None" if values is None else f"shape {array.shape} and type {array.dtype}"
            wanted = f"one number for each of the batch's {len(lists.hypotheses):,} hypotheses"
            raise ValueError(f"it returned {got}{subject}, not {wanted}")
        if not (finite := np.abs(array.astype(np.float64)) < _LARGEST).all():
            row = int(finite.argmin())
            value = "NaN" if np.isnan(array[row]) else f"{array[row]}"
            cause = f"{plugin.label} returned {value}{subject} on {locate(row)}"
            raise PluginError(cause, *plugin.place())
        columns[str(key)] = array
    return columns
