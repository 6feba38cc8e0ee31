"""Two views of a new candidate, either of which can reject it.

Votes for n-grams cannot see that the verb at the end of a clause belongs to its start. Where the
voters word a clause differently, half of one wording and half of another has a word twice or not at
all, and may still score well. Each fault has its own view, and neither view is the tuned metric.
"""

import numpy as np

from rerank.data.lists import NBestLists
from rerank.expansion.votes import Votes, find_uses
from rerank.metrics.consensus import expected_utilities
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import kernel
from rerank.runtime.ragged import Ragged

REACH = 20
"""In pieces, about the length of a clause."""
TOLERANCE = 0.5
"""In points of chrF."""


def mixes_wordings(votes: Votes, strings: Ragged, is_word: Array) -> Array:
    """For each string, whether it has two pieces within `REACH` that no one voter has both of.

    A piece's second occurrence counts as a piece of its own. Only voters that end a clause in the
    same way have its last word, since a verb may be missing after it.
    """
    found, holders = np.zeros(len(strings), bool), np.empty(len(strings.values), np.int64)
    _find_mixed(votes, strings.values, strings.offsets, is_word, holders, found)
    return found


def loses_content(lists: NBestLists, weights: Array) -> Array:
    """For each row, whether its expected chrF is clearly below that of its list's best original.

    chrF weighs recall above precision, so it misses a word that BLEU is glad to be rid of.
    `weights` is p(r) for each row.
    """
    chrf = expected_utilities(lists, weights[:, None], "chrf")[:, 0]
    best = np.maximum.reduceat(np.where(lists.are_new(), 0, chrf), lists.offsets[:-1])
    return np.asarray(chrf < np.repeat(best, lists.sizes) - TOLERANCE)


@kernel
def _find_mixed(
    votes: Votes, places: Array, offsets: Array, is_word: Array, holders: Array, found: Array
) -> None:
    for row in range(len(found)):
        string, count = places[offsets[row] : offsets[row + 1]], 0
        for use in votes.uses[: find_uses(votes, string)]:
            entry = votes.entries[use.entry]
            if entry.order == 0:
                holders[count], count = entry.holders, count + 1
            elif entry.order == 1 and not is_word[votes.keys[string[count]]]:
                holders[count - 1] &= entry.holders
        found[row] = count < len(string)
        for place in range(count):
            for earlier in holders[max(place - REACH, 0) : place]:
                found[row] |= earlier & holders[place] == 0
