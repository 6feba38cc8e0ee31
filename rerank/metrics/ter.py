"""Translation edit rate (Snover et al. 2006), to sacreBLEU's definition.

As word error rate, but moving a phrase is one edit too. The search for such shifts is greedy, so
its limits and tie-breaks are part of the metric, and these are sacreBLEU's.
"""

import math
from dataclasses import dataclass
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Vocabulary
from rerank.metrics.sides import Side, sides
from rerank.metrics.tokenizers import Tokenizer
from rerank.metrics.wer import ErrorRate
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.storage import storable

_LONGEST_SHIFT, _FARTHEST_SHIFT, _MOST_SHIFTS_TRIED, _BEAM = 10, 50, 1000, 25
_OUTSIDE = 1 << 30
ASIAN = ("zh", "ja-mecab", "char")


@checked
@storable("ter")
@dataclass(frozen=True)
class Ter(ErrorRate):
    """Translation edit rate (Snover et al. 2006), as sacreBLEU defines it. Lower is better.

    Example:
        >>> from rerank import References
        >>> from rerank.metrics import Ter
        >>> Ter().score_texts(["sat down the cat"], References([["the cat sat down"]]))
        25.0
    """

    name = "ter"
    _is_by_sentence = True
    skips_repeats = True

    tokenize: str = "none"
    """With any value but `none`, punctuation is split off as Tercom's `-N` does it.

    `zh`, `ja-mecab` and `char` also turn on Tercom's support for Asian scripts.
    """
    lowercase: bool = True
    """Whether to ignore case."""
    no_punct: bool = False
    """Whether to remove punctuation from both sides before comparing them."""

    def signature(self, references: References) -> str:
        flags = {"norm": self.tokenize != "none", "punct": not self.no_punct}
        flags |= {"asian": self.tokenize in ASIAN}
        said = "|".join(f"{name}:{'yes' if flag else 'no'}" for name, flag in flags.items())
        case = "lc" if self.lowercase else "mixed"
        return (
            f"nrefs:{references.count}|case:{case}|tok:tercom|{said}|version:{version('sacrebleu')}"
        )

    def _as_compared(
        self, lists: NBestLists, references: References
    ) -> tuple[NBestLists, References]:
        """Tercom has its own list of punctuation, which its tokeniser removes."""
        return lists, references.as_lines()

    def _sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]:
        if self.tokenize == "none" and not self.no_punct:
            return sides(lists, references, Tokenizer("none", self.lowercase), Vocabulary())
        from sacrebleu.tokenizers.tokenizer_ter import TercomTokenizer

        tercom = TercomTokenizer(
            self.tokenize != "none", self.no_punct, self.tokenize in ASIAN, True
        )
        tokenizer = Tokenizer("none", self.lowercase, tercom)
        # sacreBLEU tokenises references twice, which can differ from once. One that would be left
        # with no words stays as it is, since a blank one is absent.
        once = [
            [" ".join(tokenizer(line)) or line for line in stream] for stream in references.streams
        ]
        return sides(lists, References(once), tokenizer, Vocabulary())

    def _lower(self, span: tuple[int, int], side: Side, gold: Side, edits: Array) -> None:
        words, wanted = side.longest(*span) + 1, gold.longest(*span) + 1
        cells = 2 * wanted + (2 * _BEAM + 4) * words
        sizes = (words, words, words, words, cells, cells, cells, words, wanted, wanted)
        unpaired = np.zeros(max(side.largest_id(*span), gold.largest_id(*span)) + 1, np.int32)
        work = _Work(unpaired, *(np.empty(size, np.int32) for size in sizes))
        _count_edits(*span, side, gold, work, edits)


class _Work(NamedTuple):
    unpaired: Array
    """A count for each word id, which is 0 between uses."""
    words: Array
    shifted: Array
    lows: Array
    highs: Array
    """The columns of each row of the edit matrix that lie in the beam. Row 0 is not stored."""
    costs: Array
    """Those cells, for `words`; each row takes `width` of them."""
    trial: Array
    """The same for `shifted`."""
    remaining: Array
    """The edits from each cell of `costs` to the end."""
    errors: Array
    reference_errors: Array
    """How many words are wrong before each position."""
    partners: Array
    """For each reference word, the position after the hypothesis word that it goes with."""


