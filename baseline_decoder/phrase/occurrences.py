"""Every phrase pair of an aligned text, and how each lies to its neighbours."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import (
    Pair,
    RuleLimits,
    Side,
    find_phrases,
    load_pair,
    new_pair,
)
from rerank.baseline_decoder.phrase.spans import Spans, among, matches
from rerank.data.bitext import Bitext
from rerank.data.keys import first_of_each, joined, word_keys
from rerank.data.links import LINK
from rerank.data.text import Sentences
from rerank.models.alignment.segmentation import MAX_WORDS
from rerank.runtime.arrays import Array, cast_index, ranges, record, taken
from rerank.runtime.errors import RerankError
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

_AT_ONCE = 2000
MONOTONE, SWAP, DISCONTINUOUS = range(3)
# `previous` and `following` are orientations by the links at the pair's corners, as in Moses'
# wbe-msd-bidirectional model. The sentence's own corners count as links. A pair is `continuous`
# if its last words are linked, and so are the next; it `continues` if that holds before it.
OCCURRENCE = record(
    sentence=np.int32,
    source_start=np.int16,
    source_end=np.int16,
    target_start=np.int16,
    target_end=np.int16,
    previous=np.int8,
    following=np.int8,
    continuous=np.bool_,
    continues=np.bool_,
)


@storable("phrase-text")
@dataclass(frozen=True, eq=False)
class PhraseText:
    """Only the text is stored: finding its pairs again is quicker than reading them."""

    bitext: Bitext
    max_words: int = MAX_WORDS
    unaligned_edges: int = MAX_WORDS

    @cached_property
    def occurrences(self) -> Array:
        bitext, limits = self.bitext, RuleLimits(self.max_words, 0, 0, self.unaligned_edges)
        if (links := bitext.alignments) is None:
            raise RerankError("extracting phrase pairs needs word alignments")
        source, target = (
            Side(text.ids.values, text.ids.offsets, np.zeros(0))
            for text in (bitext.source, bitext.target)
        )
        lengths = [bitext.source.lengths, bitext.target.lengths]
        pair = new_pair(int(np.max(lengths, initial=0, where=links.lengths > 0)), limits)
        given = source, target, links.values, links.offsets, limits, pair
        found = np.empty(_collect(*given, np.empty(0, OCCURRENCE)), OCCURRENCE)
        _collect(*given, found)
        return found

    def spans(self, side: str, rows: Array | None = None) -> Spans:
        chosen = self.occurrences if rows is None else taken(self.occurrences, rows)
        return Spans.of(chosen["sentence"], chosen, side)

    @cached_property
    def source_keys(self) -> Array:
        return self._keys("source", self.bitext.source)

    @cached_property
    def target_keys(self) -> Array:
        return self._keys("target", self.bitext.target)

    def counts(self, keys: Array) -> Array:
        """About how many occurrences have each of `keys` as their source side."""
        return matches(self._by_source, keys, self._row_bits)[1]

    def with_sources(self, keys: Array) -> Array:
        """The rows of the occurrences whose source side is one of `keys`."""
        keys = keys[first_of_each(keys)[0]]
        firsts, counts = matches(self._by_source, keys, self._row_bits)
        rows = self._by_source[ranges(firsts, counts)] & self._row_bits
        return cast_index(rows[self.source_keys[rows] == keys.repeat(counts)])

    def links(self, rows: Array) -> Ragged:
        """The links inside these occurrences, counted from their starts."""
        assert self.bitext.alignments is not None
        chosen = self.occurrences[rows]
        every = self.bitext.alignments.take(chosen["sentence"])
        links, places = every.values, every.row_numbers()
        shifted = np.empty(len(links), LINK)
        for side in ("source", "target"):
            shifted[side] = links[side] - chosen[f"{side}_start"][places]
        is_inside = (shifted["source"] >= 0) & (links["source"] < chosen["source_end"][places])
        return every.with_values(shifted).filter(is_inside)

    @cached_property
    def touches_previous(self) -> Array:
        """Whether the sentence starts, or another pair ends, at each one's lower left corner."""
        touches = np.empty(len(self.occurrences), bool)
        for part, pairs in self._parts():
            starts, ends = (
                joined(pairs["sentence"], pairs[f"source_{edge}"], pairs[f"target_{edge}"])
                for edge in ("start", "end")
            )
            touches[part] = among(starts, ends) | (
                pairs["source_start"] + pairs["target_start"] == 0
            )
        return touches

    def _parts(self) -> Iterator[tuple[slice, Array]]:
        """The occurrences of some sentences at a time."""
        sentences, firsts = self.occurrences["sentence"], range(0, len(self.bitext), _AT_ONCE)
        cuts = [bisect_left(sentences, first) for first in firsts]
        for part in starmap(slice, pairwise([*cuts, len(sentences)])):
            yield part, self.occurrences[part]

    def _keys(self, side: str, text: Sentences) -> Array:
        keys, words = np.empty(len(self.occurrences), np.int64), word_keys(text.words)
        for part, pairs in self._parts():
            keys[part] = Spans.of(pairs["sentence"], pairs, side).keys(text, words)
        return keys

    @property
    def _row_bits(self) -> int:
        return (1 << len(self.occurrences).bit_length()) - 1

    @cached_property
    def _by_source(self) -> Array:
        """Each source key with its row in place of its lowest bits, so that it sorts in place."""
        keys = self.source_keys & ~self._row_bits
        for part, _ in self._parts():
            keys[part] |= np.arange(part.start, part.stop)
        keys.sort()
        return keys


