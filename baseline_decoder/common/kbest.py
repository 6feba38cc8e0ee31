"""Lazy k-best derivations with distinct strings (Huang and Chiang 2005, algorithm 3).

Each item keeps a chain of its best derivations so far and a heap of candidates. A derivation whose
string the item already has is dropped there, so repeats never multiply on their way up (Huang,
Knight and Joshi 2006). Strings are compared by 64-bit hashes.
"""

from typing import NamedTuple

import numpy as np

from rerank.baseline_decoder.common.hypergraph import NONE, Hypergraph
from rerank.data.derivations import FIRST_GAP
from rerank.runtime.arrays import Array, Scratch, record
from rerank.runtime.hashing import BASE, SLOT, append_symbol, intern, mix, table_size
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.ragged import Ragged

_UNKNOWN = -2
# Derivation `i` is the best of item `i`. `first` and `second` are derivations, `next` follows the
# item's chain, and `child` and `sister` link the item's pairing heap.
# `nodes` is 0 until it is spelt.
DERIVATION = record(
    score=np.float64,
    hash=np.int64,
    power=np.int64,
    item=np.int32,
    edge=np.int32,
    first=np.int32,
    second=np.int32,
    next=np.int32,
    child=np.int32,
    sister=np.int32,
    words=np.int32,
    nodes=np.int32,
)
# `popped` is the last derivation taken from `heap`, until its successors have gone in.
_QUEUE = record(heap=np.int32, last=np.int32, popped=np.int32, opened=np.bool_)


class _Work(NamedTuple):
    derivations: Array
    queues: Array
    stack: Array
    unspelt: Array
    seen: Array
    symbols: Array
    offsets: Array


def best_derivations(
    graph: Hypergraph, targets: Ragged, k: int, scratch: Scratch
) -> tuple[Array, Array]:
    """A pool of DERIVATION records in `scratch`, and the goal's best `k` in it, in order."""
    room = max(16 * k, 1024)
    best = np.empty(k, np.int64)
    while True:
        work = _Work(
            # Opening an item adds each of its edges once; a pop adds two successors at most.
            derivations=scratch.get("derivations", DERIVATION, len(graph.edges) + 8 * room),
            queues=scratch.get("queues", _QUEUE, len(graph.items)),
            stack=scratch.get("stack", np.int32, len(graph.items)),
            unspelt=scratch.get("unspelt", np.int32, len(graph.items)),
            seen=scratch.zeros("seen", SLOT, table_size(room)),
            symbols=targets.values,
            offsets=targets.offsets,
        )
        found = _enumerate(graph, work, best)
        if found >= 0:
            return work.derivations, best[:found]
        room *= 4


@kernel
def _enumerate(graph: Hypergraph, work: _Work, best: Array) -> int:
    """The number found, or -1 if `work` was too small."""
    pool, items = work.derivations, len(graph.items)
    for number, item in enumerate(graph.items):
        edge = graph.edges[item.best_edge]
        _create(graph, pool, number, number, item.best_edge, edge.first, edge.second)
        work.queues[number].opened = False
    size, strings = items, 0
    best[0] = items - 1
    _spell_best(graph, work, items - 1)
    for rank in range(1, len(best)):
        work.stack[0], depth = items - 1, 1
        # The item on top of the stack owes its chain one more derivation, or NONE.
        while depth:
            if size + len(graph.edges) + 2 > len(pool) or 2 * (strings + 2) > len(work.seen):
                return -1
            head = work.stack[depth - 1]
            queue = work.queues[head]
            if not queue.opened:
                size, strings = _open(graph, work, head, size), strings + 1
            if queue.popped != NONE:
                tail = _unready_tail(pool, queue.popped, items)
                if tail != NONE:
                    work.stack[depth], depth = pool[tail].item, depth + 1
                    continue
                size = _push_successors(graph, work, head, size)
            queue.popped = popped = queue.heap
            if popped != NONE:
                queue.heap = _merge_sisters(pool, wide(pool[popped].child))
                for tail in (pool[popped].first, pool[popped].second):
                    if tail != NONE and not pool[tail].nodes:
                        _spell_best(graph, work, wide(tail))
                _spell(graph, work, wide(popped))
                if not _is_new(work, popped):
                    continue
                strings += 1
            pool[queue.last].next, queue.last, depth = popped, popped, depth - 1
        best[rank] = pool[best[rank - 1]].next
        if best[rank] == NONE:
            return rank
    return len(best)


