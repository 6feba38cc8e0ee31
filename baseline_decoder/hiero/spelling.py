"""From places in the training text to rules: their symbols, links and structures."""

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import (
    END,
    FIRST,
    OUTER,
    SECOND,
    SOURCE,
    START,
    TARGET,
    Side,
)
from rerank.baseline_decoder.hiero.scanning import Corpus
from rerank.baseline_decoder.hiero.structures import spell_structures, symbol_at
from rerank.data.bitext import Bitext
from rerank.data.derivations import FIRST_GAP, SECOND_GAP, TRANSLATION, Rules
from rerank.data.links import LINK
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.kernels import kernel, wide
from rerank.runtime.ragged import Ragged


def spell_rules(places: Array, corpus: Corpus, bitext: Bitext) -> Rules:
    """`places` are records with an `example` and `spans`. The rules have only their own words."""
    places, trees = frozen(places), corpus.trees
    source_words, source = _spell_side(places, SOURCE, corpus.source, len(bitext.source.words))
    target_words, target = _spell_side(places, TARGET, corpus.target, len(bitext.target.words))
    # An upper bound, of which only the part that is written takes memory.
    links = np.empty(int(source.lengths @ target.lengths), LINK)
    offsets = np.zeros(len(places) + 1, np.int64)
    _copy_links(places, corpus.links, corpus.link_offsets, links, offsets)
    links.resize(offsets[-1], refcheck=False)
    examples, spans = places["example"], places["spans"]
    source_heads, target_heads = (
        spell_structures(trees, side, examples, spans, symbols)
        if trees.in_rules and len(trees.heads[side])
        else None
        for side, symbols in ((SOURCE, source), (TARGET, target))
    )
    return Rules(
        [bitext.source.words[word] for word in source_words.tolist()],
        [bitext.target.words[word] for word in target_words.tolist()],
        source,
        target,
        Ragged(links, offsets),
        np.full(len(places), TRANSLATION, np.int8),
        source_heads,
        target_heads,
    )


def _spell_side(places: Array, side: int, text: Side, vocabulary: int) -> tuple[Array, Ragged]:
    """The text's ids of the words that are used, and each rule's symbols as numbers among those."""
    offsets = np.zeros(len(places) + 1, np.int64)
    _measure(places, side, offsets)
    symbols = np.empty(offsets[-1], np.int32)
    numbers, used = np.full((2, vocabulary), -1, np.int32)
    count = _copy_symbols(places, side, text, numbers, used, symbols)
    return used[:count], Ragged(symbols, offsets)


@kernel
def _measure(places: Array, side: int, offsets: Array) -> None:
    for rule, place in enumerate(places):
        last = wide(place.spans[OUTER, side, END] - 1)
        offsets[rule + 1] = offsets[rule] + symbol_at(place.spans, side, last, True) + 1


@kernel
def _copy_symbols(
    places: Array, side: int, text: Side, numbers: Array, used: Array, symbols: Array
) -> int:
    count = words = 0
    for place in places:
        spans, position = place.spans, place.spans[OUTER, side, START]
        while position < spans[OUTER, side, END]:
            if spans[FIRST, side, START] == position < spans[FIRST, side, END]:
                symbols[count], position = FIRST_GAP, spans[FIRST, side, END]
            elif spans[SECOND, side, START] == position < spans[SECOND, side, END]:
                symbols[count], position = SECOND_GAP, spans[SECOND, side, END]
            else:
                word = text.words[text.offsets[place.example] + position]
                if numbers[word] < 0:
                    numbers[word], used[words], words = words, word, words + 1
                symbols[count], position = numbers[word], position + 1
            count += 1
    return words


@kernel
def _copy_links(
    places: Array, links: Array, link_offsets: Array, out: Array, offsets: Array
) -> None:
    count = 0
    for rule, place in enumerate(places):
        for link in links[link_offsets[place.example] : link_offsets[place.example + 1]]:
            source = symbol_at(place.spans, SOURCE, wide(link.source), False)
            if source >= 0:
                out[count].source = source
                out[count].target = symbol_at(place.spans, TARGET, wide(link.target), False)
                count += 1
        offsets[rule + 1] = count
