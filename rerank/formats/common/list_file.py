"""An open file as the reader of a family of formats gets it, and what the reader gives back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rerank.data.fields import as_field
from rerank.data.lists import NBestLists
from rerank.formats.common.options import ReadOptions, Role
from rerank.runtime.arrays import Array
from rerank.runtime.files import PathLike, display_name
from rerank.runtime.progress import Advance

Blocks = Iterator[tuple[int, bytes]]


@dataclass(frozen=True)
class Expected:
    """What the references and the source, which are read first, tell about a list."""

    counts: range | None = None
    """The numbers of sentences that they allow."""
    ids: Sequence[str] | None = None
    file: str = ""
    """The first of them."""
    references: Sequence[str] = ()
    """One translator's, to choose between two ways of numbering the list's sentences."""
    roles: Sequence[str] = ()
    """Roles whose fields the list need not have, such as texts that come from other files."""
    references_inside: bool = False
    """Whether the list's own file was named as a reference."""
    keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Their other columns that the list could be joined on."""
    wants_labels: bool = False
    """Whether the metric reads the list's labels, which may be a column such as `correct`."""
    keeps_order: bool = False
    """Whether the sentences of a table in memory keep their order, whatever their ids."""


@dataclass(frozen=True)
class ListFile:
    path: PathLike
    format: str
    reason: str
    """What gave the format away."""
    blocks: Blocks
    """All of its text, as `read_blocks` gives it; nothing for a binary format."""
    first_lines: list[str]
    options: ReadOptions
    role: Role = "hypothesis"
    expected: Expected = Expected()
    advance: Advance = lambda _: None

    @property
    def name(self) -> str:
        return display_name(self.path)


@dataclass(frozen=True)
class Read:
    lists: NBestLists
    references: list[list[str]] = field(default_factory=list)
    """Any that the file held."""
    notes: list[str] = field(default_factory=list)
    """What gave the format away, and which field was taken for what."""
    counts: dict[str, int] = field(default_factory=dict)
    """How many candidates were refused, truncated and so on."""
    labels: Array | None = None
    """The label of each hypothesis, or NaN, if the file had a column of them."""
    places: Array | None = None
    """Each hypothesis's place among the candidates given; -1 if it stands for a missing one."""
    left_out: int = 0
    """How many of the candidates given are in no list, as refusals are not."""
    lines: Array | None = None
    """The line of each hypothesis, in a piece of a file whose order means something."""

    @property
    def input_places(self) -> Array:
        return np.arange(len(self.lists.hypotheses)) if self.places is None else self.places

    @property
    def count(self) -> int:
        """The number of candidates that were given."""
        return int(np.count_nonzero(self.input_places >= 0)) + self.left_out

    def labelled_lists(self) -> NBestLists:
        """For writing out. Features are never handed the field that the labels are in."""
        if self.labels is None:
            return self.lists
        return replace(self.lists, fields={**self.lists.fields, **as_field(self.labels)})
