"""A metric whose scores another program has computed."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.formats.scores import Key, Scores, keys_of, unscored
from rerank.metrics.mean import MeanScore
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, some, unknown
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

    def on(self, lists: NBestLists) -> Self:

        if not self.file:
            cause = "name the file of scores, as in scores:FILE or an experiment's metric_scores"
            raise RerankError(cause)
        columns = Scores.read(self.file, self.column).of(lists)
        if len(columns) > 1:
            raise RerankError(f"choose one of {some(columns)} with column=NAME", self.file)
        (values,) = columns.values()
        if self.scale == MeanScore.scale and np.median(np.abs(values)) > 3:
            log.warning(
                "%s: scores are shown times 100; scale=1 leaves them as they are", self.file
            )
        bound = dataclasses.replace(self)
        bound._known.update(zip(keys_of(lists), values.tolist(), strict=True))
        return bound

    def signature(self, references: References) -> str:
        return f"scores:{Path(self.file).name or 'given'}|mean|scale:{self.scale:g}"

    @cached_property
    def _known(self) -> dict[Key, float]:
        return {}

    def _values(self, lists: NBestLists, references: References) -> Array:
        known = self._known or self.on(lists)._known
        try:
            return np.array([known[key] for key in keys_of(lists)])
        except KeyError as error:
            raise unscored(error.args[0], self.file) from None
