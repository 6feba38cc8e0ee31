"""From the k best paths through the stacks to columns: words, phrase pairs, links and features."""

from typing import NamedTuple

import numpy as np

from rerank.baseline_decoder.common.hypergraph import Hypergraph
from rerank.baseline_decoder.common.readout import insert_link
from rerank.baseline_decoder.phrase.stacks import NEXT, orientation
from rerank.data.links import LINK, PHRASE_PAIR
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.kernels import kernel, wide
from rerank.runtime.ragged import Ragged

# The start and the goal are nodes of a derivation, but no phrases.
_ENDS = 2


class Paths(NamedTuple):
    """The hypotheses of one sentence."""

    words: Ragged
    phrases: Ragged
    links: Ragged
    features: Array
    """The options' own, then the distortion, then the six of reordering."""
    scores: Array


class Columns(NamedTuple):
    """A row for each option."""

    words: Array
    word_offsets: Array
    links: Array
    link_offsets: Array
    features: Array
    reordering: Array


class _Output(NamedTuple):
    phrases: Array
    options: Array
    offsets: Array
    link_counts: Array
    words: Array
    features: Array


def read_paths(graph: Hypergraph, pool: Array, best: Array, columns: Columns) -> Paths:
    offsets, word_offsets = offsets_of(pool["nodes"][best] - _ENDS), offsets_of(pool["words"][best])
    out = _Output(
        np.empty(offsets[-1], PHRASE_PAIR),
        np.empty(offsets[-1], np.int64),
        offsets,
        np.zeros(len(best), np.int64),
        np.empty(word_offsets[-1], np.int32),
        np.zeros((len(best), columns.features.shape[1] + 1 + 2 * NEXT)),
    )
    _trace(graph, pool, best, columns, out)
    link_offsets = offsets_of(out.link_counts)
    _spell(columns, out, links := np.empty(link_offsets[-1], LINK))
    words, phrases = Ragged(out.words, word_offsets), Ragged(out.phrases, offsets)
    return Paths(words, phrases, Ragged(links, link_offsets), out.features, pool["score"][best])


@kernel
def _trace(graph: Hypergraph, pool: Array, best: Array, columns: Columns, out: _Output) -> None:
    for row, goal in enumerate(best):
        number = pool[goal].first
        for place in range(out.offsets[row + 1] - 1, out.offsets[row] - 1, -1):
            step, phrase = pool[number], out.phrases[place]
            item, option = graph.items[step.item], graph.edges[step.edge].rule
            phrase.source_start, phrase.source_end = item.start, item.end
            phrase.target_start, phrase.target_end = pool[step.first].words, step.words
            out.options[place], number = option, step.first
            out.link_counts[row] += columns.link_offsets[option + 1] - columns.link_offsets[option]


@kernel
def _spell(columns: Columns, out: _Output, links: Array) -> None:
    words = count = 0
    width = columns.features.shape[1]
    for row in range(len(out.features)):
        values, first_link, last_start, last_end = out.features[row], count, wide(0), wide(0)
        for place in range(out.offsets[row], out.offsets[row + 1]):
            phrase, option = out.phrases[place], out.options[place]
            start, end = wide(phrase.source_start), wide(phrase.source_end)
            for at in range(columns.word_offsets[option], columns.word_offsets[option + 1]):
                out.words[words] = columns.words[at]
                words += 1
            for at in range(columns.link_offsets[option], columns.link_offsets[option + 1]):
                link = columns.links[at]
                insert_link(
                    links, first_link, count, start + link.source, phrase.target_start + link.target
                )
                count += 1
            for column in range(width):
                values[column] += columns.features[option, column]
            values[width] -= abs(start - last_end)
            way = orientation(last_start, last_end, start, end)
            values[width + 1 + way] += columns.reordering[option, way]
            if place > out.offsets[row]:
                values[width + 1 + NEXT + way] += columns.reordering[
                    out.options[place - 1], NEXT + way
                ]
            last_start, last_end = start, end
