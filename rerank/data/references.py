"""References and labels. Only metrics read them, and features only in `rerank diagnose`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerank.data.corrections import Corrections
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable


@storable("label-source")
@dataclass(frozen=True)
class LabelSource:
    """Where labels are. With no file, they are a column of the lists' own table."""

    file: str = ""
    column: str | None = None


@checked
@storable("references")
@dataclass(frozen=True, init=False)
class References:
    """Reference translations, as one stream of lines for each translator.

    Example:
        >>> from rerank import References
        >>> references = References([["the cat sat", "it ran"], ["a cat sat", ""]])
        >>> references.by_sentence()
        [['the cat sat', 'a cat sat'], ['it ran']]
    """

    streams: list[list[str]]
    """For each translator, one line for every sentence. A blank line is an absent reference."""
    labels: Ragged | None
    """For each sentence, a given score for each candidate, if the metric is the mean of those."""
    corrections: Corrections | None
    """If they are from M2 files, the source and the edits behind each line of `streams`."""

    def __init__(
        self,
        streams: Iterable[Sequence[str]],
        labels: Ragged | None = None,
        corrections: Corrections | None = None,
    ) -> None:
        streams = list(streams)
        if not streams or any(isinstance(stream, str) for stream in streams):
            raise RerankError("references are one or more lists of lines, one for each translator")
        if len(lengths := {len(stream) for stream in streams}) > 1:
            raise RerankError(f"the references differ in length: {sorted(lengths)} lines")
        object.__setattr__(self, "streams", [list(stream) for stream in streams])
        object.__setattr__(self, "labels", labels)
        object.__setattr__(self, "corrections", corrections)
        if odd := [line for lines in self.streams for line in lines if not isinstance(line, str)]:
            raise RerankError(f"a reference is a string, but one is {odd[0]!r:.60}")

    def __len__(self) -> int:
        """The number of sentences."""
        return len(self.streams[0])

    @property
    def count(self) -> str:
        """How many references each sentence has, as a signature says it."""
        counts = {len(row) for row in self.by_sentence()} - {0}
        return "var" if len(counts) > 1 else str(max(counts, default=0))

    def by_sentence(self) -> list[list[str]]:
        """For each sentence, the references that it has."""
        return [[line for line in row if line.strip()] for row in zip(*self.streams, strict=True)]

    def take(self, sentences: Iterable[int]) -> "References":
        """The references of some sentences.

        Args:
            sentences: The numbers of those sentences, from 0.
        """
        numbers = list(sentences)
        labels = None if self.labels is None else self.labels.take(numbers)
        edits = self.corrections and [[own[n] for n in numbers] for own in self.corrections]
        return References(([lines[n] for n in numbers] for lines in self.streams), labels, edits)

    def of_rows(self, rows: Array) -> "References":
        """For the lists that `NBestLists.take` makes of these rows."""
        if (labels := self.labels) is None:
            return self
        sizes = np.bincount(labels.row_numbers()[rows], minlength=len(self))
        return replace(self, labels=Ragged.from_lengths(labels.values[rows], sizes))

    def as_lines(self) -> "References":
        """With a space for each line break, as the tokens of a hypothesis have it."""
        streams = ([text.replace("\n", " ") for text in texts] for texts in self.streams)
        return References(streams, self.labels, self.corrections)

    def only(self, index: int) -> "References":
        """The references of one translator.

        Args:
            index: The number of that translator's stream, from 0.
        """
        return self._of_translators([index])

    def without(self, index: int) -> "References":
        """The references of all translators but one.

        Args:
            index: The number of the stream to leave out, from 0.
        """
        return self._of_translators([n for n in range(len(self.streams)) if n != index])

    def _of_translators(self, numbers: list[int]) -> "References":
        corrections = self.corrections and [self.corrections[n] for n in numbers]
        return References([self.streams[n] for n in numbers], None, corrections)
