"""The mean of scores that people or another program gave the candidates."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import LabelSource, References
from rerank.metrics.mean import MeanScore
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, unknown
from rerank.runtime.progress import log
from rerank.runtime.storage import storable


@storable("mean-label")
@dataclass(frozen=True, kw_only=True)
class MeanLabel(MeanScore):
    """It reads the labels that come with the references, and none of their text."""

    labels: LabelSource = field(default_factory=LabelSource)

    @classmethod
    def parse(cls, options: str, folder: Path) -> Self:
        """From what follows `scores:`, as in `FILE,column=NAME,scale=1,lower`."""
        found = cls()
        for key, equals, value in (part.partition("=") for part in options.split(",") if part):
            if key + equals == "lower":
                found = replace(found, sign=-1)
            elif not equals:
                found = replace(found, labels=replace(found.labels, file=str(folder / key)))
            elif key == "column":
                found = replace(found, labels=replace(found.labels, column=value))
            elif key != "scale":
                raise RerankError(unknown("setting of scores", key, ["column", "scale"]))
            elif value.replace(".", "", 1).isdecimal() and float(value):
                found = replace(found, scale=float(value))
            else:
                raise RerankError(f"scale must be a positive number, not '{value}'")
        return found

    def signature(self, references: References) -> str:
        return f"scores:{Path(self.labels.file).name or 'given'}|mean|scale:{self.scale:g}"

    def warn_of_findings(self, lists: NBestLists, references: References) -> None:
        values = self._values(lists, references)
        if self.scale == MeanScore.scale and np.nanpercentile(np.abs(values), 90) > 3:
            log.warning("scores are shown times 100; scores:scale=1 leaves them as they are")

    def _values(self, lists: NBestLists, references: References) -> Array:
        if (labels := references.labels) is None:
            raise RerankError("the metric 'scores' needs a label for each candidate")
        if not np.array_equal(labels.offsets, lists.offsets):
            have, need = len(labels.values), counted(len(lists.hypotheses), "candidate")
            raise RerankError(f"the {counted(have, 'label')} are for other lists than these {need}")
        return labels.values
