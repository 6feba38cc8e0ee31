"""Undoing what a toolkit did to text: BPE, SentencePiece, and Moses' escapes."""

import re
from collections.abc import Collection, Iterable

from rerank.data.text import Sentences, Vocabulary, split
from rerank.runtime.errors import RerankError, unknown

MARKS = ("sentencepiece", "bpe", "escapes")

_SPACE_MARK = "\u2581"
_BPE = re.compile(r"@@(?: |$)")
_BYTES = re.compile(r"(?:<0x[0-9A-F]{2}>)+")
_ESCAPES = {
    "&amp;": "&",
    "&#124;": "|",
    "&bar;": "|",
    "&lt;": "<",
    "&gt;": ">",
    "&apos;": "'",
    "&quot;": '"',
    "&#91;": "[",
    "&bra;": "[",
    "&#93;": "]",
    "&ket;": "]",
}
_ESCAPE = re.compile("|".join(_ESCAPES))


def check_marks(marks: Collection[str]) -> tuple[str, ...]:
    """`marks`, which commas may separate, in the order that they are removed in."""
    given = [marks] if isinstance(marks, str) else marks
    marks = [mark for text in given for mark in text.split(",") if mark]
    if strange := [mark for mark in marks if mark not in MARKS]:
        raise RerankError(unknown("kind of mark", strange[0], MARKS))
    return tuple(mark for mark in MARKS if mark in marks)


def unmarked_lines(lines: Iterable[str], marks: Collection[str]) -> list[str]:
    """Text that has none of the marks stays as it is."""
    lines = list(lines)
    # Judged on the whole text, since a line can lack the mark: some models put none first.
    if "sentencepiece" in marks and 2 * sum(_SPACE_MARK in line for line in lines) > sum(
        " " in line for line in lines
    ):
        lines = list(map(_from_pieces, lines))
    if "bpe" in marks:
        lines = [_BPE.sub("", line) for line in lines]
    if "escapes" in marks:
        lines = [_ESCAPE.sub(lambda match: _ESCAPES[match[0]], line) for line in lines]
    return lines


def unmarked(text: Sentences, marks: Collection[str]) -> Sentences:
    if not marks:
        return text
    if set(marks) == {"escapes"}:
        vocabulary = Vocabulary()
        ids = text.mapped(vocabulary.add(unmarked_lines(text.words, marks)))
        return Sentences(list(vocabulary), ids)
    return Sentences.from_lines(unmarked_lines(text.lines(), marks))


def _from_pieces(line: str) -> str:
    def decoded(match: re.Match[str]) -> str:
        return bytes.fromhex(re.sub("<0x|>", "", match[0])).decode(errors="replace")

    return " ".join(split(_BYTES.sub(decoded, "".join(split(line))).replace(_SPACE_MARK, " ")))
