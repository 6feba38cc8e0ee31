"""Putting a list's sentences in order, and finding those that it lacks, by their ids."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from rerank.data.overlap import fits_far_better
from rerank.formats.common.attempts import is_piece, lines_of, use
from rerank.formats.common.ids import Numbered, absent, difference, named, shared_keys
from rerank.formats.common.json_lines import json_values
from rerank.formats.common.list_file import Expected
from rerank.formats.common.options import ReadOptions
from rerank.runtime import limits
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.files import display_name
from rerank.runtime.progress import log

REQUEST_IDS = ("custom_id", "key", "recordId")
"""What the providers of batches call the id that a user gave a request."""

# With more than this share of the numbers absent, a file is an excerpt and not a faulty whole.
_EXCERPT = 0.25


class Found(NamedTuple):
    """A file's sentences, in the order that they first come in."""

    file: str
    lines: Mapping[str, int]
    """The first line of each id."""
    texts: Mapping[str, str]
    """The first candidate of each id that has one."""

    def fits_far_better(self, ids: list[str], others: list[str], expected: Expected) -> bool:
        ours, theirs = ([self.texts.get(id, "") for id in order] for order in (ids, others))
        return fits_far_better(ours, theirs, expected.references)


@dataclass(frozen=True)
class Numbering:
    """How a format's ids are to be taken."""

    first: int | None = None
    """The number of the first sentence, if ids are places in the source and never names."""
    shuffled: bool = False
    """Whether the order of the file means nothing."""
    are_names: bool = False
    """Whether a number in an id is only part of a name, so that a gap means nothing."""

    def ordered(self, found: Found, reading: ReadOptions, expected: Expected) -> list[str]:
        """The ids of all sentences in order, with those that the file should have had."""
        ids = list(found.lines)
        if self is BY_POSITION:
            return ids
        if reading.ids is not None:
            return _listed(found, reading)
        if reading.file_order or is_piece():
            return ids
        numbered = Numbered.of(ids)
        in_order = [ids[place] for place in numbered.order] if numbered else ids
        if self.first is None and expected.ids:
            keys = shared_keys(ids, expected.ids, reading.id_pattern)
            if keys is not None:
                missing = absent(expected.ids, keys[1], keys[0])
                _refuse_left_over(absent(ids, *keys), missing, found, expected)
                return [*(ids if self.are_names else in_order), *missing]
        if self.are_names:
            return in_order if found.fits_far_better(in_order, ids, expected) else ids
        if numbered is None:
            self._check_labels(found)
            return ids
        everyone = self._span(numbered, found, reading, expected)
        if everyone is None:
            return in_order if self.shuffled else ids
        if len(everyone) == len(ids) and not self.shuffled and ids != in_order:
            return _file_or_number_order(found, in_order, expected)
        return _spelled(everyone, numbered, found)

    def _span(
        self, numbered: Numbered, found: Found, reading: ReadOptions, expected: Expected
    ) -> range | None:
        """The numbers of all sentences; None if the file is an excerpt."""
        numbers, counts = set(numbered.numbers), expected.counts or range(0)
        first = min(min(numbers), 1 if self.first is None else self.first)
        everyone = range(first, max(numbers) + 1)
        gaps = len(everyone) - len(numbers)
        if len(everyone) in counts:
            return everyone
        is_sparse = is_excerpt(len(numbers), len(everyone)) and not reading.allow_missing
        if gaps and len(numbers) in counts and self.first is None:
            log.info("%s: its ids have gaps, but it has as many sentences as expected", found.file)
            return None
        if len(everyone) < counts.start and (self.shuffled or reading.allow_missing):
            return self._lengthened(numbered, found, expected, counts.start)
        if is_sparse:
            log.warning(
                "%s: no hypothesis for sentence %s and %s more; reading the %s that it has "
                "(--allow-missing counts the others as empty)",
                found.file,
                ", ".join(map(str, islice((n for n in everyone if n not in numbers), 2))),
                f"{gaps - 2:,}",
                counted(len(numbers), "sentence"),
            )
            return None
        if gaps > limits.MISSING_SENTENCES:
            (last,) = _spelled(everyone[-1:], numbered, found)
            raise RerankError(f"the sentence numbers jump to {last}", found.file, found.lines[last])
        if self.shuffled and self.first is None and first == 1 and not counts:
            log.warning(
                "%s: taking %s for the first request. If %s failed, and went to the batch's error "
                "file, every sentence comes a line early; give the requests with --ids to be sure",
                *(found.file, *_spelled(range(1, -1, -1), numbered, found)),
            )
        return everyone

    def _lengthened(
        self, numbered: Numbered, found: Found, expected: Expected, count: int
    ) -> range:
        """Sentences are missing at the start or at the end, and the ids may count from 0 or 1."""
        from_0, from_1 = range(count), range(1, count + 1)
        if self.first is not None or 0 in numbered.numbers:
            return from_1 if self.first and 0 not in numbered.numbers else from_0
        orders = {span: _spelled(span, numbered, found) for span in (from_0, from_1)}
        for span, other in ((from_0, from_1), (from_1, from_0)):
            if found.fits_far_better(orders[span], orders[other], expected):
                return span
        cause = (
            f"{expected.file or 'the source'} has {counted(count, 'sentence')}, so either "
            f"{orders[from_0][0]} or {orders[from_1][-1]} is missing; give the requests, or all "
            "the ids in order, with --ids"
        )
        raise RerankError(cause, found.file)

    def _check_labels(self, found: Found) -> None:
        lines = found.lines
        odd = [id for id in lines if not (id.isascii() and id.isdigit())]
        if odd and 2 * len(odd) <= len(lines):
            cause = f"the id '{odd[0][:60]}' is not a sentence number, though the other ids are"
            raise RerankError(cause, found.file, lines[odd[0]])
        if self.shuffled and len(lines) > 1:
            cause = (
                f"the ids ({some((id[:40] for id in lines), 2)}) do not say what order the "
                "sentences have; list them in order with --ids, or pick a number out of them "
                "with --id-pattern"
            )
            raise RerankError(cause, found.file, min(lines.values()))


