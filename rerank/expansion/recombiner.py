"""The new strings of one sentence: searched for whole or in stretches, and then checked."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rerank.expansion.objections import mixes_wordings
from rerank.expansion.pieces import Pieces
from rerank.expansion.search import favourites, new_strings
from rerank.expansion.spans import sources
from rerank.expansion.votes import Votes
from rerank.runtime.arrays import Array, ranges
from rerank.runtime.ragged import Ragged

MOST_PIECES = 1000
"""A longer text is searched in stretches, since aligning takes the square of its length."""

# A stretch has between one and three times this many pieces.
_STRETCH, _NEW_IN_A_STRETCH = 20, 12


@dataclass(frozen=True)
class Recombiner:
    """Both searches take the rows of `keys` that lend their spans, and p(r) for each of those.

    They return strings of places in `keys.values`, and how often each switches between lenders.
    """

    pieces: Pieces
    cautious: bool
    may_shorten: bool

    def whole(self, keys: Ragged, rows: Array, weights: Array, count: int) -> tuple[Ragged, Array]:
        votes = Votes.of(keys, rows)
        new = new_strings(votes, weights, self.pieces.is_paired, count)
        switches, is_shortened = _spans_of(new, keys, rows)
        is_bad = is_shortened & (not self.may_shorten)
        if self.cautious:
            is_bad |= mixes_wordings(votes, new, self.pieces.is_word)
        kept = np.flatnonzero(~is_bad)
        return new.take(kept), switches[kept]

    def in_stretches(
        self, keys: Ragged, rows: Array, weights: Array, count: int
    ) -> tuple[Ragged, Array]:
        """Each string takes, in every stretch, what one weighting of the lenders likes best.

        The stretches are cut in the most central lender, whose brackets and quotes are kept.
        """
        votes, climbs = Votes.of(keys, rows), 1 + count // 2
        pivot = int(favourites(votes, votes.voters(), weights, 1)[0])
        parts, switches = [[votes.starts[pivot, None]] for _ in range(climbs)], np.zeros(climbs)
        for starts, ends in pairwise(_cuts(votes, pivot)):
            lends = (starts >= 0) & (starts < ends) & (ends - starts < MOST_PIECES)
            lends &= lends[pivot]
            if lends.sum() < 2:
                for part in parts:
                    part.append(np.arange(starts[pivot], ends[pivot]) + 1)
                continue
            places = ranges(starts[lends], lengths := (ends - starts + 1)[lends])
            own, lenders = Ragged.from_lengths(keys.values[places], lengths), np.arange(lends.sum())
            shares, local = weights[lends] / weights[lends].sum(), Votes.of(own, lenders)
            new, made = self.whole(own, lenders, shares, _NEW_IN_A_STRETCH)
            strings = Ragged.concatenate([local.voters(), new])
            marks = [own.values[s][self.pieces.is_paired[own.values[s]]].tolist() for s in strings]
            fit = np.flatnonzero([each == marks[lends[:pivot].sum()] for each in marks])
            best = fit[favourites(local, strings.take(fit), weights, climbs, lends)]
            switches += np.append(0 * lenders, made)[best]
            for part, row in zip(parts, best.tolist(), strict=True):
                part.append(places[strings[row][1:]])
        joined = [np.concatenate(part).astype(np.int32) for part in parts]
        return Ragged.from_lengths(np.concatenate(joined), list(map(len, joined))), switches


def _cuts(votes: Votes, pivot: int) -> list[Array]:
    """Where stretches meet: a place in each voter, or -1 in one that cannot be matched there.

    A cut is at the middle of a trigram that as many voters as possible have exactly once.
    """
    places = np.full((len(votes.entries), len(votes.starts)), -1, np.int32)
    for voter, (start, stop) in enumerate(zip(votes.starts, votes.stops, strict=True)):
        grams, firsts, counts = np.unique(
            votes.known[start : stop - 2, 2], return_index=True, return_counts=True
        )
        places[grams[counts == 1], voter] = start + firsts[counts == 1] + 1
    cuts = [votes.starts]
    for start in range(
        votes.starts[pivot] + _STRETCH, votes.stops[pivot] - 2 * _STRETCH, 2 * _STRETCH
    ):
        matched = places[votes.known[start : start + _STRETCH, 2]]
        best = matched[((matched >= 0).sum(axis=1) * (matched[:, pivot] >= 0)).argmax()]
        cuts += [best] if best[pivot] >= 0 else []
    return [*cuts, votes.stops - 1]


def _spans_of(strings: Ragged, keys: Ragged, voters: Array) -> tuple[Array, Array]:
    """Each string's switches, and whether it is shorter than all the voters that it is made from.

    Leaving out the words on which voters disagree raises consensus and BLEU, and loses meaning.
    """
    originals = keys.take(voters)
    places = sources(originals, strings.with_values(keys.values[strings.values]))
    lengths = originals.lengths[originals.row_numbers()][places]
    is_matched = (places >= 0) & (lengths <= strings.lengths[strings.row_numbers()])
    return strings.sum_rows(places >= 0) - 1, strings.sum_rows(is_matched) == 0
