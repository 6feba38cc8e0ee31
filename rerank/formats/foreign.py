"""Files that are neither lists nor text, which would otherwise be scored as if they were."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rerank.formats.common.numbers import looks_numeric

_TIME = r"[0-9]+\.[0-9]+"


class _Kind(NamedTuple):
    called: str
    line: str
    """A pattern for the start of a line that gives it away."""
    share: float = 0.5
    """More than this share of the lines must have it."""
    fewest: int = 1


_KINDS = [
    _Kind("a treebank in CoNLL's format", r"[0-9]+(?:[-.][0-9]+)?\t\S+(?:\t[^\t]+){8}$"),
    _Kind("a treebank of bracketed trees", r"\( ?\(?(?:ROOT|TOP|S) ?\(.*\)\)\s*$"),
    _Kind(
        "a CTM file of timed words", rf"\S+\s+[AB0-9]\s+{_TIME}\s+{_TIME}\s+\S+(?:\s+[0-9.]+)?\s*$"
    ),
    _Kind("an STM file of timed segments", rf"\S+\s+[AB0-9]\s+\S+\s+{_TIME}\s+{_TIME}\s"),
    _Kind("subtitles with time stamps", r"\[?[0-9:]+[.,][0-9]+s? --?> [0-9:]+", 0.15),
    _Kind("Python's printed bytes, as in b'...'", r"""b(?:'.*'|".*")\s*$"""),
    _Kind("word alignments", r"(?:[0-9]+[-p?][0-9]+ +)+[0-9]+[-p?][0-9]+\s*$", fewest=2),
    _Kind(
        "YAML, or lines with labels",
        r"(?i)\s*(?:-\s+)?(?:id|src|source|ref|reference|text|target|hyp|hypothesis)\s*:\s",
        fewest=3,
    ),
]
_RULE = re.compile(r"\|?(?: ?:?-{2,}:? ?\|)+(?: ?:?-{2,}:?)?\s*")
_BETWEEN_NUMBERS = re.compile(r"[\s;]+|,(?=[- ])|(?<=\.[0-9]),|(?<=[0-9]{2}),(?=[0-9]+\.)")
_STARTS = {
    "%PDF-": "a PDF document",
    "{\\rtf": "an RTF document",
    "version https://git-lfs": "a pointer of Git LFS, and not the file itself",
}


def foreign_kind(sample: Sequence[str]) -> str | None:
    """What a file with these first lines is, if it is one of them. None of the lines is blank."""
    for start, called in _STARTS.items():
        if sample[0].startswith(start):
            return called
    if any(_RULE.fullmatch(line) for line in sample[1:2]):
        return "a Markdown table"
    lines = [line[:10_000] for line in sample[:100]]
    for kind in _KINDS:
        count = sum(map(bool, map(re.compile(kind.line).match, lines)))
        if count > kind.share * len(lines) and count >= kind.fewest:
            return kind.called
    return None


def are_numbers(sample: Sequence[str]) -> bool:
    """Lines of whole numbers that differ in length may be words that a vocabulary has numbered."""
    # The first field alone rules out most lines of prose.
    lines = (line.strip() for line in sample)
    starts = (line for line in lines if looks_numeric(_BETWEEN_NUMBERS.split(line, 1)[0]))
    numeric = [row for row in map(_BETWEEN_NUMBERS.split, starts) if all(map(looks_numeric, row))]
    are_words = len(set(map(len, numeric))) > 1 and all(
        word.isdigit() for row in numeric for word in row
    )
    return len(numeric) >= max(0.75 * len(sample), 2) and not are_words
