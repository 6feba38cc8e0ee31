"""Scores that another program gave the hypotheses of a list."""

from dataclasses import dataclass

import numpy as np

from rerank.data.lists import NBestLists, Part
from rerank.formats.common.number_lines import NumberLines, are_number_lines
from rerank.formats.reader import read_lists
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.files import PathLike, display_name, read_lines, starts_with
from rerank.runtime.storage import is_stored

Key = tuple[int, str]


@dataclass(frozen=True)
class Scores:
    """Numbers in the lists' order, or a list of their own, which is joined on sentence and text."""

    numbers: NumberLines
    rows: dict[Key, int] | None = None

    @classmethod
    def read(cls, path: PathLike, column: str | None = None) -> "Scores":
        file, rows = display_name(path), None
        is_text = not (is_stored(path) or starts_with(path, b"PAR1"))
        if is_text and are_number_lines(lines := read_lines(path)):
            columns = NumberLines.parse(lines, file).columns
        else:
            fields = {"features": [column]} if column else {}
            lists = read_lists(path, fields=fields, allow_missing=True)
            columns = {name: lists.column(name) for name in lists.names}
            if not columns and lists.scores is None:
                raise RerankError("it holds hypotheses, but no scores to take", file)
            columns = columns or {"": lists.totals()}
            rows = {key: row for row, key in reversed(list(enumerate(keys_of(lists))))}
        return cls(NumberLines(file, columns), rows).only(column)

    def only(self, column: str | None) -> "Scores":
        """With that column alone, if one is named."""
        file, columns = self.numbers.file, self.numbers.columns
        if column is not None and column not in columns:
            raise RerankError(unknown("column", column, columns), file)
        return Scores(NumberLines(file, {column: columns[column]}), self.rows) if column else self

    def of(self, lists: NBestLists) -> dict[str, Array]:
        """The columns for `lists`, which may be a batch."""
        size = len(lists.hypotheses)
        part = lists.part or Part("", 0, 0, size)
        if self.rows is None:
            self.numbers.check(part.rows, lists.in_file_order)
            rows = np.arange(part.first_row, part.first_row + size)
        else:
            try:
                rows = np.array([self.rows[key] for key in keys_of(lists, part.first_sentence)])
            except KeyError as error:
                raise unscored(error.args[0], self.numbers.file) from None
        return {name: values[rows] for name, values in self.numbers.columns.items()}


def keys_of(lists: NBestLists, first: int = 0) -> list[Key]:
    return list(
        zip((first + lists.sentence_numbers()).tolist(), lists.hypotheses.lines(), strict=True)
    )


def unscored(key: Key, file: str) -> RerankError:
    return RerankError(f"it has no score for {key[1][:80]!r} in sentence {key[0]}", file)
