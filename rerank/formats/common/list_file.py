"""An open list file, as the reader of a family of formats gets it."""

from collections.abc import Iterator
from dataclasses import dataclass

from rerank.data.lists import NBestLists
from rerank.formats.common.options import ReadOptions
from rerank.runtime.files import PathLike, display_name
from rerank.runtime.progress import Advance

Blocks = Iterator[tuple[int, bytes]]
Read = tuple[NBestLists, list[list[str]]]
"""The lists, and any references that the file held."""


@dataclass(frozen=True)
class ListFile:
    path: PathLike
    format: str
    blocks: Blocks
    """All of its text, as `read_blocks` gives it; nothing for a binary format."""
    first_lines: list[str]
    options: ReadOptions
    sentences: range | None
    """The numbers of sentences that the source and references allow."""
    advance: Advance

    @property
    def name(self) -> str:
        return display_name(self.path)
