"""Named columns with the line of each row: what CSV, JSON lines, Parquet and frames all become."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rerank.formats.common.numbering import Numbering
from rerank.formats.common.options import KEYED
from rerank.formats.tables.arrow import ArrowColumn
from rerank.runtime import limits
from rerank.runtime.errors import RerankError, counted, some

VERBATIM = "verbatim"
"""A column that says that the texts are meant exactly, with any tags or decomposed accents."""
AS_WRITTEN = "tel qu'écrit"
"""Its value. The composed accent keeps a file with only decomposed ones from being composed."""
_MOST_COLUMNS = limits.DENSE_FEATURES + 100


@dataclass(frozen=True)
class Table:
    file: str
    format: str
    columns: dict[str, Sequence[Any]]
    lines: list[int]
    header_line: int | None = None
    decimal_commas: bool = False
    """Whether its separator suggests them."""
    fields: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The roles that the format fixes, whatever the columns' names suggest."""
    numbering: Numbering = field(default_factory=Numbering)
    in_memory: bool = False

    @property
    def is_verbatim(self) -> bool:
        return self.in_memory or self.columns.get(VERBATIM, [0])[0] == AS_WRITTEN

    @classmethod
    def from_records(cls, records: Iterable[tuple[int, Any]], file: str, format: str) -> "Table":
        """A record is a mapping, or just a sentence's candidates."""
        columns: dict[str, list[Any]] = {}
        lines: list[int] = []
        for line, record in records:
            if isinstance(record, list | tuple):
                record = {"hypotheses": list(record)}
            if not isinstance(record, Mapping):
                cause = f"expected named fields or a list of candidates, found {record!r:.60}"
                raise RerankError(cause, file, line)
            for name, value in record.items():
                column = columns.setdefault(str(name), [])
                if len(column) != len(lines):
                    column[len(lines) :] = [None] * (len(lines) - len(column))
                column.append(value)
            check_column_count(len(columns), file, line)
            lines.append(line)
        for column in columns.values():
            column += [None] * (len(lines) - len(column))
        return cls(file, format, dict(columns), lines, lines[0] if lines else None)

    @classmethod
    def from_arrow(cls, table: Any, file: str, format: str) -> "Table":
        """Rows are counted from 1 in place of lines."""
        check_names(table.column_names, file, None)
        columns = dict[str, Sequence[Any]](
            zip(table.column_names, map(ArrowColumn, table.columns), strict=True)
        )
        return cls(file, format, columns, list(range(1, table.num_rows + 1)))

    @classmethod
    def from_frame(cls, frame: Any) -> "Table":
        if any(name is not None for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        names = check_names(list(map(str, frame.columns)), "<frame>", None)
        columns: dict[str, Sequence[Any]] = {}
        for name, (_, series) in zip(names, frame.items(), strict=True):
            columns[name] = [
                None if is_null else value.tolist() if hasattr(value, "tolist") else value
                for value, is_null in zip(series.tolist(), series.isna().tolist(), strict=True)
            ]
        return cls("<frame>", "jsonl", columns, list(range(1, len(frame) + 1)))

    def error(self, cause: str, row: int | None = None) -> RerankError:
        return RerankError(cause, self.file, self.header_line if row is None else self.lines[row])

    def notes_on(self, roles: Mapping[str, Sequence[str]]) -> list[str]:
        """Which field is taken for what, where the file has fields of its own."""
        if self.format in (*KEYED, "sgml", "espnet"):
            return []
        column = "column " * (self.format == "columns")
        return [f"the {role} is in {column}{some(names)}" for role, names in roles.items() if names]

    def take(self, rows: list[int]) -> "Table":
        columns = {name: [column[row] for row in rows] for name, column in self.columns.items()}
        return replace(self, columns=dict(columns), lines=[self.lines[row] for row in rows])

    def with_columns(self, columns: Mapping[str, Sequence[Any]]) -> "Table":
        return replace(self, columns={**self.columns, **columns})

    def exploded(self, name: str, whole: Iterable[str]) -> tuple["Table", list[int]]:
        """A row for each item of the lists in column `name`, and the row that each came from.

        Lists of numbers are split alike. Columns in `whole` and all others are repeated.
        """
        items = [cell if isinstance(cell, list) else [cell] for cell in self.columns[name]]
        items = [[] if row_items == [None] else row_items for row_items in items]
        rows = [row for row, row_items in enumerate(items) for _ in row_items]
        table, unsplit = self.take(rows), {*whole, name}
        table.columns[name] = [item for row_items in items for item in row_items]
        for other, cells in self.columns.items():
            lists = [
                (cell, row_items) for cell, row_items in zip(cells, items, strict=True) if row_items
            ]
            if other in unsplit or not any(isinstance(cell, list) for cell, _ in lists):
                continue
            fits = [
                isinstance(cell, list) and len(cell) == len(row_items) for cell, row_items in lists
            ]
            if all(fits):
                table.columns[other] = [item for cell, _ in lists for item in cell]
            elif 2 * sum(fits) >= len(fits) or "score" in other.lower():
                row = [row for row, row_items in enumerate(items) if row_items][fits.index(False)]
                need = counted(len(items[row]), "candidate")
                raise self.error(f"'{other}' does not have a value for each of {need}", row)
        return table, rows


def check_names(names: list[str], file: str, line: int | None) -> list[str]:
    check_column_count(len(names), file, line)
    if len(set(names)) < len(names):
        twice = next(name for index, name in enumerate(names) if name in names[:index])
        raise RerankError(f"two columns are named '{twice}'", file, line)
    return names


def check_column_count(count: int, file: str, line: int | None) -> None:
    if count > _MOST_COLUMNS:
        cause = f"more than {limits.DENSE_FEATURES:,} feature columns"
        raise RerankError(f"{cause}; put sparse ones in an object named 'features'", file, line)
