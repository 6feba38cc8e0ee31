"""Parallel text."""

import pkgutil
from dataclasses import dataclass

from numpy.typing import ArrayLike

from rerank.data.annotations import Annotations
from rerank.data.links import mirrored, swapped
from rerank.data.text import Sentences
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable


@checked
@storable("bitext")
@dataclass(frozen=True, eq=False)
class Bitext:
    """Sentence pairs, with their word alignments and syntax where those are known.

    Example:
        >>> from rerank import Bitext, Sentences
        >>> train = Bitext(Sentences.from_lines(["das haus"]), Sentences.from_lines(["the house"]))
        >>> list(zip(train.source, train.target))
        [(['das', 'haus'], ['the', 'house'])]
    """

    source: Sentences
    """The source sentences."""
    target: Sentences
    """Their translations, in the same order."""
    alignments: Ragged | None = None
    """For each pair, its word links, as records with the fields `source` and `target`."""
    source_syntax: Annotations | None = None
    """The tags and trees of the source sentences."""
    target_syntax: Annotations | None = None
    """The tags and trees of the target sentences."""

    def __post_init__(self) -> None:
        if len(self.source) != len(self.target):
            sizes = f"{len(self.source):,} source and {len(self.target):,} target lines"
            raise RerankError(f"parallel text cannot have {sizes}")

    @classmethod
    def read(cls, source: PathLike, target: PathLike) -> "Bitext":
        """Read tokenised parallel text.

        Args:
            source: The file of source sentences.
            target: The file of their translations, in the same order.
        """
        # By name, since the readers are a layer above this one.
        bitext: Bitext = pkgutil.resolve_name("rerank.formats.texts:read_bitext")(source, target)
        return bitext

    def __len__(self) -> int:
        return len(self.source)

    def take(self, rows: ArrayLike) -> "Bitext":
        """Some of the sentence pairs.

        Args:
            rows: Their numbers, from 0.
        """
        return Bitext(
            self.source.take(rows),
            self.target.take(rows),
            None if self.alignments is None else self.alignments.take(rows),
            None if self.source_syntax is None else self.source_syntax.take(rows),
            None if self.target_syntax is None else self.target_syntax.take(rows),
        )

    def swapped(self) -> "Bitext":
        """The same pairs, with source and target exchanged."""
        links = None if self.alignments is None else swapped(self.alignments)
        return Bitext(self.target, self.source, links, self.target_syntax, self.source_syntax)

    def reversed(self) -> "Bitext":
        """The same pairs, with both sides from right to left and without syntax."""
        links = self.alignments
        links = None if links is None else mirrored(links, self.source, self.target)
        return Bitext(self.source.reversed(), self.target.reversed(), links)
