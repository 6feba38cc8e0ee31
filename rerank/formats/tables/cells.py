"""A table's cells as texts, ids and numbers."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from rerank.data.sparse import Sparse
from rerank.formats.common.json_lines import json_number, parse_json
from rerank.formats.common.numbers import (
    finite_number,
    is_gap,
    is_nothing,
    looks_numeric,
    with_decimal_points,
)
from rerank.formats.tables.table import Table
from rerank.runtime.arrays import Array
from rerank.runtime.errors import counted
from rerank.runtime.progress import log

_TRUTHS = {"true": "1", "false": "0"}


def texts(table: Table, name: str, warn: bool = False) -> list[str]:
    """A null is an empty text: it is what pandas makes of one."""
    cells = table.columns[name]
    if warn and None in cells:
        cause = f"no '{name}', so it counts as empty ({counted(cells.count(None), 'row')} in all)"
        log.warning("%s", table.error(cause, cells.index(None)))
    for row, cell in enumerate(cells):
        if not isinstance(cell, str | None):
            raise table.error(f"'{name}' should be text, but is {cell!r:.60}", row)
    return [cell or "" for cell in cells]


def labels(table: Table, name: str) -> list[str]:
    found = []
    for row, cell in enumerate(table.columns[name]):
        if not isinstance(cell, str | int | float) or not (label := str(cell).strip()):
            raise table.error(f"this row has no '{name}'", row)
        # Spreadsheets and pandas turn 3 into 3.0.
        whole = label[-1] == "0" and re.fullmatch(r"([0-9]+)[.,]0+", label)
        found.append(whole[1] if whole else label)
    return found


def is_numeric(cells: Sequence[Any]) -> bool:
    """Whether most of what a column holds is numbers, so that anything else in it is a fault."""
    step = len(cells) // 1000 + 1
    held = [cell for cell in cells[::step] if not _is_nothing(cell)]
    held = held or [cell for cell in cells if not _is_nothing(cell)]
    return bool(held) and 2 * sum(map(_is_number, held)) >= len(held)


def has_gaps(cells: Sequence[Any]) -> bool:
    return any(map(_is_gap, cells))


def numbers(table: Table, names: Sequence[str], allow_gaps: bool = False) -> dict[str, Array]:
    """The columns `names`, which must be finite numbers throughout, or NaN for any gaps."""
    written = {
        name: [cell if isinstance(cell, str) else "" for cell in table.columns[name]]
        for name in names
    }
    pointed = with_decimal_points(written, table.lines, table.file, table.decimal_commas)
    return {name: _column(table, name, pointed[name], allow_gaps) for name in names}


def _column(table: Table, name: str, pointed: Sequence[str], allow_gaps: bool) -> Array:
    cells = table.columns[name]
    # Most columns convert whole. Python also reads 1_000, which no table means as a number.
    with suppress(ValueError, TypeError, OverflowError):
        whole = np.array(list(map(float, pointed if all(pointed) else cells)))
        if (np.abs(whole) < 1e300).all() and "_" not in "".join(pointed):
            return whole
    values = []
    for row, (cell, text) in enumerate(zip(cells, pointed, strict=True)):
        if allow_gaps and _is_gap(cell):
            values.append(math.nan)
        elif _is_nothing(cell):
            raise table.error(f"this row has no '{name}', as others have", row)
        elif text:
            text = _TRUTHS.get(text.strip().lower(), text)
            values.append(finite_number(text, table.file, table.lines[row]))
        else:
            values.append(_finite(table, row, name, cell))
    return np.array(values)


def named_numbers(table: Table, name: str) -> Sparse:
    """A column of objects, or of their JSON. An absent key is 0, and a list is several features."""
    rows = []
    for row, cell in enumerate(table.columns[name]):
        if isinstance(cell, str):
            cell = parse_json(cell.strip() or "{}", table.file, table.lines[row])
        if isinstance(cell, list):
            cell = {"feature": cell}
        if not isinstance(cell, Mapping | None):
            raise table.error(f"'{name}' should be named numbers, but is {cell!r:.60}", row)
        flat: dict[str, Any] = {}
        for key, value in (cell or {}).items():
            if isinstance(value, list):
                flat |= {f"{key}[{place}]": item for place, item in enumerate(value)}
            elif value is not None:
                flat[key] = value
        rows.append({key: _finite(table, row, key, value) for key, value in flat.items()})
    return Sparse.from_dicts(rows)


def _finite(table: Table, row: int, name: str, cell: Any) -> float:
    value = json_number(float(cell) if isinstance(cell, Decimal) else cell)
    if not math.isfinite(value):
        raise table.error(f"'{name}' should be a finite number, but is {cell!r:.60}", row)
    return value


def _is_nothing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and is_nothing(cell))


def _is_gap(cell: Any) -> bool:
    return is_gap(cell) if isinstance(cell, str) else cell is None or cell != cell


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return looks_numeric(cell) or cell.strip().lower() in _TRUTHS
    return isinstance(cell, int | float | Decimal)
