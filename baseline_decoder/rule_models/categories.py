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

from rerank.arrays import Array, record
from rerank.baseline_decoder.lm_state import append_tail, append_word
from rerank.derivations import FIRST_GAP, FIXED, FLOATS_LEFT, ILL_FORMED
from rerank.kernels import helper, wide

LEFT, RIGHT = range(2)
NO_HEAD = -1
# `kind` is FIXED, FLOATS_LEFT or FLOATS_RIGHT.
CATEGORY = record(kind=np.int32, head=np.int32, left=np.int32, right=np.int32, closed=np.bool_)
# A word of the rules. Its `id` and its state `as_head` are for the left model and the right one.
WORD = record(id=(np.int32, 2), as_head=(np.int32, 2), estimate=np.float32, as_root=np.float32)


class DependencyTables(NamedTuple):
    """One side of some rules, and its model. `words` is empty if there is none."""

    words: Array
    nodes: Array
    roots: Array
    symbols: Array
    heads: Array
    offsets: Array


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

    # The chains of dependents: each symbol's on both sides, and last that of floating tops.
    for position in range(len(symbols) + (kind != FIXED)):
        floats = position == len(symbols)
        if not (floats or governors >> position & 1 or heads[position] == FIXED):
            continue
        head, left, right = wide(NO_HEAD), model.roots[LEFT], model.roots[RIGHT]
        if not floats and symbols[position] >= 0:
            head, word = wide(symbols[position]), model.words[symbols[position]]
            left, right = wide(word.as_head[LEFT]), wide(word.as_head[RIGHT])
        elif not floats:
            filler = states[first if symbols[position] == FIRST_GAP else second]
            if filler.kind == FIXED:
                head, left, right = wide(filler.head), wide(filler.left), wide(filler.right)
            elif governors >> position & 1:
                ill_formed += 1
            else:
                states[out] = filler
                continue
        for side in (LEFT, RIGHT):
            if floats and side != (LEFT if kind == FLOATS_LEFT else RIGHT):
                continue
            step = 1 if side == RIGHT else -1
            at = (0 if side == RIGHT else len(symbols) - 1) if floats else position + step
            inner, outer, closed = model.roots[side], left if side == LEFT else right, not floats
            while 0 <= at < len(symbols):
                if heads[at] == (kind if floats else position):
                    symbol = wide(symbols[at])
                    filler = states[first if symbol == FIRST_GAP else second if symbol < 0 else out]
                    if symbol >= 0 or filler.kind == FIXED:
                        symbol = symbol if symbol >= 0 else wide(filler.head)
                        if symbol != NO_HEAD:
                            word = model.words[symbol]
                            gained, inner, outer, closed = append_word(
                                model.nodes, inner, outer, closed, word.id[side]
                            )
                            score += gained - word.estimate
                    elif governors >> at & 1:
                        pass  # It was counted as ill-formed where it was made a head.
                    elif (filler.kind == FLOATS_LEFT) != (side == LEFT):
                        ill_formed += 1
                    else:
                        gained, inner, outer, closed = _append(
                            model.nodes, inner, outer, closed, filler
                        )
                        score += gained
                at += step
            left, right = (outer, right) if side == LEFT else (left, outer)
            if floats:
                result.kind, result.left, result.right, result.closed = kind, inner, outer, closed
        if not floats and heads[position] == FIXED:
            result.head, result.left, result.right = head, left, right
    return score, ill_formed


@helper
def _append(
    nodes: Array, left: int, right: int, closed: bool, tail: Any
) -> tuple[float, int, int, bool]:
    if left == right and not closed and nodes[left].length == 0:
        return 0.0, wide(tail.left), wide(tail.right), bool(tail.closed)
    return append_tail(nodes, left, right, closed, tail)


@helper
def make_root(model: DependencyTables, states: Array, out: int) -> tuple[float, int]:
    """As `apply_structure`, for making `states[out]` the whole sentence's tree."""
    state, score = states[out], 0.0
    ill_formed = state.kind != FIXED
    if state.kind == FIXED and state.head != NO_HEAD:
        score = model.words[state.head].as_root - model.words[state.head].estimate
    state.kind, state.head, state.left, state.right, state.closed = FIXED, NO_HEAD, 0, 0, False
    return score, int(ill_formed)
