"""Checking that lists which come piece by piece are in the order that a whole file would give."""

from collections.abc import Sequence

import numpy as np

from rerank.formats.common.ids import Numbered
from rerank.formats.common.numbering import is_excerpt
from rerank.runtime.errors import NeedsWholeError


class Seen:
    """Ids or groups that may not come back. Each costs the 8 bytes of its hash."""

    def __init__(self, kind: str) -> None:
        self._kind, self._hashes = kind, np.array([np.iinfo(np.int64).max])

    def add(self, names: Sequence[str]) -> None:
        new = np.fromiter(map(hash, names), np.int64, len(names))
        for at in np.flatnonzero(self._hashes[self._hashes.searchsorted(new)] == new)[:1]:
            raise NeedsWholeError(f"the {self._kind} '{names[at][:60]}' comes back")
        new.sort()
        self._hashes = np.insert(self._hashes, self._hashes.searchsorted(new), new)


class IdSequence:
    """Ids count the sentences; or have numbers that rise, as in an excerpt; or are names."""

    def __init__(self, first: Sequence[str], are_places: bool, file_order: bool) -> None:
        """Ids that `are_places` must count from 0, and in `file_order` others are just names."""
        start = int(first[0] == "1" and not are_places)
        counts = are_places or (not file_order and list(first) == _counted(start, len(first)))
        self._start, self._done, self._seen = start if counts else None, 0, Seen("id")
        self._ends: list[str] | None = None if file_order else []

    def add(self, ids: Sequence[str]) -> None:
        done, self._done = self._done, self._done + len(ids)
        if self._start is not None:
            if list(ids) != (due := _counted(self._start + done, len(ids))):
                id, own = next(pair for pair in zip(ids, due, strict=True) if pair[0] != pair[1])
                raise NeedsWholeError(f"sentence {id[:60]} comes where {own} is due")
            return
        self._seen.add(ids)
        if self._ends is None:
            return
        ids = [*self._ends, *ids]
        if not (numbered := Numbered.of(ids)):
            if any(map(str.isdigit, ids)) and len(set(map(len, ids))) > 1:
                raise NeedsWholeError("only some of its ids are numbers")
            self._ends = None
            return
        numbers, self._ends = numbered.numbers, list(dict.fromkeys([ids[0], ids[-1]]))
        span = numbers[-1] - min(numbers[0], 1) + 1
        if numbers != sorted(numbers) or not (span == self._done or is_excerpt(self._done, span)):
            raise NeedsWholeError("the numbers in its ids are out of order, or some are missing")


def _counted(start: int, count: int) -> list[str]:
    return list(map(str, range(start, start + count)))
