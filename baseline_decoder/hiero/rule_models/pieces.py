"""What rule models know of the source sentence, and of a partial translation."""

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.derivations import FIRST_GAP
from rerank.data.keys import token_keys
from rerank.data.text import Sentences
from rerank.runtime.arrays import Array, record
from rerank.runtime.kernels import helper, wide
from rerank.runtime.ragged import Ragged

# The keys of a source word and its tag.
TOKEN = record(word=np.int64, tag=np.int64)
BEYOND = 2
"""The key of the word before the first or after the last. Real keys are odd."""

NO_WORD = -1
# A partial translation's first two and last two words, as ids in its rules, its length and label.
PIECE = record(
    **dict.fromkeys(("first", "second", "second_last", "last", "length", "label"), np.int32)
)


def tokens_of(text: Sentences, syntax: Annotations | None) -> Ragged:
    tokens = np.zeros(len(text.ids.values), TOKEN)
    tokens["word"] = token_keys(text)
    if syntax is not None:
        tokens["tag"] = token_keys(syntax.tags)
    return text.ids.with_values(tokens)


@helper
def token_at(tokens: Array, position: int) -> tuple[int, int]:
    if 0 <= position < len(tokens):
        return wide(tokens[position].word), wide(tokens[position].tag)
    return wide(BEYOND), wide(BEYOND)


@helper
def word_key(keys: Array, word: int) -> int:
    return wide(BEYOND if word == NO_WORD else keys[word])


@helper
def join_words(symbols: Array, pieces: Array, first: int, second: int, out: int) -> None:
    """Fill in the words of piece `out`, which is `symbols` with pieces in its gaps."""
    a = b = y = z = wide(NO_WORD)
    length = 0
    for symbol in symbols:
        if symbol >= 0:
            one, two, before, last, size = wide(symbol), wide(NO_WORD), z, wide(symbol), 1
        else:
            tail = pieces[first if symbol == FIRST_GAP else second]
            one, two, last, size = wide(tail.first), wide(tail.second), wide(tail.last), tail.length
            before = wide(tail.second_last) if size > 1 else z
        if size:
            a, b = (one, two) if length == 0 else (a, one) if length == 1 else (a, b)
            y, z, length = before, last, length + size
    piece = pieces[out]
    piece.first, piece.second, piece.second_last, piece.last, piece.length = a, b, y, z, length
