"""Reference translations. Metrics read them; features never do."""

import pkgutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, fit_to_list
from rerank.runtime.storage import storable


@storable("references")
@dataclass(frozen=True, init=False)
class References:
    """One stream of lines for each translator. A blank line is an absent reference."""

    streams: list[list[str]]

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
        """The references that each sentence has."""
        return [[line for line in row if line.strip()] for row in zip(*self.streams, strict=True)]

    def take(self, sentences: Iterable[int]) -> "References":
        numbers = list(sentences)
        return References([stream[number] for number in numbers] for stream in self.streams)

    def only(self, index: int) -> "References":
        return References([self.streams[index]])

    def without(self, index: int) -> "References":
        return References(self.streams[:index] + self.streams[index + 1 :])