@kernel
def _count_edits(first: int, last: int, side: Side, gold: Side, work: _Work, edits: Array) -> None:
    for sentence in range(first, last):
        count, nearest = gold.sentences[sentence + 1] - gold.sentences[sentence], 0
        for row in range(side.sentences[sentence], side.sentences[sentence + 1]):
            words = side.words[side.texts[row] : side.texts[row + 1]]
            # Hypotheses are alike, so the last one's nearest reference tends to rule out the rest.
            for turn in range(nearest, nearest + count):
                text = gold.sentences[sentence] + turn % count
                reference = gold.words[gold.texts[text] : gold.texts[text + 1]]
                found = _edits(words, reference, edits[row], work)
                if found < edits[row]:
                    edits[row], nearest = found, turn % count


@helper
def _edits_in_any_order(words: Array, reference: Array, unpaired: Array) -> int:
    """The edits that are left if shifts are free, which no search can get below."""
    for word in reference:
        unpaired[word] += 1
    pairs = 0
    for word in words:
        pairs += unpaired[word] > 0
        unpaired[word] = max(unpaired[word] - 1, 0)
    for word in reference:
        unpaired[word] = 0
    return max(len(words), len(reference)) - pairs


@helper
def _edits(words: Array, reference: Array, to_beat: int, work: _Work) -> int:
    """The edits, if they are fewer than `to_beat`; otherwise, some number that is not."""
    size, floor = len(words), _edits_in_any_order(words, reference, work.unpaired)
    if floor >= to_beat or size == 0 or len(reference) == 0:
        return floor
    for position in range(size):
        work.words[position] = words[position]
    ratio = len(reference) / size
    beam = math.ceil(ratio / 2 + _BEAM) if ratio / 2 > _BEAM else _BEAM
    work.lows[0] = work.highs[0] = 0
    for row in range(1, size + 1):
        work.lows[row] = max(math.floor(row * ratio) - beam, 0)
        work.highs[row] = min(math.floor(row * ratio) + beam, len(reference) + 1)
    work.highs[size], width = len(reference) + 1, min(2 * beam, len(reference) + 1)
    shifts = tried = 0
    while True:
        _fill_costs(work.words, 0, size, reference, work.costs, width, work)
        distance = _cost(work.costs, size, len(reference), width, work)
        if shifts + 1 + floor >= min(shifts + distance, to_beat):
            return shifts + distance
        _align(size, reference, width, work)
        gain, start, length, target, tried = _best_shift(
            size, reference, distance, width, tried, work
        )
        if gain <= 0 or tried >= _MOST_SHIFTS_TRIED:
            return shifts + distance
        first, last = _shift(size, start, length, target, work)
        for position in range(first, last):
            work.words[position] = work.shifted[position]
        shifts += 1


@helper
def _cost(costs: Array, row: int, column: int, width: int, work: _Work) -> int:
    if row == 0:
        return column
    if not work.lows[row] <= column < work.highs[row]:
        return _OUTSIDE
    return wide(costs[row * width + column - work.lows[row]])


@helper
def _fill_costs(
    words: Array, same: int, last: int, reference: Array, costs: Array, width: int, work: _Work
) -> None:
    """The edit distances within the beam, down to row `last`. Row `same` is already right."""
    for row in range(same + 1, last + 1):
        word, low, high = words[row - 1], wide(work.lows[row]), wide(work.highs[row])
        left = wide(_OUTSIDE)
        diagonal = _cost(costs, row - 1, low - 1, width, work) if low else _OUTSIDE
        # The beam only moves right, so the row above can end too soon but not start too late.
        above_start, above_high = (row - 1) * width - work.lows[row - 1], work.highs[row - 1]
        for column in range(low, high):
            above = column if row == 1 else _OUTSIDE
            if column < above_high:
                above = costs[above_start + column]
            differs = column == 0 or word != reference[column - 1]
            left, diagonal = min(min(diagonal + differs, above + 1, _OUTSIDE), left + 1), above
            costs[row * width + column - low] = left


