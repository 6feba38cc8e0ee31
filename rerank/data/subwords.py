"""Undoing what a toolkit did to text: subwords, escapes, special tokens and the like."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import partial

from rerank.data.reasoning import without_reasoning
from rerank.data.text import Sentences, Vocabulary, split
from rerank.runtime.errors import RerankError, unknown

SPECIAL_TOKEN = re.compile(
    r"</?s>|<(?:pad|bos|eos|sos|sos/eos|blank|mask|(?:start|end)_of_turn|extra_id_[0-9]+)>|"
    r"<[|\uff5c][^|\uff5c<>\s]{1,40}[|\uff5c]>|\[(?:CLS|SEP|PAD|BOS|EOS|/?INST)\]|<(?:EOS|PAD|BOS)>"
)
# As NLLB, mBART, M2M-100, OPUS-MT and Google's multilingual systems write them.
LANGUAGE_TAG = re.compile(
    r"(?<![A-Za-z0-9_])(?:[a-z]{3}_[A-Z][a-z]{3}|\[[a-z]{2}_[A-Z]{2}\]|__[a-z]{2,3}(?:_\w{2,4})?__|"
    r">>[a-z]{2,3}(?:_\w{2,4})?<<|<2[a-z]{2,3}>)|^\s*[a-z]{2}_[A-Z]{2}(?![a-z])|\b[a-z]{2}_[A-Z]{2}\s*$"
)
# What a chat model puts around an answer: a label, a code fence, bold type or quotation marks.
_LABEL = r"(?:(?:sure|here)\b[^:\n]{0,80}|(?:\w+ )?(?:translation|transcript\w*|output|answer)):"
_WRAPPING = re.compile(
    rf"\s*(?:\**{_LABEL}\**\s*(.*?)|```(?:[a-z]*\n)?(.*?)```|\*\*([^*]*)\*\*|\"([^\"]*)\")\s*",
    re.IGNORECASE | re.DOTALL,
)

_SPACE_MARK = "\u2581"
_BPE = re.compile(r"@@(?: |$)")
_WORDPIECE = re.compile(r" ##(?=[^\s#])")
_LOOSE = re.compile(
    r" (?=[.,;:!?%)\]]+(?: |$)|['\u2019](?:s|re|ve|d|ll|m|t)\b|n['\u2019]t\b)|(?<=[(\[$]) |"
    r"(?<=\b[cdjlmnst]['\u2019]) |(?<=qu['\u2019]) ",
    re.IGNORECASE,
)
_QUOTATION = re.compile(r'(?<!\S)" (.*?) "(?!\w)')
# GPT-2's tokenisers show the bytes that do not print as the letters from U+0100 on.
_UNPRINTED = [*range(33), *range(127, 161), 173]
_BYTE_OF = {256 + place: byte for place, byte in enumerate(_UNPRINTED)}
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
    for mark, undo in _UNDO.items():
        # Judged on the whole text, since a line can lack the mark: some models put none first.
        sign = _SPACE_SIGNS.get(mark)
        if mark in marks and (
            sign is None
            or 2 * sum(sign in line for line in lines) > sum(" " in line for line in lines)
        ):
            lines = list(map(undo, lines))
    return lines


def unmarked(text: Sentences, marks: Collection[str]) -> Sentences:
    if not marks:
        return text
    if set(marks) == {"escapes"} and text.written is None:
        vocabulary = Vocabulary()
        ids = text.mapped(vocabulary.add(unmarked_lines(text.words, marks)))
        return Sentences(list(vocabulary), ids)
    return Sentences.as_written(unmarked_lines(text.exact_lines(), marks))


def _from_pieces(line: str) -> str:
    def decoded(match: re.Match[str]) -> str:
        return bytes.fromhex(re.sub("<0x|>", "", match[0])).decode(errors="replace")

    return " ".join(split(_BYTES.sub(decoded, "".join(split(line))).replace(_SPACE_MARK, " ")))


def _from_bytes(line: str) -> str:
    raw = "".join(split(line)).translate(_BYTE_OF).encode("latin-1", "replace")
    return " ".join(split(raw.decode(errors="replace")))


def _without(pattern: re.Pattern[str], line: str) -> str:
    """The spaces around a mark go with it. Any others stay, as a program's indentation must."""
    text, *rest = pattern.split(line)
    for part in rest:
        text, part = text.rstrip(" "), part.lstrip(" ")
        text += " " * bool(text[-1:].strip() and part[:1].strip()) + part
    return text


def unwrapped(line: str) -> str:
    for _ in range(3):
        line = "".join(match.groups("")).strip() if (match := _WRAPPING.fullmatch(line)) else line
    return line


def _detokenized(line: str) -> str:
    return _LOOSE.sub("", _QUOTATION.sub(r'"\1"', line.replace(" @-@ ", "-")))


_SPACE_SIGNS = {"sentencepiece": _SPACE_MARK, "byte-bpe": "\u0120"}
_UNDO: dict[str, Callable[[str], str]] = {
    "reasoning": without_reasoning,
    "special-tokens": partial(_without, SPECIAL_TOKEN),
    "language-tags": partial(_without, LANGUAGE_TAG),
    "wrapping": unwrapped,
    "sentencepiece": _from_pieces,
    "byte-bpe": _from_bytes,
    "wordpiece": partial(_WORDPIECE.sub, ""),
    "bpe": partial(_BPE.sub, ""),
    "escapes": partial(_ESCAPE.sub, lambda match: _ESCAPES[match[0]]),
    "tokenization": _detokenized,
    "decomposition": partial(unicodedata.normalize, "NFC"),
    "compatibility": partial(unicodedata.normalize, "NFKC"),
}
MARKS = tuple(_UNDO)
"""In the order that they are removed in."""
