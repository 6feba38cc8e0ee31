"""The dependency language model on partial structures (Shen et al. 2008, sections 2.2 and 3).

A word's dependents on one side, from the nearest outwards, are a sentence of an n-gram model that
starts with the word as head. So the paper's category (LF, LN, h, RN, RF) is kept as n-gram states:

- a fixed structure has its head, and the state after its outermost dependent on each side;
- a floating one is the middle of such a sentence, with the state of any partial translation.

A fixed structure's head is scored by an estimate until it is attached. A floating structure that is
made a head, or put on the wrong side, is ill-formed: its words keep the scores that they had
without a head, and it adds nothing to the structure around it.
"""

from typing import Any, NamedTuple

import numpy as np

from rerank.baseline_decoder.common.lm_state import append_tail, append_word
from rerank.data.derivations import FIRST_GAP, FIXED, FLOATS_LEFT, ILL_FORMED
from rerank.models.ngram.automaton import Walker
from rerank.runtime.arrays import Array, record
from rerank.runtime.kernels import helper, wide

LEFT, RIGHT = range(2)
NO_HEAD = -1
# `kind` is FIXED, FLOATS_LEFT or FLOATS_RIGHT.
CATEGORY = record(kind=np.int32, head=np.int32, left=np.int32, right=np.int32, closed=np.bool_)
# A word of the rules. Its `id` and its state `as_head` are for the left model and the right one.
WORD = record(id=(np.int32, 2), as_head=(np.int32, 2), estimate=np.float32, as_root=np.float32)


class DependencyTables(NamedTuple):
    """One side of some rules, and its model. `words` is empty if there is none."""

    words: Array
    walker: Walker
    roots: Array
    symbols: Array
    heads: Array
    offsets: Array


class _Use(NamedTuple):
    """A rule's side, with the states that fill its gaps."""

    symbols: Array
    heads: Array
    governors: int
    """A bit for each symbol that has dependents in the rule."""
    first: int
    second: int


@helper
def apply_structure(
    model: DependencyTables, rule: int, states: Array, first: int, second: int, out: int
) -> tuple[float, int]:
    """Fill `states[out]`. Returns the log probability gained, and the ill-formed substitutions."""
    start, stop = model.offsets[rule], model.offsets[rule + 1]
    symbols, heads, result = model.symbols[start:stop], model.heads[start:stop], states[out]
    result.kind, result.head, result.closed = FIXED, NO_HEAD, False
    result.left, result.right = model.roots[LEFT], model.roots[RIGHT]
    score, ill_formed, kind, governors = 0.0, 0, wide(FIXED), 0
    for position in range(len(symbols)):
        if symbols[position] >= 0:
            score += model.words[symbols[position]].estimate
        if heads[position] >= 0:
            governors |= 1 << heads[position]
        else:
            kind = wide(heads[position])
    if kind == ILL_FORMED:
        return score, 1
    use = _Use(symbols, heads, governors, first, second)

    for position in range(len(symbols)):
        governs, is_top = governors >> position & 1, heads[position] == FIXED
        if not (governs or is_top):
            continue
        head, chains = wide(NO_HEAD), (model.roots[LEFT], model.roots[RIGHT])
        if symbols[position] >= 0:
            head, word = wide(symbols[position]), model.words[symbols[position]]
            chains = wide(word.as_head[LEFT]), wide(word.as_head[RIGHT])
        elif _filler(use, states, position).kind == FIXED:
            filler = _filler(use, states, position)
            head, chains = wide(filler.head), (wide(filler.left), wide(filler.right))
        elif governs:
            ill_formed += 1
        else:
            # The rule is a lone gap, and passes on what it gets.
            states[out] = _filler(use, states, position)
            return score, ill_formed
        for side in range(2 if governs else 0):
            chain = (model.roots[side], chains[side], True)
            gained, misfits, chain = _extend(model, use, states, position, side, chain)
            score, ill_formed = score + gained, ill_formed + misfits
            chains = (chain[1], chains[1]) if side == LEFT else (chains[0], chain[1])
        if is_top:
            result.head, result.left, result.right = head, chains[LEFT], chains[RIGHT]

    if kind != FIXED:
        side = wide(LEFT if kind == FLOATS_LEFT else RIGHT)
        chain = (model.roots[side], model.roots[side], False)
        gained, misfits, chain = _extend(model, use, states, kind, side, chain)
        score, ill_formed = score + gained, ill_formed + misfits
        result.kind, result.left, result.right, result.closed = kind, chain[0], chain[1], chain[2]
    return score, ill_formed


@helper
def _filler(use: _Use, states: Array, position: int) -> Any:
    return states[use.first if use.symbols[position] == FIRST_GAP else use.second]


@helper
def _extend(
    model: DependencyTables,
    use: _Use,
    states: Array,
    head: int,
    side: int,
    chain: tuple[int, int, bool],
) -> tuple[float, int, tuple[int, int, bool]]:
    """Add to an n-gram state the symbols that hang from `head` on one side, nearest first.

    `head` is a position, or a floating category. Returns the score, the misfits and the new state.
    """
    (left, right, closed), score, misfits, size = chain, 0.0, 0, len(use.symbols)
    for step in range(size):
        at = step if side == RIGHT else size - 1 - step
        if use.heads[at] != head or (head >= 0 and (at > head) != (side == RIGHT)):
            continue
        if use.symbols[at] >= 0 or _filler(use, states, at).kind == FIXED:
            top = wide(use.symbols[at] if use.symbols[at] >= 0 else _filler(use, states, at).head)
            if top != NO_HEAD:
                word = model.words[top]
                gained, left, right, closed = append_word(
                    model.walker, left, right, closed, word.id[side]
                )
                score += gained - word.estimate
        elif not use.governors >> at & 1:  # Or else it was counted where it was made a head.
            sisters = _filler(use, states, at)
            if (sisters.kind == FLOATS_LEFT) != (side == LEFT):
                misfits += 1
            elif left == right == model.roots[side] and not closed:
                left, right, closed = wide(sisters.left), wide(sisters.right), bool(sisters.closed)
            else:
                gained, left, right, closed = append_tail(
                    model.walker, left, right, closed, sisters
                )
                score += gained
    return score, misfits, (left, right, closed)


@helper
def make_root(model: DependencyTables, states: Array, out: int) -> tuple[float, int]:
    """As `apply_structure`, for making `states[out]` the whole sentence's tree."""
    state, score = states[out], 0.0
    ill_formed = state.kind != FIXED
    if state.kind == FIXED and state.head != NO_HEAD:
        score = model.words[state.head].as_root - model.words[state.head].estimate
    state.kind, state.head, state.left, state.right, state.closed = FIXED, NO_HEAD, 0, 0, False
    return score, int(ill_formed)
