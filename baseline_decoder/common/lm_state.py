"""Language model scores of partial translations, with minimal states (Heafield et al. 2011).

A partial translation's first words are scored without their history, and corrected when it
arrives. Its state is the n-gram node of those `left` words that history could change, and the
automaton state after its last word. It is `closed` once a later word is beyond history's reach.
"""

from typing import NamedTuple

import numpy as np

from rerank.data.derivations import FIRST_GAP
from rerank.models.ngram.automaton import Automaton, Walker, advance, step
from rerank.models.ngram.model import END
from rerank.runtime.arrays import Array, record
from rerank.runtime.kernels import helper, kernel, wide

STATE = record(left=np.int32, right=np.int32, closed=np.bool_)

# What a rule does to the sentence's boundaries.
INSIDE, STARTS_SENTENCE, ENDS_SENTENCE = range(3)


class LanguageModels(NamedTuple):
    automaton: Automaton
    word_ids: Array
    """[model, target word]"""
    weights: Array


@helper
def apply_rule(
    models: LanguageModels,
    walker: Walker,
    symbols: Array,
    boundary: int,
    tail_states: Array,
    first: int,
    second: int,
    states: Array,
    result: int,
) -> float:
    """The weighted score that a rule adds to its tails'. The new state goes to `states`."""
    total = 0.0
    for model in range(len(models.weights)):
        root = models.automaton.roots[model]
        left, right, closed, score = root, root, boundary == STARTS_SENTENCE, 0.0
        if closed:
            right = models.automaton.starts[model]
        for symbol in symbols:
            if symbol >= 0:
                word = models.word_ids[model, symbol]
                gained, left, right, closed = append_word(walker, left, right, closed, word)
            else:
                tail = tail_states[first if symbol == FIRST_GAP else second, model]
                if right == root and left == root and not closed:
                    gained, left, right, closed = 0.0, tail.left, tail.right, tail.closed
                else:
                    gained, left, right, closed = append_tail(walker, left, right, closed, tail)
            score += gained
        if boundary == ENDS_SENTENCE:
            score, right = score + step(walker, right, wide(END)).logprob, root
        state = states[result, model]
        state.left, state.right, state.closed = left, right, closed
        total += models.weights[model] * score
    return total


@helper
def append_word(
    walker: Walker, left: int, right: int, closed: bool, word: int
) -> tuple[float, int, int, bool]:
    taken = step(walker, right, wide(word))
    closed = closed | (taken.grows_from != left)
    return taken.logprob, left if closed else wide(taken.node), wide(taken.state), closed


@helper
def append_tail(
    walker: Walker, left: int, right: int, closed: bool, tail: np.record
) -> tuple[float, int, int, bool]:
    nodes = walker.nodes
    score, length = 0.0, nodes[tail.left].length
    for position in range(length):
        if closed and nodes[right].length <= position:
            # The history is out of reach already, so the tail's own scores stand.
            return score, left, wide(tail.right), closed
        provisional = tail.left
        for _ in range(length - 1 - position):
            provisional = nodes[provisional].prefix
        logprob, left, right, closed = append_word(
            walker, left, right, closed, nodes[provisional].word
        )
        score += logprob - nodes[provisional].logprob
    if not tail.closed:
        return score, left, right, closed
    # The tail's next word matched nothing longer, so it backs off from the new history.
    while nodes[right].length > length:
        score += nodes[right].backoff
        right = wide(nodes[right].suffix)
    return score, left, wide(tail.right), True


@kernel
def estimate_rules(
    automaton: Automaton, model: int, word_ids: Array, symbols: Array, offsets: Array, out: Array
) -> None:
    """Each rule's log probability with nothing in its gaps, which orders the rules in a cube."""
    for rule in range(len(out)):
        state, out[rule] = automaton.roots[model], 0.0
        for symbol in symbols[offsets[rule] : offsets[rule + 1]]:
            if symbol < 0:
                state = automaton.roots[model]
            else:
                logprob, node = advance(automaton.nodes, state, wide(word_ids[symbol]))
                state = automaton.nodes[node].state
                out[rule] += logprob
