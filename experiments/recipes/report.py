"""What a recipe found."""

from dataclasses import asdict, dataclass
from typing import Any

from rerank.errors import counted
from rerank.experiments.tables import interval, p_value, table

Cell = float | int | tuple[float, float] | None


@dataclass(frozen=True)
class Table:
    title: str
    rows: dict[str, dict[str, Cell]]
    """By system, and then by column."""

    def __str__(self) -> str:
        columns = list(dict.fromkeys(column for row in self.rows.values() for column in row))
        lines = [
            [name, *(_cell(column, row.get(column)) for column in columns)]
            for name, row in self.rows.items()
        ]
        return f"{self.title}\n{table(['', *columns], [lines])}"


@dataclass(frozen=True)
class Report:
    recipe: str
    seeds: int
    tables: list[Table]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        note = f"Test scores, from {counted(self.seeds, 'tuning run')} of each decoder."
        if self.seeds == 1:
            note += " The intervals leave out tuner noise; --seeds adds it."
        return "\n\n".join([*map(str, self.tables), note])


def _cell(column: str, value: Cell) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple):
        return interval(*value)
    if isinstance(value, int):
        return f"{value:,}"
    return (
        p_value(value) if column == "p" else format(value, "+z.2f" if "delta" in column else ".2f")
    )
