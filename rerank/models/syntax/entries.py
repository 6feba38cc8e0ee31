"""What the treebank readers yield."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rerank.data.words import Word
from rerank.runtime.storage import storable

Depth = Literal["tags", "dependencies", "phrases"]


@storable("treebank-scheme")
@dataclass(frozen=True)
class Scheme:
    """How a CoNLL-U treebank is read. Brackets have one set of tags, and head rules."""

    function_heads: bool = False
    """Whether prepositions and auxiliaries become heads."""
    specific_tags: bool = False
    """Whether tags come from XPOS, such as `VBZ`, and not from UPOS, such as `VERB`."""


AS_GIVEN = Scheme()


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