BY_POSITION = Numbering(first=0)
"""For a file with no ids, whose reader has counted its sentences."""


def is_excerpt(count: int, span: int) -> bool:
    """Whether `count` ids, whose numbers reach over `span`, were never meant to be them all."""
    return span - count > max(_EXCERPT * span, 2)


def sentence_id(id: str, reading: ReadOptions, file: str, line: int) -> str:
    """The part of `id` that names the sentence."""
    if reading.id_pattern is None:
        return id
    use("id_pattern")
    if not (match := re.search(reading.id_pattern, id)) or not match[1]:
        raise RerankError(f"the id '{id[:60]}' does not match {reading.id_pattern}", file, line)
    return match[1]


def refuse_missing(missing: Sequence[object], file: str, line: int | None, allow: bool) -> None:
    cause = f"no hypothesis for sentence {some(missing)}"
    if not allow:
        hint = "--allow-missing, or allow_missing = true in an experiment, counts them as empty"
        raise RerankError(f"{cause}; {hint}", file, line)
    log.warning("%s; counted as empty", RerankError(cause, file, line))


def _refuse_left_over(ids: list[str], missing: list[str], found: Found, expected: Expected) -> None:
    if ids:
        raise RerankError(difference(ids, missing, expected.file), found.file, found.lines[ids[0]])


def _spelled(span: range, numbered: Numbered, found: Found) -> list[str]:
    """The id of each number, as the file has it or would have had it."""
    written = dict(zip(numbered.numbers, found.lines, strict=True))
    return [written.get(n) or f"{numbered.before}{n}{numbered.after}" for n in span]


def _file_or_number_order(found: Found, in_order: list[str], expected: Expected) -> list[str]:
    """Plain references may have been sorted with the list, or be in the order of its numbers."""
    ids = list(found.lines)
    if found.fits_far_better(ids, in_order, expected):
        log.warning(
            "%s: %s follows the order of this file, and not the numbers in its ids, so that order "
            "is kept; where there are no references to show it, give --file-order",
            *(found.file, expected.file),
        )
        return ids
    if ids == sorted(ids) and not found.fits_far_better(in_order, ids, expected):
        log.warning(
            "%s: its ids are sorted as text (%s), and are now put in the order of their numbers; "
            "if your other files are sorted as it is, give --file-order",
            *(found.file, some(ids, 3)),
        )
    return in_order


def read_ids(reading: ReadOptions) -> list[str]:
    """From one on each line, or from a batch's requests."""
    assert reading.ids is not None
    name, given = display_name(reading.ids), lines_of(reading.ids, reading)
    listed = [text.strip() for text in given if text.strip()]
    if listed and listed[0].startswith("{"):
        listed = []
        for line, request in json_values([(1, "\n".join(given).encode())], name):
            keys = [key for key in REQUEST_IDS if isinstance(request, dict) and key in request]
            if not keys:
                raise RerankError("expected a request with a 'custom_id'", name, line)
            listed.append(sentence_id(str(request[keys[0]]), reading, name, line))
    return list(dict.fromkeys(listed))


def _listed(found: Found, reading: ReadOptions) -> list[str]:
    ids = read_ids(reading)
    use("ids")
    if found.lines.keys().isdisjoint(ids):
        ids = list(dict.fromkeys(id.split()[0] for id in ids if id))  # As in Kaldi's wav.scp.
    if strange := absent(list(found.lines), list(found.lines), ids):
        verb = "is" if len(strange) == 1 else "are"
        cause = f"{named(strange)} {verb} not in {display_name(reading.ids or '')}"
        raise RerankError(cause, found.file, found.lines[strange[0]])
    return ids
