"""Telling from a line of a `|||` list which field is which, and who wrote it."""

import re
from dataclasses import dataclass
from itertools import islice

from rerank.formats.common.numbers import NUMBER
from rerank.runtime.errors import RerankError

# What a field after the hypothesis holds.
FEATURES = 0
TOTAL = 1
ALIGNMENT = 2
IGNORED = 3
PHRASES = 4

_SAMPLE_LINES = 500
_LINKS = re.compile(r"\d+-\d+(?: +\d+-\d+)*")
_PHRASES = re.compile(r"\d+(?:-\d+)?=\d+(?:-\d+)?(?: +\d+(?:-\d+)?=\d+(?:-\d+)?)*")
_SOFT_LINKS = re.compile(r"[-+.e\d]+(?:,[-+.e\d]+)+(?: +[-+.e,\d]+)*")
SEPARATOR = re.compile(r"(?:(?<=\s)|^)\|\|\|(?=\s|$)")


@dataclass(frozen=True)
class Layout:
    format: str
    roles: tuple[int, ...]
    """The role of each field after the hypothesis."""
    spaced: bool
    """Whether separators stand between spaces, so that `a|||b` is a word."""


def detect_layout(lines: list[str], file: str, format: str | None = None) -> Layout:
    """The layout of the first of `lines`; the others settle what it leaves empty."""
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    spaced = not all(any("|||" in field for field in _fields(line)) for line in sample)
    rows = [_fields(line if spaced else line.replace("|||", " ||| ")) for line in sample]
    number = next(number for number, line in enumerate(lines, 1) if line.strip())
    if not rows[0]:
        cause = "not an n-best list: expected 'id ||| hypothesis ||| features ||| total'"
        raise RerankError(cause, file, number)
    if format in (None, "marian") and any(field.startswith("F0= ") for field in rows[0][1:]):
        return Layout("marian", _marian_roles(rows), spaced)
    # A hypothesis may hold the separator, but what follows it there has no numbers.
    skip = 1
    while skip < len(rows[0]) - 1 and rows[0][skip] and not re.search(r"\d|=", rows[0][skip]):
        skip += 1
    width = len(rows[0]) - skip
    samples = [
        next((row[index] for row in rows if len(row) > width and row[index]), "")
        for index in range(-width, 0)
    ]
    roles = _roles(samples)
    features = samples[roles.index(FEATURES)].split() if FEATURES in roles else []
    if format:
        return Layout(format, roles, spaced)
    if features and TOTAL in roles[: roles.index(FEATURES)]:
        return Layout("travatar", roles, spaced)
    if features and features[0].endswith(("=", ":")):
        return Layout("moses", roles, spaced)
    return Layout("cdec" if features and "=" in features[0] else "joshua", roles, spaced)


def _fields(line: str) -> list[str]:
    _, separator, rest = line.partition("|||")
    return [field.strip() for field in SEPARATOR.split(rest)] if separator else []


def _marian_roles(rows: list[list[str]]) -> tuple[int, ...]:
    """Marian's text is not escaped, so its fields are found from the features outwards."""
    place = max(i for i, field in enumerate(rows[0]) if field.startswith("F0= ")) - len(rows[0])
    roles = [FEATURES, TOTAL, *[IGNORED] * len(rows[0])][:-place]
    rows = [row for row in rows if len(row) > len(roles)]
    while all(len(row) > len(roles) + 1 for row in rows):
        field = next(filter(None, (row[-len(roles) - 1] for row in rows)), "")
        if _LINKS.fullmatch(field) or not field:
            roles.insert(0, IGNORED if ALIGNMENT in roles else ALIGNMENT)
        elif field.startswith("WordScores=") or _SOFT_LINKS.fullmatch(field):
            roles.insert(0, IGNORED)
        else:
            break
    return tuple(roles)


def _roles(fields: list[str]) -> tuple[int, ...]:
    roles = [IGNORED] * len(fields)
    for index, field in enumerate(fields):
        if _LINKS.fullmatch(field):
            role = ALIGNMENT
        elif TOTAL in roles and FEATURES in roles and _PHRASES.fullmatch(field):
            role = PHRASES
        elif NUMBER.fullmatch(field):
            # One number before another is a lone unnamed feature. One after the total is cdec's
            # BLEU against the reference, which must never become a feature.
            lone = index == 0 and len(fields) > 1 and NUMBER.fullmatch(fields[1])
            role = FEATURES if lone else TOTAL
        elif field.startswith("WordScores=") or (index > 0 and not field):
            continue
        else:
            role = FEATURES
        # Travatar alone puts its features after the total.
        late = role == FEATURES and TOTAL in roles and not re.match(r"[^\W\d]\S*=", field)
        if role not in roles and not late:
            roles[index] = role
    return tuple(roles)
