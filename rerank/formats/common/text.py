"""One text for each sentence, as a file of references, of sources or of translations holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from rerank.data.corrections import Corrections
from rerank.formats.common.options import Role
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import possible_counts


@dataclass(frozen=True)
class Text:
    file: str
    role: Role
    streams: list[list[str]]
    """Only references can have more than one, and then there is one for each translator."""
    ids: list[str] | None = None
    format: str = "lines"
    notes: list[str] = field(default_factory=list)
    """What gave the format away, and which field was taken for what."""
    groups: list[str] | None = None
    """Each sentence's document, speaker or prompt, if a column has them."""
    keys: dict[str, list[str]] = field(default_factory=dict)
    """A table's other columns that another file could be joined on."""
    others: list[str] = field(default_factory=list)
    """A table's other fields of text."""
    sizes: tuple[int, ...] = ()
    """If it stands for lists, the number of candidates in each."""
    corrections: Corrections = ()
    """In an M2 file, the edits behind each stream."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def lines(self) -> list[str]:
        return self.streams[0]

    @property
    def counts(self) -> range:
        """The numbers of sentences that it allows. Plain text may end in surplus blank lines."""
        is_plain = self.format == "lines"
        return possible_counts(self.streams) if is_plain else range(len(self), len(self) + 1)

    def check_count(self, counts: range, other: str) -> None:
        """An M2 file's lines are not its sentences, so an error about lines would mislead."""
        if len(self) not in counts:
            have = counted(len(self), "sentence")
            raise RerankError(f"it has {have}, but {other} has {counts[-1]:,}", self.file)

    def take(self, rows: Sequence[int], ids: list[str] | None = None) -> "Text":
        """A row of -1 is an empty text. `ids` take the place of its own."""
        streams = [[lines[row] if row >= 0 else "" for row in rows] for lines in self.streams]
        ids = ids or (self.ids and [self.ids[row] for row in rows])
        groups = self.groups and [self.groups[row] if row >= 0 else "" for row in rows]
        keys = {name: [own[row] for row in rows] for name, own in self.keys.items()}
        edits = [[own[row] for row in rows] for own in self.corrections]
        return replace(self, streams=streams, ids=ids, groups=groups, keys=keys, corrections=edits)


def groups_among(texts: Iterable[Text]) -> tuple[str, ...] | None:
    """Of the first that has any. The texts are in one order."""
    return next((tuple(text.groups) for text in texts if text.groups), None)
