"""Cutting text into the pieces that are swapped: words, punctuation, and unspaced letters."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rerank.data.scripts import UNSPACED
from rerank.data.text import Sentences, Vocabulary, split
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.ragged import Ragged

START, END = 0, 1
"""The keys of two empty pieces, which stand before and after every text."""

_MARKS = '.,;:!?"\N{HORIZONTAL ELLIPSIS}\N{INVERTED QUESTION MARK}\N{INVERTED EXCLAMATION MARK}'
_OPENING = ' "'
_PAIRED = ("Ps", "Pe", "Pi", "Pf")
_ESCAPE_AT_END, _LONGEST_ESCAPE = re.compile(r"&#?\w+;$"), 12
# Thai and Lao write these vowels before the consonant that they follow in speech.
_LEADING_VOWEL = re.compile("[\u0e40-\u0e44\u0ec0-\u0ec4]")
# Burmese and Khmer stack the next consonant under the one before these.
_STACKERS = "\u1039\u17d2\N{ZERO WIDTH JOINER}"


@lru_cache(1 << 16)
def cut(word: str) -> tuple[str, ...]:
    """The pieces of a word. Marks inside a word stay there, as in `3.5`, `don't` or a URL."""
    if word.isascii() and word.isalnum():
        return (word,)
    starts = [0]
    for at in range(1, len(word)):
        if not _continues(word[starts[-1]], word[at - 1], word[at]):
            starts.append(at)
    runs = (word[start:stop] for start, stop in pairwise([*starts, len(word)]))
    return tuple(piece for run in runs for piece in _without_edges(run))


@dataclass(frozen=True)
class Pieces:
    """Texts as numbered pieces, each from START to END."""

    keys: Ragged
    is_paired: Array
    """For each key, whether it is a bracket or a quotation mark."""
    is_word: Array
    """For each key, whether it has a letter or a digit."""
    texts: Sequence[str]
    """For each key, its piece."""

    @classmethod
    def of(cls, text: Sentences, lowercase: bool = False) -> "Pieces":
        keys = Vocabulary({" ": START, "  ": END})
        fold = str.lower if lowercase else str
        rows = ([keys[fold(piece)] for piece in _told_apart(cut(word))] for word in text.words)
        of_words = Ragged.from_rows(rows, np.int32)
        found = of_words.take(text.ids.values)
        lengths = np.diff(offsets_of(found.lengths)[text.ids.offsets]) + 2
        offsets, values = offsets_of(lengths), np.full(lengths.sum(), -1, np.int32)
        values[offsets[:-1]], values[offsets[1:] - 1] = START, END
        values[values < 0] = found.values
        is_paired, is_word = np.array([(_is_paired(k), has_letters(k)) for k in keys]).T.copy()
        return cls(Ragged(values, offsets), is_paired, is_word, list(keys))


def has_letters(text: str) -> bool:
    return any(map(str.isalnum, text))


def spaced_pieces(text: str) -> list[str]:
    """Each piece with the white space before it. Joined, they are `text` again."""
    pieces, done = [""], 0
    for piece in (piece for word in split(text) for piece in cut(word)):
        end = text.index(piece, done) + len(piece)
        pieces.append(text[done:end])
        done = end
    return [*pieces, text[done:]]


def _told_apart(pieces: Sequence[str]) -> Sequence[str]:
    """A straight quotation mark that opens is not the same piece as one that closes."""
    if '"' not in pieces:
        return pieces
    first = next((place for place, piece in enumerate(pieces) if not _is_mark(piece[0])), 0)
    return [_OPENING if p == '"' and place < first else p for place, p in enumerate(pieces)]


def _continues(first: str, last: str, letter: str) -> bool:
    """Whether `letter` belongs to the run of letters from `first` to `last`."""
    if unicodedata.category(letter)[0] == "M" or last in _STACKERS or _LEADING_VOWEL.match(last):
        return True
    return not (_stands_alone(letter) or _stands_alone(first))


def _stands_alone(letter: str) -> bool:
    is_wide_mark = unicodedata.category(letter)[0] == "P" and ord(letter) >= 0x3000
    return is_wide_mark or bool(UNSPACED.match(letter))


def _without_edges(run: str) -> Sequence[str]:
    start, stop = 0, len(run)
    while (
        stop > 1
        and _is_mark(run[stop - 1])
        and not _ESCAPE_AT_END.search(run, max(stop - _LONGEST_ESCAPE, 0), stop)
    ):
        stop -= 1
    # A full stop or a comma can start a word, as in `.5`.
    while start < stop - 1 and _is_mark(run[start]) and run[start] not in ".,":
        start += 1
    return [*run[:start], run[start:stop], *run[stop:]]


def _is_mark(letter: str) -> bool:
    return letter in _MARKS or _is_paired(letter)


def _is_paired(piece: str) -> bool:
    if len(piece) > 1:
        return piece in (_OPENING, "&quot;", "&#91;", "&#93;", "-lrb-", "-rrb-", "``", "''")
    return piece == '"' or unicodedata.category(piece) in _PAIRED
