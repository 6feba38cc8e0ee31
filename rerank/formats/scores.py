"""Scores that another program, or a rater, gave the hypotheses of a list."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rerank.data.lists import NBestLists, Part
from rerank.formats.common.number_lines import NumberLines, are_number_lines
from rerank.formats.reader import read_lists
from rerank.formats.system_scores import SystemScores
from rerank.formats.tables.reader import SYSTEM
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.files import PathLike, display_name, read_lines, starts_with
from rerank.runtime.storage import is_stored

Key = tuple[int, str]


@dataclass(frozen=True)
class Scores:
    """Numbers in the lists' order, scores by system, or a list that is joined on sentence and text.

    Where a sentence has one text several times, the copies take their scores in order.
    """

    numbers: NumberLines
    rows: dict[Key, list[int]] | None = None
    by_system: SystemScores | None = None
    rated: dict[str, int] | None = None
    """If gaps are allowed in a list: the id and the number of each sentence that has a score."""

    @classmethod
    def read(cls, path: PathLike, column: str | None = None, allow_gaps: bool = False) -> "Scores":
        """With `allow_gaps`, what has no rating gets NaN."""
        file = display_name(path)
        if not (is_stored(path) or starts_with(path, b"PAR1")):
            if are_number_lines(lines := read_lines(path)):
                return cls(NumberLines.parse(lines, file, allow_gaps)).only(column)
            if by_system := SystemScores.parse(lines, file, allow_gaps):
                return cls(NumberLines(file, {"": np.empty(0)}), by_system=by_system).only(column)
        fields = {"features": [column]} if column else {}
        lists = read_lists(path, fields=fields, allow_missing=True, allow_gaps=allow_gaps)
        names = [name for name in lists.names if not allow_gaps or f"{SYSTEM}[" not in name]
        if not names and lists.scores is None:
            raise RerankError("it holds hypotheses, but no scores to take", file)
        columns = {name: lists.column(name) for name in names} or {"": lists.totals()}
        rows: dict[Key, list[int]] = {}
        for row, key in enumerate(keys_of(lists)):
            rows.setdefault(key, []).append(row)
        scores = cls(NumberLines(file, columns), rows).only(column)
        if not allow_gaps:
            return scores
        is_rated = ~np.isnan(list(scores.numbers.columns.values())).all(axis=0)
        ids, rated = _ids(lists), np.unique(lists.sentence_numbers()[is_rated]).tolist()
        return replace(scores, rated={ids[sentence]: sentence for sentence in rated})

    def only(self, column: str | None) -> "Scores":
        """With that column alone, if one is named."""
        file, columns = self.numbers.file, self.numbers.columns
        if column is not None and column not in columns:
            raise RerankError(unknown("column", column, columns), file)
        return (
            replace(self, numbers=NumberLines(file, {column: columns[column]})) if column else self
        )

    def of(self, lists: NBestLists) -> dict[str, Array]:
        """The columns for `lists`, which may be a batch."""
        if self.by_system:
            return {"": self.by_system.of(lists)}
        size = len(lists.hypotheses)
        part = lists.part or Part("", 0, 0, size)
        if self.rows is None:
            self.numbers.check(part.rows, lists.in_file_order)
            rows = np.arange(part.first_row, part.first_row + size)
        else:
            rows = self._joined(keys_of(lists, part.first_sentence), _ids(lists), self.rows)
        columns = self.numbers.columns.items()
        return {name: np.where(rows < 0, np.nan, values[rows]) for name, values in columns}

    def _joined(self, keys: list[Key], ids: list[str], rows: dict[Key, list[int]]) -> Array:
        """The row of each key, or -1 in a sentence that nobody rated."""
        rated = None if self.rated is None else set(self.rated.values())
        if self.rated is not None:
            # A file that skips sentences numbers them otherwise, and only its ids still agree.
            by_id = [(self.rated.get(ids[sentence], -1), text) for sentence, text in keys]
            keys = max(keys, by_id, key=lambda tried: sum(key in rows for key in tried))
        found, seen = [], Counter[Key]()
        for key in keys:
            if rated is not None and key[0] not in rated:
                found.append(-1)
            elif key in rows:
                found.append(rows[key][min(seen[key], len(rows[key]) - 1)])
                seen[key] += 1
            else:
                raise unscored(key, self.numbers.file)
        return np.array(found)


def keys_of(lists: NBestLists, first: int = 0) -> list[Key]:
    return list(
        zip((first + lists.sentence_numbers()).tolist(), lists.hypotheses.lines(), strict=True)
    )


def unscored(key: Key, file: str) -> RerankError:
    return RerankError(f"it has no score for {key[1][:80]!r} in sentence {key[0]}", file)


def _ids(lists: NBestLists) -> list[str]:
    return list(lists.ids or map(str, range(len(lists))))
