"""Where the spans of a new candidate came from."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rerank.data.lists import EXPANSION, NBestLists
from rerank.data.text import Sentences
from rerank.expansion.pieces import Pieces, spaced_pieces
from rerank.expansion.voters import system_numbers
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel
from rerank.runtime.ragged import Ragged


class Span(NamedTuple):
    """A stretch of a candidate's text, and an original candidate that has it."""

    text: str
    """The text of the span, with the white space before it."""
    rank: int
    """The original's place in its list, from 0; -1 if only the source has the span."""
    system: str | None
    """The system that produced the original, if the lists are a pool."""


@checked
def origins(lists: NBestLists, row: int) -> list[Span]:
    """Cut a candidate into the fewest spans that are each in one of its list's originals.

    Args:
        lists: Expanded lists.
        row: The candidate's number among all hypotheses.

    Returns:
        The spans in order. Where several originals have a span, it names the first.

    Example:
        >>> from rerank import NBestLists
        >>> from rerank.expansion import expand, origins
        >>> lists = expand(NBestLists.from_texts([["a red ship sank", "the red boat sank"]]))
        >>> row = lists.exact_texts().index("a red boat sank")
        >>> [(span.text, span.rank) for span in origins(lists, row)]
        [('a red', 0), (' boat sank', 1)]
    """
    sentence = int(np.searchsorted(lists.offsets, row, "right")) - 1
    own, rank = lists.slice(sentence, sentence + 1), row - lists.offsets[sentence]
    count = int((~own.are_new()).sum())
    is_edited = any(name.startswith(f"{EXPANSION}changes.") for name in own.names)
    source = [own.source] if is_edited and own.source else []
    keys = Pieces.of(Sentences.concatenate([own.hypotheses, *source])).keys
    donors = keys.take([*range(count), *[len(keys) - 1] * len(source)])
    places = sources(donors, keys.slice(rank, rank + 1))
    pieces, (names, systems) = spaced_pieces(own.exact_texts()[rank]), system_numbers(own)
    spans = []
    for start, stop in pairwise([*np.flatnonzero(places >= 0).tolist(), len(places)]):
        donor = int(np.searchsorted(donors.offsets, places[start], "right")) - 1
        donor = donor if donor < count else -1
        system = names[systems[donor]] if donor >= 0 and systems[donor] >= 0 else None
        spans.append(Span("".join(pieces[start:stop]), donor, system))
    return [span for span in spans if span.text]


def sources(originals: Ragged, strings: Ragged) -> Array:
    """For each piece of `strings` that starts a span, its place in `originals`; else -1."""
    places = np.full(len(strings.values), -1)
    _cover(frozen(originals.values), frozen(strings.values), strings.offsets, places)
    return places


@kernel
def _cover(originals: Array, strings: Array, offsets: Array, places: Array) -> None:
    """Taking the longest span each time gives the fewest. None runs past an END."""
    for row in range(len(offsets) - 1):
        start, stop = offsets[row], offsets[row + 1]
        while start < stop:
            longest = 0
            for place in range(len(originals)):
                length, most = 0, min(stop - start, len(originals) - place)
                while length < most and originals[place + length] == strings[start + length]:
                    length += 1
                if length > longest:
                    longest, places[start] = length, place
            start += max(longest, 1)
