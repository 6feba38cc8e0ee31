"""How a set's texts differ from one another, which decides how they are expanded."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from rapidfuzz.distance import Levenshtein

from rerank.data.lists import NBestLists
from rerank.data.ties import lot_order
from rerank.expansion.pieces import cut

# A corrector changes under a tenth of its source. Translation and data-to-text change nine tenths.
_NEAR_COPY = 0.4
# Word order causes under 0.09 of the edits among transcripts or corrections, and over 0.17 of those
# among translations.
_REORDERED = 0.12
_LISTS, _TEXTS, _WORDS = 300, 8, 300


def are_near_copies(lists: NBestLists) -> bool:
    """Whether the candidates keep most of their source."""
    if (source := lists.source) is None:
        return False
    pairs = [(text, _pieces(source[s])) for s, texts in _sample(lists) for text in texts]
    edits = sum(Levenshtein.distance(*pair) for pair in pairs)
    return edits < _NEAR_COPY * sum(max(map(len, pair)) for pair in pairs)


def are_reordered(lists: NBestLists) -> bool:
    """Whether a list's candidates often have the same words in another order."""
    pairs = [pair for _, texts in _sample(lists) for pair in pairwise(texts)]
    edits = sum(Levenshtein.distance(*pair) for pair in pairs)
    unordered = sum(max(len(a), len(b)) - (Counter(a) & Counter(b)).total() for a, b in pairs)
    return edits - unordered > _REORDERED * edits


def _sample(lists: NBestLists) -> Iterator[tuple[int, list[list[str]]]]:
    """Some sentences, each with the pieces of a few candidates."""
    for sentence in range(0, len(lists), 1 + len(lists) // _LISTS):
        own = lists.slice(sentence, sentence + 1)
        yield sentence, [_pieces(own.hypotheses[row]) for row in lot_order(own)[:_TEXTS]]


def _pieces(words: Sequence[str]) -> list[str]:
    return [piece for word in words[:_WORDS] for piece in cut(word)]
