"""Sentences that belong together, such as those of one document, and dividing them into folds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.progress import log

_FEW = 10


class Fold(NamedTuple):
    repeat: int
    tuned_on: Array
    held_out: Array


def group_numbers(labels: Sequence[str] | None, count: int) -> Array:
    """A number for each of `count` sentences. Without two labels, each is a group by itself."""
    if labels is None or len(set(labels)) < 2:
        return np.arange(count)
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)


def members_of(labels: Sequence[str]) -> dict[str, list[int]]:
    """The numbers of each group's sentences, in order."""
    members: dict[str, list[int]] = {}
    for number, label in enumerate(labels):
        members.setdefault(label, []).append(number)
    return members


def cuts_between(labels: Sequence[str] | None, count: int) -> Array:
    """The places from 0 to `count` at which no group has sentences on both sides."""
    if labels is None:
        return np.arange(count + 1)
    lasts = {label: place for place, label in enumerate(labels)}
    reach = np.maximum.accumulate([-1, *map(lasts.__getitem__, labels)])
    return np.flatnonzero(reach < np.arange(count + 1))


def warn_of_few_groups(labels: Sequence[str] | None, name: str) -> None:
    """Warn if there are too few groups to learn much from."""
    if labels is None or (count := len(set(labels))) == len(labels):
        return
    if count == 1:
        log.warning("all of %s is one group, so sentences are resampled singly", name)
    elif count < _FEW:
        log.warning("%s has only %d groups, so intervals will be wide", name, count)


def divide(
    sentences: Array, groups: Array, folds: int, repeats: int, rng: np.random.Generator
) -> list[Fold]:
    """`repeats` random divisions of `sentences` into folds that split none of the `groups`.

    There are fewer folds if there are too few groups.
    """
    present, members = np.unique(groups[sentences], return_inverse=True)
    count = min(folds, len(present))
    plans = [(rng.permutation(len(present)) % count)[members] for _ in range(repeats)]
    return [
        Fold(repeat, sentences[plan != fold], sentences[plan == fold])
        for repeat, plan in enumerate(plans)
        for fold in range(count)
    ]


def summed(values: Array, groups: Array) -> Array:
    """The sum of each group's rows of `values`, which has a row for each sentence."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    sums: Array = np.add.reduceat(values[order], firsts, dtype=np.float64)
    return sums
