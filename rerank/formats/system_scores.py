"""Scores by system, as in the `.seg.score` files of WMT's metrics task."""

from dataclasses import dataclass

import numpy as np

from rerank.data.lists import NBestLists
from rerank.formats.common.numbers import is_value, number_or_gap
from rerank.formats.tables.reader import SYSTEM, system_feature
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some


@dataclass(frozen=True)
class SystemScores:
    """A line has a system's name and a score. Each system's lines follow the sentences."""

    file: str
    scores: dict[str, Array]
    """Under the feature that marks the system's candidates."""

    @classmethod
    def parse(cls, lines: list[str], file: str, allow_gaps: bool) -> "SystemScores | None":
        """None if the lines are of another kind."""
        rows = [(line, text.split()) for line, text in enumerate(lines, 1) if text.strip()]
        if not all(_is_named_score(fields) for _, fields in rows):
            return None
        scores: dict[str, list[float]] = {}
        for line, (name, text) in rows:
            value = number_or_gap(text, file, line, allow_gaps)
            scores.setdefault(system_feature(name), []).append(value)
        return cls(file, {name: np.array(values) for name, values in scores.items()})

    def of(self, lists: NBestLists) -> Array:
        """The scores of a pool's candidates. Systems that it lacks are ignored."""
        systems = [name for name in lists.all_names if name.startswith(f"{SYSTEM}[")]
        if not systems or (lists.sizes != len(systems)).any():
            cause = "it has scores by system, so the list must have one candidate from each system"
            raise RerankError(f"{cause}, as `rerank pool` gives", self.file)
        if absent := [name for name in systems if name not in self.scores]:
            raise RerankError(f"it has no scores for {some(absent)}", self.file)
        count = lists.part.rows // len(systems) if lists.part else len(lists)
        sentences = lists.sentence_numbers() + (lists.part.first_sentence if lists.part else 0)
        values = np.full(len(sentences), np.nan)
        for name in systems:
            if len(scores := self.scores[name]) != count:
                have, need = counted(len(scores), "score"), counted(count, "sentence")
                raise RerankError(f"it has {have} for {name}, but there are {need}", self.file)
            rows = lists.column(name) != 0
            values[rows] = scores[sentences[rows]]
        return values


def _is_named_score(fields: list[str]) -> bool:
    return len(fields) == 2 and not is_value(fields[0]) and is_value(fields[1])
