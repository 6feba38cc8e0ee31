"""Splitting many lines into numbered words at once."""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.hashing import BASE, intern, new_table, with_room
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.ragged import Ragged

_NEWLINE, _SPACE = b"\n "
# Few enough for their bytes to stay in the processor's cache.
_LINES_AT_ONCE = 4096


class _Output(NamedTuple):
    ids: Array
    offsets: Array
    spans: Array
    """Where each new word is spelt."""


def split_lines(lines: Iterable[str]) -> tuple[list[str], Ragged]:
    """The words in order of appearance, and each line's ids.

    As in `text.split`, only ASCII space divides words. They are told apart by a 64-bit hash.
    """
    table, words, lines = new_table(1 << 13), list[str](), iter(lines)
    parts = [Ragged.from_rows([], np.int32)]
    while batch := list(islice(lines, _LINES_AT_ONCE)):
        text = _joined(batch)
        most, place = len(text) // 2, (0, 0, 0)
        offsets, spans = np.empty(len(text) + 1, np.int64), np.empty((most, 2), np.int64)
        out = _Output(np.empty(most, np.int32), offsets, spans)
        offsets[0] = 0
        while place[0] < len(text):
            table = with_room(table, 2 * len(words))
            place, new = _split(np.frombuffer(text, np.uint8), place, len(words), table, out)
            words += [text[a:b].decode(errors="surrogatepass") for a, b in spans[:new].tolist()]
        parts.append(Ragged(out.ids[: place[2]].copy(), offsets[: place[1] + 1].copy()))
    return words, Ragged.concatenate(parts)


def _joined(lines: list[str]) -> bytes:
    text = "\n".join([*lines, ""]).encode(errors="surrogatepass")
    if np.count_nonzero(np.frombuffer(text, np.uint8) == _NEWLINE) == len(lines):
        return text
    return _joined([line.replace("\n", " ") for line in lines])


@kernel
def _split(
    text: Array, place: tuple[int, int, int], known: int, table: Array, out: _Output
) -> tuple[tuple[int, int, int], int]:
    """Go on until the text ends or the table is half full. Returns the place and the new words."""
    (position, lines, tokens), words = place, known
    while position < len(text) and 2 * words < len(table):
        start, key = position, 1
        byte = wide(text[np.uint64(position)])
        while not is_space(byte):
            key, position = (key ^ byte) * BASE + 1, position + 1
            byte = wide(text[np.uint64(position)])
        if position > start:
            out.ids[tokens] = word = intern(table, key or 1, words)
            tokens += 1
            if word == words:
                out.spans[word - known, 0], out.spans[word - known, 1] = start, position
                words += 1
        if byte == _NEWLINE:
            lines += 1
            out.offsets[lines] = tokens
        position += 1
    return (position, lines, tokens), words - known


@helper
def is_space(byte: int) -> bool:
    return byte <= _SPACE and (byte == _SPACE or 9 <= byte <= 13)
