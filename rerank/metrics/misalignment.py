"""Translations that go with other lines of the references than their own."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from rerank.data.overlap import overlap, words_of
from rerank.runtime.errors import counted

Words = Sequence[frozenset[str]]

# Overlaps, from 0 to 1. Unrelated sentences share their function words, and so seldom pass _POOR.
_POOR, _GOOD = 0.3, 0.5
_SHIFTS = (1, -1, 2, -2, 3, -3)
_FEWEST_WORDS = 4
_SAMPLE = 200


def misalignment(texts: Sequence[str], references: Sequence[str]) -> str | None:
    """What is wrong, if the texts would score far higher in another order, or fit in none."""
    ours, theirs = list(map(words_of, texts)), _words_of_references(tuple(references))
    own = list(map(overlap, ours, theirs))
    # Short lines are alike by chance, and a blank one says nothing.
    telling = [row for row, words in enumerate(ours) if len(words) >= _FEWEST_WORDS and theirs[row]]
    poor = [row for row in telling if own[row] < _POOR]
    if len(poor) < 2:
        return None
    return (
        _shifted(ours, theirs, own, telling)
        or _reordered(ours, theirs, own, telling)
        or _unrelated(ours, theirs, own, telling)
    )


@lru_cache(1)
def _words_of_references(lines: tuple[str, ...]) -> Words:
    """Many systems are checked against the same."""
    return list(map(words_of, lines))


def _shifted(ours: Words, theirs: Words, own: list[float], rows: list[int]) -> str | None:
    """The run of sentences that gains most from the references some lines further on."""
    best = (0.0, 0, 0, 0, 0)
    for shift in _SHIFTS:
        gain, start, length = 0.0, 0, 0
        for row in rows:
            is_open = own[row] < _POOR and 0 <= row + shift < len(theirs)
            other = overlap(ours[row], theirs[row + shift]) if is_open else 0.0
            if gain <= 0:
                gain, start, length = 0.0, row, 0
            gain, length = gain + other - own[row] - 0.1, length + 1
            if gain >= best[0]:
                best = max(best, (gain, length, start, row, shift))
    gain, length, start, end, shift = best
    if length < 2 or gain < min(2.5, 0.2 * len(rows)):
        return None
    way = f"{counted(abs(shift), 'line')} {'later' if shift > 0 else 'earlier'}"
    return (
        f"translations {start + 1:,} to {end + 1:,} match the references {way} far better than "
        "their own; is a line missing, or one too many, where they start?"
    )


def _reordered(ours: Words, theirs: Words, own: list[float], rows: list[int]) -> str | None:
    sample = rows[:: len(rows) // _SAMPLE + 1]
    poor = [row for row in sample if own[row] < _POOR]
    if len(poor) < (enough := max(0.1 * len(sample), 2)):
        return None
    wanted, lines = frozenset().union(*(ours[row] for row in poor)), dict[str, list[int]]()
    for row, words in enumerate(theirs):
        for word in words & wanted:
            lines.setdefault(word, []).append(row)
    moved = []
    for row in poor:
        # Its rarest words lead to the few lines that are worth comparing it with.
        rarest = sorted((lines[word] for word in sorted(ours[row]) if word in lines), key=len)[:6]
        near = Counter(other for found in rarest for other in found[:1000]).most_common(5)
        score, other = max(((overlap(ours[row], theirs[n]), n) for n, _ in near), default=(0, 0))
        # A line that its own translation fits is only a sentence of the same kind.
        if score >= max(_GOOD, 2.5 * own[row]) and own[other] < min(_POOR, score / 2):
            moved.append((row, other))
    if len(moved) < max(enough, 0.3 * len(poor)):
        return None
    row, other = moved[0]
    return (
        f"about {len(moved) / len(sample):.0%} of the translations match another line of the "
        f"references far better than their own, as translation {row + 1:,} does reference "
        f"{other + 1:,}; are the files in different orders?"
    )


def _unrelated(ours: Words, theirs: Words, own: list[float], rows: list[int]) -> str | None:
    rows, away = rows[:: len(rows) // (5 * _SAMPLE) + 1], len(theirs) // 2
    matched = sum(own[row] for row in rows)
    if len(rows) < 20 or matched > _POOR * len(rows):
        return None
    if matched > 1.3 * sum(overlap(ours[n], theirs[n - away]) for n in rows) + 0.02 * len(rows):
        return None
    return (
        "the translations are no more like their own references than like any others; "
        "are these the right references, in the right order and language?"
    )
