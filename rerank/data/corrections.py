"""An annotator's edits to a sentence, as references for error correction give them."""

from collections.abc import Sequence
from dataclasses import dataclass

from rerank.runtime.storage import storable


@storable("gold-edit")
@dataclass(frozen=True)
class Edit:
    """The source's tokens from `start` up to `end` are to be replaced."""

    start: int
    end: int
    replacements: tuple[str, ...]
    """Any one of them is right. An empty one deletes."""


@storable("correction")
@dataclass(frozen=True)
class Correction:
    source: str
    edits: tuple[Edit, ...]
    """In the order of their spans. They may overlap."""


Corrections = Sequence[Sequence[Correction | None]]
"""For each annotator, one for every sentence; None where that annotator is absent."""


def sources_of(corrections: Corrections) -> list[str]:
    return [next((c.source for c in row if c), "") for row in zip(*corrections, strict=True)]
