"""Word classes by the exchange algorithm (Kneser and Ney 1993), as Och's mkcls makes them.

Each word in turn moves to the class that most raises the likelihood of a class bigram model,

    sum_cd N(c, d) log N(c, d) - 2 sum_c N(c) log N(c).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.data.text import Sentences, ids_in
from rerank.runtime.arrays import Array, frozen, offsets_of
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.storage import storable

MAX_CLASSES = 2000
_ROUNDS = 10
_TABULATED = 1 << 20


@storable("word-classes")
@dataclass(frozen=True, eq=False)
class WordClasses:
    words: Sequence[str]
    classes: Array
    unknown: int
    """The class of a word that training did not have: that of most words which it had once."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "words", tuple(self.words))

    def of(self, words: Iterable[str]) -> Array:
        found: Array = np.append(self.classes, self.unknown)[ids_in(self.words, words)]
        return found.astype(np.int32)

    def apply(self, text: Sentences) -> Sentences:
        """`text` with the number of its class for each word."""
        names = list(map(str, range(int(self.classes.max(initial=0)) + 1)))
        return Sentences(names, text.mapped(self.of(text.words)))


class _Neighbours(NamedTuple):
    offsets: Array
    words: Array
    counts: Array


class _State(NamedTuple):
    classes: Array
    pairs: Array
    """[class, next class], and then the same transposed, so that both are read along rows."""
    totals: Array
    beside: Array
    """[after or before, class]: how often the moving word has that neighbour."""
    gains: Array
    entropies: Array
    """n log n."""


def learn_classes(text: Sentences, count: int) -> WordClasses:
    """Up to `count` classes. Nothing is random: words start in classes by their frequency."""
    frequencies = np.bincount(text.ids.values, minlength=len(text.words))
    order = np.argsort(-frequencies, kind="stable")[: np.count_nonzero(frequencies)]
    # The sentence boundary is one more word, which keeps a class of its own.
    boundary, ids = len(text.words), text.ids
    stream = np.insert(ids.values.astype(np.int64), ids.offsets, boundary)
    classes = np.zeros(boundary + 1, np.int64)
    classes[order], classes[boundary] = np.arange(len(order)) % count, count
    pairs = np.zeros((2, count + 1, count + 1), np.int64)
    np.add.at(pairs[0], (classes[stream[:-1]], classes[stream[1:]]), 1)
    pairs[1] = pairs[0].T
    sizes = np.arange(min(len(stream) + 1, _TABULATED), dtype=np.float64)
    entropies = sizes * np.log(np.maximum(sizes, 1))
    beside = np.zeros((2, count + 1), np.int64)
    state = _State(classes, pairs, pairs[0].sum(axis=1), beside, np.zeros(count), entropies)
    after, before = (_neighbours(*sides, boundary + 1) for sides in _both_ways(stream))
    for _ in range(_ROUNDS):
        if _exchange(frozen(order), after, before, state) <= len(order) // 200:
            break
    rare = classes[order[frequencies[order] == frequencies[order].min(initial=1 << 62)]]
    unknown = int(np.bincount(rare, minlength=1).argmax())
    return WordClasses([text.words[word] for word in order.tolist()], classes[order], unknown)


def _both_ways(stream: Array) -> list[tuple[Array, Array]]:
    return [(stream[:-1], stream[1:]), (stream[1:], stream[:-1])]


def _neighbours(words: Array, others: Array, size: int) -> _Neighbours:
    keys, counts = np.unique(words * size + others, return_counts=True)
    return _Neighbours(offsets_of(np.bincount(keys // size, minlength=size)), keys % size, counts)


@kernel
def _exchange(order: Array, after: _Neighbours, before: _Neighbours, state: _State) -> int:
    """One round. Returns how many words moved."""
    moved, gains = 0, state.gains
    for word in order:
        state.beside[:] = 0
        total = loops = 0
        for side, near in enumerate((after, before)):
            total = loops = 0
            for place in range(near.offsets[word], near.offsets[word + 1]):
                total += near.counts[place]
                if near.words[place] == word:
                    loops = near.counts[place]
                else:
                    state.beside[side, state.classes[near.words[place]]] += near.counts[place]
        old = state.classes[word]
        _move(state, old, total, loops, -1)
        for word_class in range(len(gains)):
            same = state.pairs[0, word_class, word_class]
            out = state.beside[0, word_class]
            into = state.beside[1, word_class]
            # The loop below counts a class beside itself twice over, and without the word's loops.
            gains[word_class] = _rise(state, same, out + into + loops) - _rise(state, same, out)
            gains[word_class] -= _rise(state, same, into) + 2 * _rise(
                state, state.totals[word_class], total
            )
        for side in range(2):
            for other in range(len(state.totals)):
                if state.beside[side, other]:
                    counts, more = state.pairs[1 - side, other], state.beside[side, other]
                    for word_class in range(len(gains)):
                        gains[word_class] += _rise(state, counts[word_class], more)
        best = old
        for word_class in range(len(gains)):
            best = word_class if gains[word_class] > gains[best] + 1e-9 else best
        _move(state, best, total, loops, 1)
        state.classes[word], moved = best, moved + (best != old)
    return moved


@helper
def _move(state: _State, word_class: int, total: int, loops: int, sign: int) -> None:
    state.totals[word_class] += sign * total
    for side in range(2):
        state.pairs[side, word_class, word_class] += sign * loops
        for other in range(len(state.totals)):
            if state.beside[side, other]:
                state.pairs[side, word_class, other] += sign * state.beside[side, other]
                state.pairs[1 - side, other, word_class] += sign * state.beside[side, other]


@helper
def _rise(state: _State, count: int, more: int) -> float:
    if count + more < len(state.entropies):
        return float(state.entropies[count + more] - state.entropies[count])
    return float((count + more) * np.log(count + more) - count * np.log(max(count, 1)))