@kernel
def _collect(
    source: Side,
    target: Side,
    links: Array,
    offsets: Array,
    limits: RuleLimits,
    pair: Pair,
    out: Array,
) -> int:
    """Returns their number, and fills `out` unless it is empty."""
    count = 0
    for number in range(len(offsets) - 1):
        sentence_links = links[offsets[number] : offsets[number + 1]]
        if not len(sentence_links):
            continue
        width, height = load_pair(source, target, sentence_links, number, pair)
        for phrase in pair.phrases[: find_phrases(pair, width, height, limits)]:
            if len(out):
                left, right = wide(phrase.source_start), wide(phrase.source_end)
                low, high = wide(phrase.target_start), wide(phrase.target_end)
                new = out[count]
                new.sentence, new.source_start, new.source_end = number, left, right
                new.target_start, new.target_end = low, high
                new.previous = _orientation(
                    pair, sentence_links, width, height, left - 1, right, low - 1
                )
                new.following = _orientation(
                    pair, sentence_links, width, height, right, left - 1, high
                )
                new.continuous = _is_linked(
                    pair, sentence_links, width, height, right - 1, high - 1
                )
                new.continuous &= _is_linked(pair, sentence_links, width, height, right, high)
                new.continues = _is_linked(pair, sentence_links, width, height, left - 1, low - 1)
                new.continues &= _is_linked(pair, sentence_links, width, height, left, low)
            count += 1
    return count


@helper
def _orientation(
    pair: Pair, links: Array, width: int, height: int, straight: int, crossed: int, target: int
) -> int:
    is_monotone = _is_linked(pair, links, width, height, straight, target)
    if is_monotone == _is_linked(pair, links, width, height, crossed, target):
        return wide(DISCONTINUOUS)
    return wide(MONOTONE if is_monotone else SWAP)


@helper
def _is_linked(pair: Pair, links: Array, width: int, height: int, source: int, target: int) -> bool:
    if not (0 <= source < width and 0 <= target < height):
        return (source == -1 and target == -1) or (source == width and target == height)
    word = pair.source[source]
    is_linked = target in (word.low, word.high)
    for link in links[: len(links) * (word.low < target < word.high)]:
        is_linked |= link.source == source and link.target == target
    return is_linked