@helper
def _fill_remaining(size: int, reference: Array, width: int, work: _Work) -> None:
    for column in range(work.lows[size], work.highs[size]):
        work.remaining[size * width + column - work.lows[size]] = len(reference) - column
    for row in range(size - 1, 0, -1):
        low, high, right = wide(work.lows[row]), wide(work.highs[row]), wide(_OUTSIDE)
        diagonal = _cost(work.remaining, row + 1, high, width, work)
        for column in range(high - 1, low - 1, -1):
            below = _cost(work.remaining, row + 1, column, width, work)
            differs = column == len(reference) or work.words[row] != reference[column]
            right, diagonal = min(min(diagonal + differs, below + 1, _OUTSIDE), right + 1), below
            work.remaining[row * width + column - low] = right


@helper
def _align(size: int, reference: Array, width: int, work: _Work) -> None:
    """Trace the matrix back. Of equal paths, pairing two words comes first, then dropping one."""
    row, column = size, len(reference)
    while row or column:
        cost = _cost(work.costs, row, column, width, work)
        differs = row == 0 or column == 0 or work.words[row - 1] != reference[column - 1]
        if row and column and _cost(work.costs, row - 1, column - 1, width, work) + differs == cost:
            work.errors[row] = work.reference_errors[column] = differs
            work.partners[column - 1] = row
            row, column = row - 1, column - 1
        elif row and _cost(work.costs, row - 1, column, width, work) + 1 == cost:
            work.errors[row] = 1
            row -= 1
        else:
            work.reference_errors[column], work.partners[column - 1] = 1, row
            column -= 1
    work.errors[0] = work.reference_errors[0] = 0
    for position in range(size):
        work.errors[position + 1] += work.errors[position]
    for position in range(len(reference)):
        work.reference_errors[position + 1] += work.reference_errors[position]


@helper
def _best_shift(
    size: int, reference: Array, distance: int, width: int, tried: int, work: _Work
) -> tuple[int, int, int, int, int]:
    """(gain, start, length, target, shifts tried). Ties go to the longest, then the earliest."""
    best, tried_before = (0, 0, 0, 0), tried
    for start in range(size):
        for goal in range(
            max(start - _FARTHEST_SHIFT, 0), min(start + _FARTHEST_SHIFT + 1, len(reference))
        ):
            for length in range(1, min(_LONGEST_SHIFT, size - start, len(reference) - goal) + 1):
                if work.words[start + length - 1] != reference[goal + length - 1]:
                    break
                if (
                    work.errors[start + length] == work.errors[start]
                    or work.reference_errors[goal + length] == work.reference_errors[goal]
                    or start < work.partners[goal] <= start + length
                ):
                    continue
                if tried == tried_before:
                    _fill_remaining(size, reference, width, work)
                previous = -1
                for place in range(goal - 1, goal + length):
                    target = wide(work.partners[place]) if place >= 0 else 0
                    if target != previous:
                        shifted = _distance_after(
                            size, start, length, target, reference, width, work
                        )
                        candidate = (distance - shifted, length, -start, -target)
                        if candidate > best:
                            best = candidate
                        previous, tried = target, tried + 1
                if tried >= _MOST_SHIFTS_TRIED:
                    return 0, 0, 0, 0, tried
    return best[0], -best[2], best[1], -best[3], tried


@helper
def _distance_after(
    size: int, start: int, length: int, target: int, reference: Array, width: int, work: _Work
) -> int:
    """Only the rows of the words that move are filled again."""
    same, last = _shift(size, start, length, target, work)
    for cell in range(same * width, (same + 1) * width):
        work.trial[cell] = work.costs[cell]
    _fill_costs(work.shifted, same, last, reference, work.trial, width, work)
    best = _OUTSIDE
    for cell in range(last * width, last * width + work.highs[last] - work.lows[last]):
        best = min(best, wide(work.trial[cell]) + work.remaining[cell])
    return best


@helper
def _shift(size: int, start: int, length: int, target: int, work: _Work) -> tuple[int, int]:
    """Move a phrase before `target`; a target inside it counts among the words that are left.

    Returns the span of the words that move, which is all that `shifted` then holds.
    """
    place = target - length if target > start + length else min(target, size - length)
    first, last = min(start, place), max(start, place) + length
    for position in range(first, last):
        if place <= position < place + length:
            origin = start + position - place
        else:
            origin = position - length if position >= place else position
            origin += length if origin >= start else 0
        work.shifted[position] = work.words[origin]
    return first, last
