"""Reference translations. Metrics read them, and features see them only in `rerank diagnose`."""

import pkgutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, fit_to_list
from rerank.runtime.storage import storable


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

    def __init__(self, streams: Iterable[Sequence[str]]) -> None:
        streams = list(streams)
        if not streams or any(isinstance(stream, str) for stream in streams):
            raise RerankError("references are one or more lists of lines, one for each translator")
        if len(lengths := {len(stream) for stream in streams}) > 1:
            raise RerankError(f"the references differ in length: {sorted(lengths)} lines")
        object.__setattr__(self, "streams", [list(stream) for stream in streams])

    @classmethod
    def read(cls, paths: Iterable[PathLike]) -> "References":
        """As `rerank.read_references`."""
        # By name, since the readers are a layer above this one.
        return cls(pkgutil.resolve_name("rerank.formats.companions:read_references")(paths).streams)

    @classmethod
    def for_lists(cls, paths: Iterable[PathLike], count: int, list_path: PathLike) -> "References":
        """As `read`, checked against the `count` sentences of the list at `list_path`."""
        each = ((path, cls.read([path]).streams) for path in paths)
        return cls(
            fit_to_list(lines, path, count, list_path) for path, own in each for lines in own
        )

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
        return References([stream[number] for number in numbers] for stream in self.streams)

    def only(self, index: int) -> "References":
        """The references of one translator.

        Args:
            index: The number of that translator's stream, from 0.
        """
        return References([self.streams[index]])

    def without(self, index: int) -> "References":
        """The references of all translators but one.

        Args:
            index: The number of the stream to leave out, from 0.
        """
        return References(self.streams[:index] + self.streams[index + 1 :])
