"""Reference translations. Metrics read them; features never do."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rerank.errors import RerankError, counted
from rerank.files import PathLike, display_name, fit_lines, read_lines
from rerank.storage import storable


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
    def read(cls, paths: Iterable[PathLike], count: int, expected: str) -> "References":
        """Files of `count` lines each; `expected` says why, as in "dev.de has 500 lines"."""
        return cls(fit_lines(read_lines(path), path, count, expected) for path in paths)

    @classmethod
    def for_lists(cls, paths: Iterable[PathLike], count: int, list_path: PathLike) -> "References":
        """As `read`, for the `count` sentences of the list file at `list_path`."""
        expected = f"the list {display_name(list_path)} ends after {counted(count, 'sentence')}"
        return cls.read(paths, count, expected)

    def __len__(self) -> int:
        """The number of sentences."""
        return len(self.streams[0])

    def by_sentence(self) -> list[list[str]]:
        """The references that each sentence has."""
        return [[line for line in row if line.strip()] for row in zip(*self.streams, strict=True)]

    def only(self, index: int) -> "References":
        return References([self.streams[index]])

    def without(self, index: int) -> "References":
        return References(self.streams[:index] + self.streams[index + 1 :])
