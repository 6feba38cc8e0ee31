"""Putting sentences in the order of the references, from the ids that a file gives them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from rerank.formats.common.json_lines import json_values
from rerank.formats.common.options import ReadOptions
from rerank.runtime import limits
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.files import display_name, read_lines
from rerank.runtime.progress import log

_DIGITS = re.compile(r"([0-9]+)")
_LONGEST_NUMBER = 18
# With more than this share of the numbers absent, a file is an excerpt and not a faulty whole.
_EXCERPT = 0.25


@dataclass(frozen=True)
class Numbering:
    """How a format's ids are to be taken."""

    first: int | None = None
    """The number of the first sentence; None if it may be 0 or 1."""
    shuffled: bool = False
    """Whether the order of the file means nothing."""

    def ordered(self, lines: Mapping[str, int], file: str, reading: ReadOptions) -> list[str]:
        """The ids that `lines` has the first line of, with any that lie between them."""
        if reading.ids is not None:
            return _listed(lines, file, reading)
        ids = list(lines)
        if (split := _numbered(ids)) is None:
            self._check_labels(lines, file)
            return ids
        before, numbers, after = split
        by_number, lowest = dict(zip(numbers, ids, strict=True)), min(numbers)
        first = min(lowest, 1 if self.first is None else self.first)
        everyone = range(first, max(numbers) + 1)
        absent = len(everyone) - len(ids)
        if absent > _EXCERPT * len(everyone) and absent > 2 and not reading.allow_missing:
            kept = [by_number[number] for number in sorted(numbers)] if self.shuffled else ids
            log.warning(
                "%s: no hypothesis for sentence %s and %s more; reading the %s that it has, in the "
                "order %s (--allow-missing counts the others as empty)",
                file,
                ", ".join(map(str, islice((n for n in everyone if n not in by_number), 2))),
                f"{absent - 2:,}",
                counted(len(ids), "sentence"),
                some(kept, 3),
            )
            return kept
        if absent > limits.MISSING_SENTENCES:
            last = by_number[everyone[-1]]
            raise RerankError(f"the sentence numbers jump to {last}", file, lines[last])
        return [by_number.get(number) or f"{before}{number}{after}" for number in everyone]

    def _check_labels(self, lines: Mapping[str, int], file: str) -> None:
        odd = [id for id in lines if not (id.isascii() and id.isdigit())]
        if odd and 2 * len(odd) <= len(lines):
            cause = f"the id '{odd[0][:60]}' is no sentence number, as the others are"
            raise RerankError(cause, file, lines[odd[0]])
        if self.shuffled and len(lines) > 1:
            cause = (
                f"the ids ({some((id[:40] for id in lines), 2)}) do not say what order the "
                "sentences have; list them in order with --ids, or pick a number out of them "
                "with --id-pattern"
            )
            raise RerankError(cause, file, min(lines.values()))


def sentence_id(id: str, reading: ReadOptions, file: str, line: int) -> str:
    """The part of `id` that names the sentence."""
    if reading.id_pattern is None:
        return id
    if not (match := re.search(reading.id_pattern, id)) or not match[1]:
        raise RerankError(f"the id '{id[:60]}' does not match {reading.id_pattern}", file, line)
    return match[1]


def refuse_missing(missing: Sequence[object], file: str, line: int | None, allow: bool) -> None:
    cause = f"no hypothesis for sentence {some(missing)}"
    if not allow:
        hint = "--allow-missing, or allow_missing = true in an experiment, counts them as empty"
        raise RerankError(f"{cause}; {hint}", file, line)
    log.warning("%s; counted as empty", RerankError(cause, file, line))


def _numbered(ids: list[str]) -> tuple[str, list[int], str] | None:
    """If ids differ in just one number, as `wmt22-17` does: what is before it, it, and the rest."""
    first, last = _DIGITS.split(ids[0]), _DIGITS.split(ids[-1])
    if len(first) != len(last) or len(first) == 1:
        return None
    place = next((i for i in range(1, len(first), 2) if first[i] != last[i]), len(first) - 2)
    before, after = "".join(first[:place]), "".join(first[place + 1 :])
    pattern = re.compile(f"{re.escape(before)}([0-9]{{1,{_LONGEST_NUMBER}}}){re.escape(after)}")
    numbers = [int(match[1]) for match in map(pattern.fullmatch, ids) if match]
    return (before, numbers, after) if len(set(numbers)) == len(ids) else None


def _listed(lines: Mapping[str, int], file: str, reading: ReadOptions) -> list[str]:
    assert reading.ids is not None
    name, given = display_name(reading.ids), read_lines(reading.ids)
    numbered = [(line, text.strip()) for line, text in enumerate(given, 1) if text.strip()]
    if numbered and numbered[0][1].startswith("{"):
        numbered = []
        for line, request in json_values(given, name):
            if not isinstance(request, dict) or "custom_id" not in request:
                raise RerankError("expected a request with a 'custom_id'", name, line)
            numbered.append((line, sentence_id(str(request["custom_id"]), reading, name, line)))
    ids = dict.fromkeys(id for _, id in numbered)
    if strange := [id for id in lines if id not in ids]:
        raise RerankError(f"the id '{strange[0][:60]}' is not in {name}", file, lines[strange[0]])
    return list(ids)
