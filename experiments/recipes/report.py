"""What a recipe found."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from textwrap import fill
from typing import Any

from rerank.runtime.sheets import Column, Record, Sheet, Tabular, interval, p_value

Cell = float | int | str | tuple[float, float] | None


@dataclass(frozen=True)
class Table(Tabular):
    title: str
    rows: dict[str, dict[str, Cell]]
    """By system, and then by column."""

    def sheet(self) -> Sheet:
        names = dict.fromkeys(column for row in self.rows.values() for column in row)
        columns = (Column(name, partial(_cell, name)) for name in names)
        records = [{"system": name, **row} for name, row in self.rows.items()]
        return Sheet([Column.text("system", ""), *columns], records)

    def __str__(self) -> str:
        return f"{self.title}\n{self.sheet().text()}"


@dataclass(frozen=True)
class Report:
    recipe: str
    seeds: int
    tables: list[Table]
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def export(self, form: str) -> str:
        sheets = (replace(table.sheet(), notes=[table.title]) for table in self.tables)
        return "\n\n".join(sheet.export(form) for sheet in sheets)

    def _repr_html_(self) -> str:
        return "".join(replace(table.sheet(), notes=[table.title]).html() for table in self.tables)

    def __str__(self) -> str:
        return "\n\n".join([*map(str, self.tables), *(fill(note, 100) for note in self.notes)])


def _cell(column: str, row: Record) -> str:
    if (value := row.get(column)) is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, tuple):
        return interval(*value)
    if isinstance(value, int):
        return f"{value:,}"
    return (
        p_value(value) if column == "p" else format(value, "+z.2f" if "delta" in column else ".2f")
    )
