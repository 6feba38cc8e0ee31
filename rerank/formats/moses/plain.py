"""Splitting a small block without the kernel, if its lines hold only features and a total.

Anything else, and every fault, is left to the kernel, which alone knows how to describe it.
"""

import math
import re
from collections.abc import Sequence
from typing import cast

import numpy as np

from rerank.data.links import LINK, PHRASE_PAIR
from rerank.formats.moses import scanner
from rerank.formats.moses.layout import FEATURES, IGNORED, TOTAL
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged

# With 15 digits at most, `float` and the scanner give the same bits.
_SHORT_NUMBER = re.compile(rb"[-+]?(?=[0-9.]{1,15}$)(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
_ID = re.compile(rb"[0-9]{1,9}")

Value = tuple[int, int, float]


class _Spellings(dict[bytes, int]):
    def __missing__(self, spelling: bytes) -> int:
        self[spelling] = len(self)
        return len(self) - 1


class _IrregularError(Exception):
    pass


def scan_plainly(text: bytes, first_line: int, roles: Sequence[int]) -> scanner.Scanned | None:
    """What the kernel would find in `text`, or None."""
    if not set(roles) <= {FEATURES, TOTAL, IGNORED}:
        return None
    try:
        return _scan(text, first_line, roles)
    except _IrregularError:
        return None


def _scan(text: bytes, first_line: int, roles: Sequence[int]) -> scanner.Scanned:
    spellings, fields_seen, values = _Spellings(), _Spellings(), list[list[Value]]()
    numbers, sentences, totals, tokens, field_rows = [], [], [], [], []
    for number, line in enumerate(text.split(b"\n"), first_line):
        if not line.strip():
            continue
        fields = (line + b" ").replace(b" ||| ", b" \n ").split(b"\n")
        if not len(fields) - 1 == line.count(b"|||") == len(roles) + 1:
            raise _IrregularError
        if not _ID.fullmatch(fields[0].rstrip(b" ")):
            raise _IrregularError
        numbers.append(number)
        sentences.append(int(fields[0]))
        tokens.append(list(map(spellings.__getitem__, fields[1].split())))
        totals.append(_number(fields[2 + roles.index(TOTAL)].strip()) if TOTAL in roles else 0.0)
        features = fields[2 + roles.index(FEATURES)] if FEATURES in roles else b""
        field_rows.append(fields_seen[features])
        if len(values) < len(fields_seen):
            values.append(_values(features, spellings))
    nothing = np.zeros(len(numbers), np.int64)
    return scanner.Scanned(
        np.array(numbers, np.int64),
        np.array(sentences, np.int64),
        np.array(totals, np.float64),
        [spelling.decode() for spelling in spellings],
        Ragged.from_rows(tokens, np.int32),
        Ragged.from_rows(values, scanner.VALUE).take(field_rows),
        *(Ragged.from_lengths(np.empty(0, kind), nothing) for kind in (LINK, PHRASE_PAIR)),
    )


def _values(field: bytes, spellings: _Spellings) -> list[Value]:
    label, place, found = scanner.UNNAMED, 0, []
    for piece in field.split():
        name, _, number = (piece[:-1], b"", b"") if piece.endswith(b":") else piece.rpartition(b"=")
        if name:
            if label != scanner.UNNAMED and place == 0:
                raise _IrregularError
            label, place = spellings[name], 0
        if number or not name:
            found.append((label, place, _number(number if name else piece)))
            place += 1
    if label != scanner.UNNAMED and place == 0:
        raise _IrregularError
    return found


def _number(text: bytes) -> float:
    if _SHORT_NUMBER.fullmatch(text):
        return float(text)
    if len(text) > 40:
        raise _IrregularError
    with np.errstate(over="ignore"):
        number = scanner.read_number(cast(Array, text + b"\n\n"), 0, len(text))
    if not math.isfinite(number):
        raise _IrregularError
    return number
