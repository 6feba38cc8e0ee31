"""Naming all that a feature was given of one candidate, so that a kept score is never stale."""

import hashlib
import zlib
from collections.abc import Collection
from functools import cache, partial

from rerank.data.groups import members_of
from rerank.data.lists import NBestLists
from rerank.runtime.journal import Journal

STEP = "candidate-scores"
COSTLY = 2.5e-4
"""The seconds for each candidate from which scores are kept. Below it, keeping would not pay."""


class Inputs:
    """The keys of a batch's rows.

    A key always covers the text, the source and whatever `needs` supplied. `reads` names the other
    attributes of a `Hypothesis` that count.
    """

    def __init__(self, lists: NBestLists, journal: Journal) -> None:
        self._lists, self._journal = lists, journal
        kept = [key.split(":") for key in journal.keys()]  # noqa: SIM118
        self._tags = {int(tag) for tag, _, _ in kept}
        self.kept_reads = [names.split() for names in sorted({names for _, names, _ in kept})]
        """Each set of attributes under which something is kept."""
        self._of_sentence, self._of_list = cache(self._sentence_state), cache(self._list_state)
        self._ids, self._of_group = cache(lists.sentence_ids), cache(self._group_state)
        self._members = cache(partial(members_of, lists.groups or ()))

    def found(self, row: int, text: str) -> object:
        """None if nothing is kept. Most texts are ruled out without the cost of a key."""
        if _tag(text) in self._tags:
            for reads in self.kept_reads:
                if (value := self._journal.get(self.key(row, reads))) is not None:
                    return value
        return None

    def key(self, row: int, reads: Collection[str] = ()) -> str:
        lists, names = self._lists, tuple(sorted(reads))
        number = int(lists.offsets.searchsorted(row, "right")) - 1
        state = [self._of_row(row, names), self._of_sentence(number, names)]
        if "document" in names:
            state.append(self._of_group(lists.groups and lists.groups[number], names)[number])
        if {"rank", "others", "document"}.intersection(names):
            state.append(str(row - lists.offsets[number]))
        if "others" in names:
            state.append(self._of_list(number, names))
        return f"{_tag(lists.hypotheses.exact_line(row))}:{' '.join(names)}:{_digest(state)}"

    def _of_row(self, row: int, reads: tuple[str, ...]) -> str:
        lists = self._lists
        tokens = lists.hypotheses[row]
        state = [
            lists.hypotheses.exact_line(row),
            tokens,
            None if lists.syntax is None else lists.syntax.sentence(row, tokens),
            None if lists.alignments is None else lists.alignments[row].tolist(),
            None if lists.phrases is None else lists.phrases[row].tolist(),
            None if lists.derivations is None else lists.derivations.tree(row),
            (lists.record(row), list(lists.fields)) if "fields" in reads else None,
        ]
        return repr(state)

    def _sentence_state(self, number: int, reads: tuple[str, ...]) -> str:
        source, syntax, groups = self._lists.source, self._lists.source_syntax, self._lists.groups
        state = [
            None if source is None else (source.exact_line(number), source[number]),
            None if source is None or syntax is None else syntax.sentence(number, source[number]),
            self._ids()[number] if "id" in reads else None,
            groups[number] if "group" in reads and groups is not None else None,
        ]
        return _digest(state)

    def _list_state(self, number: int, reads: tuple[str, ...]) -> str:
        rows = range(*self._lists.offsets[number : number + 2])
        return _digest([self._of_row(row, reads) for row in rows])

    def _group_state(self, group: str | None, reads: tuple[str, ...]) -> dict[int, str]:
        """For each sentence of a group, its place there and all that the group holds."""
        numbers = range(len(self._lists)) if group is None else self._members()[group]
        whole = _digest([(self._of_sentence(n, reads), self._of_list(n, reads)) for n in numbers])
        return {number: f"{place} {whole}" for place, number in enumerate(numbers)}


def _tag(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


def _digest(state: object) -> str:
    return hashlib.blake2b(repr(state).encode(), digest_size=16).hexdigest()
