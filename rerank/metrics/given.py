"""A metric whose scores another program has computed."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.formats.scores import Key, Scores, keys_of, looked_up
from rerank.metrics.mean import MeanScore
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some, unknown
from rerank.runtime.files import PathLike, file_hash
from rerank.runtime.progress import log
from rerank.runtime.storage import storable


@storable("given-scores")
@dataclass(frozen=True, kw_only=True)
class GivenScores(MeanScore):
    """Scores that were computed beforehand. It takes no references."""

    file: str = ""
    column: str | None = None
    contents: str = ""
    """The file's hash, for the cache."""

    @classmethod
    def parse(cls, options: str, folder: Path) -> Self:
        """From what follows `scores:`, as in `FILE,column=NAME,scale=1,lower`."""
        given = cls()
        for key, equals, value in (part.partition("=") for part in options.split(",") if part):
            if key + equals == "lower":
                given = dataclasses.replace(given, sign=-1)
            elif not equals:
                given = given.reading(folder / key)
            elif key == "column":
                given = dataclasses.replace(given, column=value)
            elif key != "scale":
                raise RerankError(unknown("setting of scores", key, ["column", "scale"]))
            elif value.replace(".", "", 1).isdecimal() and float(value):
                given = dataclasses.replace(given, scale=float(value))
            else:
                raise RerankError(f"scale must be a positive number, not '{value}'")
        return given

    def reading(self, file: PathLike) -> Self:
        return dataclasses.replace(self, file=str(file), contents=file_hash(Path(file)))

    def column_in(self, path: PathLike | None) -> list[str]:
        """The column of the list at `path` that holds these scores, if one does."""
        files = (Path(self.file), Path(path or ""))
        is_same = all(file.is_file() for file in files) and files[0].samefile(files[1])
        return [self.column] if self.column and is_same else []

    def on(self, lists: NBestLists) -> Self:
        if not self.file:
            cause = "name the file of scores, as in scores:FILE or an experiment's metric_scores"
            raise RerankError(cause)
        columns = Scores.read(self.file, self.column, allow_gaps=True).of(lists)
        if len(columns) > 1:
            cause = f"it has several columns; choose one of {some(columns)} with column=NAME"
            raise RerankError(cause, self.file)
        values = self._in_rated_lists(next(iter(columns.values())), lists)
        if self.scale == MeanScore.scale and np.nanpercentile(np.abs(values), 90) > 3:
            log.warning(
                "%s: scores are shown times 100; scale=1 leaves them as they are", self.file
            )
        bound = dataclasses.replace(self)
        for key, value in zip(keys_of(lists), values.tolist(), strict=True):
            bound._known.setdefault(key, []).append(value)
        return bound

    def _in_rated_lists(self, values: Array, lists: NBestLists) -> Array:
        """With one candidate unrated, nobody knows what choosing it is worth, so all get NaN."""
        gaps = np.add.reduceat(np.isnan(values), lists.offsets[:-1], dtype=np.int64)
        if gaps.all():
            raise RerankError("no sentence has a score for each of its candidates", self.file)
        if unrated := np.count_nonzero(gaps):
            partly = np.count_nonzero(gaps % lists.sizes)
            log.warning(
                "%s: leaving out %s of %s as unrated%s",
                *(self.file, f"{unrated:,}", counted(len(lists), "sentence")),
                f" ({partly:,} only for some candidates)" if partly else "",
            )
        return np.where(np.repeat(gaps, lists.sizes), np.nan, values)

    def signature(self, references: References) -> str:
        return f"scores:{Path(self.file).name or 'given'}|mean|scale:{self.scale:g}"

    @cached_property
    def _known(self) -> dict[Key, list[float]]:
        """Raters may give two copies of a text different scores."""
        return {}

    def _values(self, lists: NBestLists, references: References) -> Array:
        known = self._known or self.on(lists)._known
        return np.array(looked_up(keys_of(lists), known, self.file))
