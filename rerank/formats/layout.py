"""Telling from a line of a `|||` list which field is which, and who wrote it."""

import re
from dataclasses import dataclass
from itertools import islice

from rerank.errors import RerankError, unknown

FORMATS = ("moses", "cdec", "joshua")

# What a field after the hypothesis holds.
FEATURES = 0
TOTAL = 1
ALIGNMENT = 2
IGNORED = 3

_SAMPLE_LINES = 500
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?:nan|inf|infinity)", re.I)
_LINKS = re.compile(r"\d+-\d+(?: +\d+-\d+)*")
_SEPARATOR = re.compile(r"(?:(?<=\s)|^)\|\|\|(?=\s|$)")


@dataclass(frozen=True)
class Layout:
    format: str
    roles: tuple[int, ...]
    """The role of each field after the hypothesis."""
    spaced: bool
    """Whether separators stand between spaces, so that `a|||b` is a word."""


def check_format(name: str | None) -> None:
    if name is not None and name not in FORMATS:
        raise RerankError(unknown("list format", name, FORMATS))


def detect_layout(lines: list[str], file: str, first_line: int) -> Layout:
    """The layout of the first of `lines`; the others settle what it leaves empty."""
    sample = list(islice(filter(str.strip, lines), _SAMPLE_LINES))
    spaced = not all(any("|||" in field for field in _fields(line)) for line in sample)
    rows = [_fields(line if spaced else line.replace("|||", " ||| ")) for line in sample]
    number = first_line + next(index for index, line in enumerate(lines) if line.strip())
    if not rows[0]:
        cause = "not an n-best list: expected 'id ||| hypothesis ||| features ||| total'"
        raise RerankError(cause, file, number)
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
    if features and features[0].endswith(("=", ":")):
        return Layout("moses", roles, spaced)
    return Layout("cdec" if features and "=" in features[0] else "joshua", roles, spaced)


def _fields(line: str) -> list[str]:
    _, separator, rest = line.partition("|||")
    return [field.strip() for field in _SEPARATOR.split(rest)] if separator else []


def _roles(fields: list[str]) -> tuple[int, ...]:
    roles = [IGNORED] * len(fields)
    for index, field in enumerate(fields):
        if _LINKS.fullmatch(field):
            role = ALIGNMENT
        elif _NUMBER.fullmatch(field):
            # One number before another is a lone unnamed feature. One after the total is cdec's
            # BLEU against the reference, which must never become a feature.
            lone = index == 0 and len(fields) > 1 and _NUMBER.fullmatch(fields[1])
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
