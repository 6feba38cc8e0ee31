"""A back-off model as a finite-state machine in one hash table, and the kernels that walk it.

A node is an n-gram, and its number is its slot. A state is the node of the longest suffix of the
history that can matter to a later word, so that equal futures get equal states.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rerank.runtime import mapped
from rerank.runtime.arrays import Array, frozen, record
from rerank.runtime.hashing import BASE, mix, pair_key
from rerank.runtime.kernels import helper, kernel, wide

# Rows come in order of length. Row 0 is the empty n-gram, and `prefix` and `suffix` are the rows
# of an n-gram without its last and its first word.
NGRAM = record(
    prefix=np.int32, word=np.int32, suffix=np.int32, logprob=np.float32, backoff=np.float32
)
NODE = record(
    prefix=np.int32,
    word=np.int32,
    suffix=np.int32,
    state=np.int32,
    logprob=np.float32,
    backoff=np.float32,
    length=np.int32,
    extends_left=np.bool_,
    taken=np.bool_,
)
# A state and a word, with `advance` of them and that node's state. `grows_from` is the node's
# prefix if a longer history could change its probability, and else negative.
_STEP = record(key=np.int64, logprob=np.float64, node=np.int32, state=np.int32, grows_from=np.int64)
# A sentence's hypotheses take some thousand steps between them. These fit in the processor's cache.
_STEP_BITS = 13
# A table that is less full is quicker to search, which a small model can afford.
_ROOMY_NODES = 10_000_000


class Walker(NamedTuple):
    """An automaton's nodes, with one thread's recent steps, which spare it backing off."""

    nodes: Array
    steps: Array

    @classmethod
    def on(cls, nodes: Array) -> "Walker":
        return cls(nodes, np.zeros(1 << _STEP_BITS, _STEP))


class Automaton(NamedTuple):
    """Any number of models, each with its own root."""

    nodes: Array
    roots: Array
    """For each model, the state of no history."""
    starts: Array
    """For each model, the state after the start of a sentence."""


def build_automaton(models: Sequence[Array], start_word: int) -> Automaton:
    """Join the NGRAM tables of `models`."""
    count = sum(map(len, models))
    nodes = np.zeros(max(4 * count // 3, min(7 * count // 3, _ROOMY_NODES)) + 1, NODE)
    roots, starts = [], []
    for number, ngrams in enumerate(models):
        is_context, extends_left = np.zeros((2, len(ngrams)), bool)
        is_context[ngrams["prefix"][1:]] = extends_left[ngrams["suffix"][1:]] = True
        is_context |= ngrams["backoff"] != 0
        slots = np.empty(len(ngrams), np.int32)
        _insert(frozen(ngrams), number, is_context, extends_left, nodes, slots)
        mapped.release_pages()
        roots.append(slots[0])
        starts.append(nodes["state"][slots[1 + start_word]])
    return Automaton(frozen(nodes), frozen(roots, np.int64), frozen(starts, np.int64))


@helper
def advance(nodes: Array, state: int, word: int) -> tuple[float, int]:
    """log10 p(word | state), and the node of the longest n-gram that matched."""
    backed_off = 0.0
    while True:
        node = _find(nodes, state, word)
        if nodes[node].taken:
            return backed_off + nodes[node].logprob, node
        backed_off += nodes[state].backoff
        state = wide(nodes[state].suffix)


@helper
def _find(nodes: Array, prefix: int, word: int) -> int:
    slot = (mix(pair_key(prefix, word)) & 0xFFFFFFFF) * len(nodes) >> 32
    while nodes[slot].taken and (nodes[slot].prefix != prefix or nodes[slot].word != word):
        slot = slot + 1 if slot + 1 < len(nodes) else 0
    return slot


@kernel
def _insert(
    ngrams: Array, model: int, is_context: Array, extends_left: Array, nodes: Array, slots: Array
) -> None:
    for row in range(len(ngrams)):
        ngram = ngrams[row]
        # No word is negative, so roots collide with nothing.
        prefix = wide(slots[ngram.prefix] if row else 0)
        word = wide(ngram.word if row else -1 - model)
        slots[row] = _find(nodes, prefix, word)
        node = nodes[slots[row]]
        node.prefix, node.word, node.suffix = prefix, word, slots[ngram.suffix]
        node.logprob, node.backoff = ngram.logprob, ngram.backoff
        node.length = nodes[prefix].length + 1 if row else 0
        node.state = slots[row] if is_context[row] or not row else nodes[node.suffix].state
        node.extends_left, node.taken = extends_left[row], True


def score_sentences(
    nodes: Array, start: int, end_word: int, words: Array, offsets: Array, scores: Array
) -> None:
    """log10 probabilities, with `end_word` scored last unless it is negative."""
    _score(Walker.on(nodes), start, end_word, words, offsets, scores)


@kernel
def _score(
    walker: Walker, start: int, end_word: int, ids: Array, offsets: Array, scores: Array
) -> None:
    for sentence in range(len(scores)):
        state, total = start, 0.0
        for word in ids[offsets[sentence] : offsets[sentence + 1]]:
            taken = step(walker, state, wide(word))
            state, total = wide(taken.state), total + taken.logprob
        if end_word >= 0:
            total += step(walker, state, end_word).logprob
        scores[sentence] = total


@helper
def step(walker: Walker, state: int, word: int) -> Any:
    """The record of reading `word` in `state`. It holds until the next step."""
    key = pair_key(state, word)
    taken = walker.steps[np.uint64(key * BASE) >> np.uint64(64 - _STEP_BITS)]
    if taken.key != key:
        taken.logprob, taken.node = advance(walker.nodes, state, word)
        node = walker.nodes[taken.node]
        taken.key, taken.state = key, node.state
        taken.grows_from = node.prefix if node.extends_left else -1
    return taken
