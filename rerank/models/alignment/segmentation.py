"""Phrase pairs for any system's hypotheses, cut from their word alignments.

They are the smallest pairs that no link leaves, so the training text is likely to have them. A link
that would make a pair longer than `max_words` is passed over. An unaligned word joins the next pair
on its side, or at the end the last.
"""

from typing import NamedTuple

import numpy as np

from rerank.data.bitext import Bitext
from rerank.data.links import MAX_POSITION, PHRASE_PAIR
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.errors import RerankError
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.ragged import Ragged

MAX_WORDS = 7


class _Pairs(NamedTuple):
    links: Array
    offsets: Array
    source_lengths: Array
    target_lengths: Array


def cut_phrases(pairs: Bitext, max_words: int = MAX_WORDS) -> Ragged:
    """A row of PHRASE_PAIR records for each aligned pair; none if a side is empty or too long."""
    if pairs.alignments is None:
        raise RerankError("cutting phrase pairs needs word alignments")
    lengths = [frozen(side.lengths) for side in (pairs.source, pairs.target)]
    phrases = np.empty(int(np.minimum(*lengths).sum()) + 1, PHRASE_PAIR)
    offsets = np.zeros(len(pairs) + 1, np.int64)
    given = _Pairs(pairs.alignments.values, pairs.alignments.offsets, *lengths)
    _cut(given, max_words, phrases, offsets)
    return Ragged(phrases[: offsets[-1]].copy(), offsets)


@kernel
def _cut(pairs: _Pairs, max_words: int, phrases: Array, offsets: Array) -> None:
    for row in range(len(offsets) - 1):
        row_phrases, count, offsets[row + 1] = phrases[offsets[row] :], wide(0), offsets[row]
        if max(pairs.source_lengths[row], pairs.target_lengths[row]) > MAX_POSITION:
            continue
        for link in pairs.links[pairs.offsets[row] : pairs.offsets[row + 1]]:
            count = _add_link(row_phrases, count, wide(link.source), wide(link.target), max_words)
        if not count and pairs.source_lengths[row] and pairs.target_lengths[row]:
            count = _add_link(row_phrases, count, wide(0), wide(0), max_words)
        _cover(row_phrases, count, pairs.source_lengths[row], pairs.target_lengths[row])
        offsets[row + 1] = offsets[row] + count


@helper
def _add_link(phrases: Array, count: int, source: int, target: int, max_words: int) -> int:
    """Grow the link's box over every pair that it shares a word with, and put it in their place."""
    left, right, low, high, size = source, source + 1, target, target + 1, 0
    while size != right - left + high - low:
        size = right - left + high - low
        for old in phrases[:count]:
            if (old.source_start < right and left < old.source_end) or (
                old.target_start < high and low < old.target_end
            ):
                left, right = min(left, old.source_start), max(right, old.source_end)
                low, high = min(low, old.target_start), max(high, old.target_end)
        if max(right - left, high - low) > max_words:
            return count
    kept = 0
    for number in range(count):
        if not low <= phrases[number].target_start < high:
            phrases[kept] = phrases[number]
            kept += 1
    place = kept
    while place and phrases[place - 1].target_start > low:
        phrases[place] = phrases[place - 1]
        place -= 1
    new = phrases[place]
    new.source_start, new.source_end, new.target_start, new.target_end = left, right, low, high
    return kept + 1


@helper
def _cover(phrases: Array, count: int, source_length: int, target_length: int) -> None:
    last = 0
    for number in range(count):
        phrase, start = phrases[number], 0
        for other in phrases[:count]:
            if other.source_end < phrase.source_end:
                start = max(start, other.source_end)
        phrase.source_start = start
        phrase.target_start = phrases[number - 1].target_end if number else 0
        last = number if phrase.source_end > phrases[last].source_end else last
    if count:
        phrases[last].source_end, phrases[count - 1].target_end = source_length, target_length
