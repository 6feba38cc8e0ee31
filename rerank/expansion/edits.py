"""Columns that count a candidate's edits to its source.

Each column is a sum over the edits. So a weighted sum of them gives every edit a score, and the
best candidate is the one that makes the edits whose scores are positive.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel, Levenshtein

from rerank.expansion.pieces import has_letters
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged

_KINDS = ("punctuation", "insertion", "deletion", "case", "similar", "other")
_GRADES = 8
# The least likeness of letters for another form or spelling of a word.
_SIMILAR = 0.6


class Edit(NamedTuple):
    """The source's pieces from `start` to `stop` become `new`."""

    start: int
    stop: int
    new: tuple[int, ...]


def edits_between(source: list[int], string: list[int]) -> list[Edit]:
    """What lies between the runs that they share in an alignment by edit distance."""
    found, start, place = [], 0, 0
    # With a hint, the time grows with the distance in place of the square of the length.
    for run in Levenshtein.editops(source, string, score_hint=32).as_matching_blocks():
        if (start, place) != (run.a, run.b):
            found.append(Edit(start, run.a, tuple(string[place : run.b])))
        start, place = run.a + run.size, run.b + run.size
    return found


def edit_names(systems: Sequence[str]) -> list[str]:
    return [
        *(f"changes.votes[{grade}/{_GRADES}]" for grade in range(_GRADES + 1)),
        *(f"changes.{kind}" for kind in (*_KINDS, "removed", "added")),
        *(f"changes.by[{name}]" for name in systems),
    ]


def edit_columns(
    source: Array, strings: Ragged, voters: Array, shares: Array, pieces: Sequence[str]
) -> Array:
    """A row for each of `strings`, of which `voters` are rows. `pieces` spells the keys.

    `shares` has a row for each voter: its weight, and then its share of each system.
    """
    old = source.tolist()
    edits = [edits_between(old, string.tolist()) for string in strings]
    support = {edit: np.zeros(shares.shape[1]) for own in edits for edit in own}
    for voter, share in zip(voters.tolist(), shares, strict=True):
        for edit in edits[voter]:
            support[edit] += share

    def values_of(edit: Edit) -> Array:
        removed, (votes, *systems) = old[edit.start : edit.stop], support[edit]
        kind = _kind(*("".join(pieces[key] for key in keys) for keys in (removed, edit.new)))
        grade = np.arange(_GRADES + 1) == math.ceil(round(votes * _GRADES, 6))
        kinds = [kind == each for each in _KINDS]
        return np.concatenate([grade, kinds, [len(removed), len(edit.new)], systems])

    values = {edit: values_of(edit) for edit in support}
    none = np.zeros(len(edit_names([])) + shares.shape[1] - 1)
    return np.array([sum((values[edit] for edit in own), none) for own in edits])


def _kind(old: str, new: str) -> str:
    if not has_letters(old + new):
        return "punctuation"
    if not (old and new):
        return "deletion" if old else "insertion"
    likeness = Indel.normalized_similarity(old.lower(), new.lower())
    return "case" if likeness == 1 else "similar" if likeness >= _SIMILAR else "other"
