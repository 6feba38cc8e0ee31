"""The HMM alignment model (Vogel, Ney and Tillmann 1996), with Och and Ney's (2003) NULL states.

    p(f, a | e) = prod_j p(a_j | a_{j-1}) * t(f_j | e_{a_j})

A move has a weight for its signed distance, normalised over the sentence. With a fixed
probability a word goes to NULL instead, which remembers the last real position. The first move is
from position -1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.models.alignment.cells import entries_of
from rerank.models.alignment.table import MAX_LENGTH, Pairs, TranslationTable, sentence_pair
from rerank.runtime.arrays import Array
from rerank.runtime.hashing import MISSING
from rerank.runtime.kernels import helper, kernel, reordering_helper
from rerank.runtime.storage import storable

NULL_PROBABILITY = 0.2
# Och and Ney mix the moves with a uniform distribution, so that a sure word can go anywhere.
UNIFORM_SHARE = 0.4
COPIED = MISSING - 1
"""In place of a cell's entry, for a probability of 1."""
_FLOOR = 1e-12


@storable("hmm")
@dataclass(frozen=True, eq=False)
class Hmm:
    table: TranslationTable
    jumps: Array
    """The weight of a move by `d` is `jumps[MAX_LENGTH + d]`."""

    @classmethod
    def starting_from(cls, table: TranslationTable) -> "Hmm":
        return cls(table, np.ones(2 * MAX_LENGTH + 1))

    def pruned(self) -> "Hmm":
        """Without the entries that count as missing ones do, which is most of them."""
        return Hmm(self.table.above(_FLOOR), self.jumps)

    def posteriors(
        self, pairs: Pairs, entries: Array | None = None, counts_jumps: bool = True
    ) -> "Posteriors":
        """Forward-backward on every usable pair, whose `entries_of` may be known."""
        entries = entries_of(self.table, pairs) if entries is None else entries
        links = np.empty(len(entries))
        jump_counts = np.zeros(len(self.jumps) * counts_jumps)
        side = int(np.maximum(*pairs.lengths()).max(initial=0)) + 1
        trellis = _Trellis._make([*np.empty((6, side, side)), np.empty(side)])
        model = _Model(self.table.probabilities, self.jumps)
        likelihood = _forward_backward(pairs, model, trellis, entries, links, jump_counts)
        return Posteriors(entries, links, jump_counts, likelihood)


class Posteriors(NamedTuple):
    """Cells run over pairs, then generated words, then given words with NULL last."""

    entries: Array
    """Each cell's entry in the translation table."""
    links: Array
    """Each cell's posterior probability."""
    jump_counts: Array
    log_likelihood: float


class _Model(NamedTuple):
    t: Array
    jumps: Array


class _Trellis(NamedTuple):
    """A state's "place" is its last real position plus 1, so that the start is place 0."""

    moves: Array
    """[place, position]"""
    emissions: Array
    """[word, position], with NULL last."""
    at_word: Array
    """[word, position]: the forward probability of that link."""
    forward: Array
    """[words so far, place]"""
    backward: Array
    """[words so far, place]"""
    flows: Array
    """[place, position]: expected moves, before they are multiplied by `moves`."""
    scales: Array


@kernel
def _forward_backward(
    pairs: Pairs, model: _Model, trellis: _Trellis, entries: Array, links: Array, jump_counts: Array
) -> float:
    likelihood, cell, before = 0.0, 0, -1
    for number in pairs.usable:
        given, words = sentence_pair(pairs, number)
        size, cells = len(given), (len(given) + 1) * len(words)
        for j in range(len(words)):
            for i in range(size + 1):
                found = entries[cell + j * (size + 1) + i]
                t = model.t[found] if found >= 0 else 1.0 * (found == COPIED)
                trellis.emissions[j, i] = max(t, _FLOOR)
        if size != before:  # The hypotheses of a list all have one source.
            _fill_moves(model.jumps, size, trellis.moves)
        before = size
        likelihood += _forward(size, len(words), trellis)
        _backward(size, len(words), trellis, links[cell : cell + cells], len(jump_counts) > 0)
        for place in range(size + 1 if len(jump_counts) else 0):
            for i in range(size):
                moved = trellis.flows[place, i] * trellis.moves[place, i]
                jump_counts[MAX_LENGTH + i + 1 - place] += moved
        cell += cells
    return likelihood


@reordering_helper
def _fill_moves(jumps: Array, size: int, moves: Array) -> None:
    for place in range(size + 1):
        weights = jumps[MAX_LENGTH + 1 - place :]
        total = 0.0
        for i in range(size):
            total += weights[i]
        for i in range(size):
            move = (1 - UNIFORM_SHARE) * weights[i] / total + UNIFORM_SHARE / size
            moves[place, i] = (1 - NULL_PROBABILITY) * move


@helper
def _forward(size: int, length: int, trellis: _Trellis) -> float:
    forward, at_word = trellis.forward, trellis.at_word
    forward[0, : size + 1] = 0.0
    forward[0, 0] = 1.0
    likelihood = 0.0
    for j in range(length):
        at_word[j, :size] = 0.0
        for place in range(size + 1):
            before = forward[j, place]
            for i in range(size):
                at_word[j, i] += before * trellis.moves[place, i]
        total = to_null = NULL_PROBABILITY * trellis.emissions[j, size]
        for i in range(size):
            at_word[j, i] *= trellis.emissions[j, i]
            total += at_word[j, i]
        forward[j + 1, 0] = forward[j, 0] * to_null / total
        for i in range(size):
            at_word[j, i] /= total
            forward[j + 1, i + 1] = at_word[j, i] + forward[j, i + 1] * to_null / total
        trellis.scales[j] = total
        likelihood += math.log(total)
    return likelihood


@reordering_helper
def _backward(size: int, length: int, trellis: _Trellis, links: Array, has_flows: bool) -> None:
    backward = trellis.backward
    backward[length, : size + 1] = 1.0
    for place in range(size + 1):
        trellis.flows[place, :size] = 0.0
    for j in range(length - 1, -1, -1):
        to_null = NULL_PROBABILITY * trellis.emissions[j, size] / trellis.scales[j]
        onward, linked = trellis.emissions[j], 0.0
        for i in range(size):
            links[j * (size + 1) + i] = trellis.at_word[j, i] * backward[j + 1, i + 1]
            linked += links[j * (size + 1) + i]
            onward[i] *= backward[j + 1, i + 1] / trellis.scales[j]
        links[j * (size + 1) + size] = max(1.0 - linked, 0.0)
        for place in range(size + 1):
            total, before = to_null * backward[j + 1, place], trellis.forward[j, place]
            for i in range(size):
                total += trellis.moves[place, i] * onward[i]
            for i in range(size * has_flows):
                trellis.flows[place, i] += before * onward[i]
            backward[j, place] = total