@helper
def _open(graph: Hypergraph, work: _Work, head: int, size: int) -> int:
    queue, number = work.queues[head], graph.items[head].last_edge
    queue.opened, queue.heap, queue.last, queue.popped = True, NONE, head, head
    _is_new(work, head)
    while number != NONE:
        edge = graph.edges[number]
        if number != graph.items[head].best_edge:
            size = _push(graph, work, size, head, number, edge.first, edge.second)
        number = edge.previous
    return size


@helper
def _unready_tail(pool: Array, number: int, items: int) -> int:
    """A tail whose next derivation is needed for the successors and not yet known."""
    first, second = pool[number].first, pool[number].second
    if second != NONE and pool[second].next == _UNKNOWN:
        return wide(second)
    if first != NONE and second < items and pool[first].next == _UNKNOWN:
        return wide(first)
    return NONE


@helper
def _push_successors(graph: Hypergraph, work: _Work, head: int, size: int) -> int:
    # The first tail advances only beside the second's best, so no pair is reached twice.
    pool = work.derivations
    old = pool[work.queues[head].popped]
    if old.second != NONE and pool[old.second].next != NONE:
        size = _push(graph, work, size, head, old.edge, old.first, pool[old.second].next)
    if old.first != NONE and old.second < len(graph.items) and pool[old.first].next != NONE:
        size = _push(graph, work, size, head, old.edge, pool[old.first].next, old.second)
    return size


@helper
def _push(
    graph: Hypergraph, work: _Work, size: int, head: int, edge: int, first: int, second: int
) -> int:
    _create(graph, work.derivations, size, head, edge, first, second)
    queue = work.queues[head]
    queue.heap = size if queue.heap == NONE else _merge(work.derivations, wide(queue.heap), size)
    return size + 1


@helper
def _create(
    graph: Hypergraph, pool: Array, number: int, head: int, edge: int, first: int, second: int
) -> None:
    new = pool[number]
    new.item, new.edge, new.first, new.second = head, edge, first, second
    new.next, new.child, new.sister = _UNKNOWN, NONE, NONE
    new.score, new.nodes = graph.edges[edge].score, 0
    if first != NONE:
        new.score += pool[first].score
    if second != NONE:
        new.score += pool[second].score


@kernel
def _spell_best(graph: Hypergraph, work: _Work, item: int) -> None:
    """Spell an item's best derivation and those below it. Most items are never reached."""
    pool, depth = work.derivations, 1
    work.unspelt[0] = item
    while depth:
        top = pool[work.unspelt[depth - 1]]
        if top.first != NONE and not pool[top.first].nodes:
            work.unspelt[depth], depth = top.first, depth + 1
        elif top.second != NONE and not pool[top.second].nodes:
            work.unspelt[depth], depth = top.second, depth + 1
        else:
            depth -= 1
            _spell(graph, work, wide(work.unspelt[depth]))


@helper
def _spell(graph: Hypergraph, work: _Work, number: int) -> None:
    """Work out the hash and the size of a derivation's string from those of its tails."""
    new = work.derivations[number]
    rule = graph.edges[new.edge].rule
    key, power, words, nodes = 0, 1, 0, 1
    for symbol in work.symbols[work.offsets[rule] : work.offsets[rule + 1]]:
        if symbol >= 0:
            key, power, words = append_symbol(key, symbol), power * BASE, words + 1
        else:
            tail = work.derivations[new.first if symbol == FIRST_GAP else new.second]
            key, power = key * tail.power + tail.hash, power * tail.power
            words, nodes = words + tail.words, nodes + tail.nodes
    new.hash, new.power, new.words, new.nodes = key, power, words, nodes


@helper
def _is_new(work: _Work, number: int) -> bool:
    new = work.derivations[number]
    return intern(work.seen, mix(new.hash + mix(-3 - new.item)) | 1, number) == number


@helper
def _merge(pool: Array, one: int, other: int) -> int:
    """The root of both heaps. Most candidates are never popped, and cost only this."""
    is_better = pool[np.uint64(other)].score > pool[np.uint64(one)].score
    root, below = (other, one) if is_better else (one, other)
    pool[np.uint64(below)].sister, pool[np.uint64(root)].child = pool[np.uint64(root)].child, below
    return root


@helper
def _merge_sisters(pool: Array, first: int) -> int:
    """In pairs from the left, and those from the right (Fredman et al. 1986)."""
    pairs = wide(NONE)
    while first != NONE:
        merged, first = first, wide(pool[first].sister)
        if first != NONE:
            second, first = first, wide(pool[first].sister)
            merged = _merge(pool, merged, second)
        pool[merged].sister, pairs = pairs, merged
    root = pairs
    pairs = wide(NONE if root == NONE else pool[root].sister)
    while pairs != NONE:
        merged, pairs = pairs, wide(pool[pairs].sister)
        root = _merge(pool, root, merged)
    return root
