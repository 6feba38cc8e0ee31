"""Word alignments: a `Ragged` of (source position, target position) records, counted from 0."""

import re

import numpy as np

from rerank.data.text import Sentences
from rerank.runtime.arrays import Array, record, taken
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, display_name, fit_lines, read_lines
from rerank.runtime.ragged import Ragged

LINK = record(source=np.int16, target=np.int16)
# Spans are half-open, and a hypothesis's pairs come in the order of its words.
PHRASE_PAIR = record(
    source_start=np.int16, source_end=np.int16, target_start=np.int16, target_end=np.int16
)
MAX_POSITION = int(np.iinfo(np.int16).max)

_LINK = re.compile(r"([0-9]+)-([0-9]+)")


def parse_links(text: str) -> list[tuple[int, int]]:
    """Sorted pairs from Pharaoh text, such as `0-0 2-1`."""
    links = set()
    for token in text.split():
        match = _LINK.fullmatch(token)
        if not match or max(int(match[1]), int(match[2])) > MAX_POSITION:
            raise ValueError(f"'{token}' is not an alignment link such as 0-2")
        links.add((int(match[1]), int(match[2])))
    return sorted(links)


def format_links(links: Array) -> str:
    """One row of links as Pharaoh text."""
    return " ".join(f"{source}-{target}" for source, target in links.tolist())


def by_target(alignments: Ragged) -> Ragged:
    """Each row's links in the order of their target positions, and then of their source's."""
    links = alignments.values
    keys = alignments.row_numbers() << 32 | links["target"].astype(np.int64) << 16 | links["source"]
    return alignments.with_values(taken(links, np.argsort(keys, kind="stable")))


def swapped(alignments: Ragged) -> Ragged:
    """The links from target to source, in the order that they had."""
    links = np.empty(len(alignments.values), LINK)
    links["source"], links["target"] = alignments.values["target"], alignments.values["source"]
    return alignments.with_values(links)


def mirrored(alignments: Ragged, source: Sentences, target: Sentences) -> Ragged:
    """The links with positions counted from the ends of the sentences."""
    links = np.empty(len(alignments.values), LINK)
    for side, text in (("source", source), ("target", target)):
        links[side] = np.repeat(text.lengths - 1, alignments.lengths) - alignments.values[side]
    return alignments.with_values(links)


def running_positions(alignments: Ragged, source: Sentences, target: Sentences) -> list[Array]:
    """Each link's two words, as positions among all the running words of their sides."""
    return [
        np.repeat(text.ids.offsets[:-1], alignments.lengths) + alignments.values[side]
        for side, text in (("source", source), ("target", target))
    ]


def first_stray_link(
    alignments: Ragged, source_lengths: Array, target_lengths: Array
) -> tuple[int, str] | None:
    """The first row with a link outside its sentences, and what is wrong with it."""
    rows, links = alignments.row_numbers(), alignments.values
    stray = (links["source"] >= source_lengths[rows]) | (links["target"] >= target_lengths[rows])
    if not stray.any():
        return None
    index = int(stray.argmax())
    row = int(rows[index])
    return row, (
        f"link {format_links(links[index : index + 1])} lies outside a pair of "
        f"{source_lengths[row]} source and {target_lengths[row]} target words "
        "(links are source-target, counted from 0)"
    )


def read_alignments(path: PathLike, source: Sentences, target: Sentences) -> Ragged:
    """A Pharaoh file with one line for each sentence pair."""
    expected = f"the training text has {len(source):,} lines"
    rows = []
    for number, line in enumerate(fit_lines(read_lines(path), path, len(source), expected), 1):
        try:
            rows.append(parse_links(line))
        except ValueError as error:
            raise RerankError(str(error), display_name(path), number) from None
    alignments = Ragged.from_rows(rows, LINK)
    if stray := first_stray_link(alignments, source.lengths, target.lengths):
        raise RerankError(stray[1], display_name(path), stray[0] + 1)
    return alignments
