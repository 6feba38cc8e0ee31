"""A rough measure of whether two texts say the same, to tell which lines belong together."""

import re
from collections.abc import Sequence

from rerank.data.scripts import UNSPACED, UNSPACED_LETTER

_PUNCTUATION = r"!-/:-@\[-`{-~\u2010-\u205e\u2581\u3000-\u303f"
_WORD = re.compile(rf"{UNSPACED_LETTER}{{1,2}}|[^\s{_PUNCTUATION}]+")
_PAIR = re.compile(rf"(?=({UNSPACED_LETTER}{{2}}))")
_MARK = re.compile(f"[{_PUNCTUATION}]")
_ASCII = bytes(ord(chr(c).lower() if c < 128 and _WORD.match(chr(c)) else " ") for c in range(256))
_SAMPLE = 500


def words_of(text: str) -> frozenset[str]:
    """Without case or punctuation. Pairs of letters stand for the words of unspaced scripts."""
    if text.isascii():
        return frozenset(text.encode().translate(_ASCII).decode().split())
    if not UNSPACED.search(text):
        return frozenset(_MARK.sub(" ", text.lower()).split())
    return frozenset(_WORD.findall(text.lower()) + _PAIR.findall(text))


def overlap(first: frozenset[str], second: frozenset[str]) -> float:
    """Dice's coefficient: 0 with no word in common, and 1 with all."""
    return 2 * len(first & second) / (len(first) + len(second) or 1)


def mean_overlap(first: Sequence[str], second: Sequence[str]) -> float:
    """Over some hundreds of the pairs of lines, evenly spread."""
    step = min(len(first), len(second)) // _SAMPLE + 1
    pairs = list(zip(first[::step], second[::step], strict=False))
    return sum(overlap(words_of(a), words_of(b)) for a, b in pairs) / max(len(pairs), 1)


def fits_far_better(texts: Sequence[str], others: Sequence[str], references: Sequence[str]) -> bool:
    """Whether `texts` go with `references` and `others` do not, on the lines where they differ."""
    rows = [row for row in zip(texts, others, references, strict=False) if row[0] != row[1]]
    if not rows:
        return False
    ours, theirs, gold = zip(*rows, strict=True)
    return mean_overlap(ours, gold) > 1.5 * mean_overlap(theirs, gold) + 0.1
