"""What the treebank readers yield."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from rerank.data.words import Word

Depth = Literal["tags", "dependencies", "phrases"]


class Entry(NamedTuple):
    """One sentence of a treebank."""

    words: list[Word]
    depth: Depth
    """How much of `words` is filled."""
    contractions: Mapping[int, tuple[int, str]]
    """Words that are written as one, such as `in dem`: {start: (stop, "im")}."""
    file: str
    line: int
    roots: int = 1
    """The words that had no head in the file. In `words`, the others hang from the first."""
