"""From k-best derivations to columns: words, trees, word alignments and rule feature sums."""

from typing import NamedTuple

import numpy as np

from rerank.baseline_decoder.common.hypergraph import Hypergraph
from rerank.data.derivations import FIRST_GAP, NO_CHILD, NODE, Rules
from rerank.data.links import LINK
from rerank.runtime.arrays import Array, Scratch, offsets_of
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.ragged import Ragged


class Translations(NamedTuple):
    """The hypotheses of one sentence."""

    words: Ragged
    nodes: Ragged
    links: Ragged
    features: Array
    scores: Array


class _Rules(NamedTuple):
    source: Array
    source_offsets: Array
    target: Array
    target_offsets: Array
    links: Array
    link_offsets: Array
    features: Array


class _Output(NamedTuple):
    words: Array
    word_offsets: Array
    nodes: Array
    node_offsets: Array
    features: Array
    derivations: Array
    """Scratch: the derivation behind each node of the current tree."""


def read_out(
    graph: Hypergraph, pool: Array, best: Array, rules: Rules, features: Array, scratch: Scratch
) -> Translations:
    """`best` are derivations of the goal, whose own rule is left out of the trees."""
    source, target, rule_links = rules.source, rules.target, rules.links
    tables = _Rules(
        source.values,
        source.offsets,
        target.values,
        target.offsets,
        rule_links.values,
        rule_links.offsets,
        features,
    )
    roots = pool["first"][best]
    word_offsets, node_offsets = offsets_of(pool["words"][roots]), offsets_of(pool["nodes"][roots])
    out = _Output(
        np.empty(word_offsets[-1], np.int32),
        word_offsets,
        np.empty(node_offsets[-1], NODE),
        node_offsets,
        np.zeros((len(best), features.shape[1])),
        scratch.get("tree", np.int32, int(np.diff(node_offsets).max())),
    )
    link_counts = np.zeros(len(best), np.int64)
    _unfold(graph, pool, roots, tables, out, link_counts)
    link_offsets = offsets_of(link_counts)
    links = np.empty(link_offsets[-1], LINK)
    _project_links(out.nodes, node_offsets, tables, links)
    return Translations(
        Ragged(out.words, word_offsets),
        Ragged(out.nodes, node_offsets),
        Ragged(links, link_offsets),
        out.features,
        pool["score"][best],
    )


@kernel
def _unfold(
    graph: Hypergraph, pool: Array, roots: Array, rules: _Rules, out: _Output, link_counts: Array
) -> None:
    # Breadth first. Every derivation knows its length, so each word's place is known at once.
    for row, root in enumerate(roots):
        nodes, words = out.nodes[out.node_offsets[row] :], out.words[out.word_offsets[row] :]
        out.derivations[0], nodes[0].target_start = root, 0
        done, count = 0, 1
        while done < count:
            node, derivation = nodes[done], pool[out.derivations[done]]
            item, rule = graph.items[derivation.item], graph.edges[derivation.edge].rule
            node.rule, node.source_start, node.source_end = rule, item.start, item.end
            node.first_child = node.second_child = NO_CHILD
            position = node.target_start
            for symbol in rules.target[rules.target_offsets[rule] : rules.target_offsets[rule + 1]]:
                if symbol >= 0:
                    words[position] = symbol
                    position += 1
                    continue
                if symbol == FIRST_GAP:
                    node.first_child, out.derivations[count] = count, derivation.first
                else:
                    node.second_child, out.derivations[count] = count, derivation.second
                nodes[count].target_start = position
                position += pool[out.derivations[count]].words
                count += 1
            node.target_end = position
            for column in range(out.features.shape[1]):
                out.features[row, column] += rules.features[rule, column]
            link_counts[row] += rules.link_offsets[rule + 1] - rules.link_offsets[rule]
            done += 1


@kernel
def _project_links(all_nodes: Array, offsets: Array, rules: _Rules, links: Array) -> None:
    """Each rule's own links at their places in the sentence, sorted within a hypothesis."""
    count = 0
    for row in range(len(offsets) - 1):
        nodes, row_start = all_nodes[offsets[row] : offsets[row + 1]], count
        for node in nodes:
            source_side = rules.source[rules.source_offsets[node.rule] :]
            target_side = rules.target[rules.target_offsets[node.rule] :]
            for link in rules.links[
                rules.link_offsets[node.rule] : rules.link_offsets[node.rule + 1]
            ]:
                source, target = node.source_start + link.source, node.target_start + link.target
                for symbol in source_side[: link.source]:
                    if symbol < 0:
                        child = nodes[
                            node.first_child if symbol == FIRST_GAP else node.second_child
                        ]
                        source += child.source_end - child.source_start - 1
                for symbol in target_side[: link.target]:
                    if symbol < 0:
                        child = nodes[
                            node.first_child if symbol == FIRST_GAP else node.second_child
                        ]
                        target += child.target_end - child.target_start - 1
                insert_link(links, row_start, count, source, target)
                count += 1


@helper
def insert_link(links: Array, start: int, place: int, source: int, target: int) -> None:
    # A source word's links all come from one rule, which has them in order.
    while place > start and links[place - 1].source > source:
        links[place] = links[place - 1]
        place -= 1
    links[place].source, links[place].target = source, target
