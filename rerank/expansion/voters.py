"""Which candidates vote and lend their spans, and how much each one counts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rerank.data.keys import sentence_keys
from rerank.data.lists import NBestLists
from rerank.expansion.pieces import Pieces
from rerank.expansion.votes import MOST_VOTERS, Votes
from rerank.metrics.consensus.posteriors import SYSTEM, merits
from rerank.runtime.arrays import Array, offsets_of, ranges
from rerank.runtime.hashing import numbered

# The voter with the best total counts exp(_SPREAD) times as much as the one with the worst.
_SPREAD = 3.0
# A system's weight is its relative error to the power -_SHARPNESS. Before it is seen, it has the
# usual error on _PRIOR sentences.
_SHARPNESS, _PRIOR, _ROUNDS = 1.5, 2.0, 3


@dataclass(frozen=True)
class Voters:
    """The distinct strings of each system, in each list. Sentence `s` has `offsets[s : s + 2]`."""

    offsets: Array
    rows: Array
    systems: Array
    """The number of each one's system, or -1."""
    copies: Array
    """Its share of its system's rows in the list."""
    weights: Array
    """p(r), which sums to 1 in each list."""

    @classmethod
    def of(cls, lists: NBestLists, pieces: Pieces, by_agreement: bool) -> "Voters":
        """With `by_agreement`, a system counts for more the closer it is to the others."""
        sentences, systems = lists.sentence_numbers(), system_numbers(lists)[1]
        numbers, rows = numbered(
            np.column_stack([sentences, systems, sentence_keys(lists.hypotheses)])
        )
        copies = np.bincount(numbers)
        totals = np.zeros(len(rows)) if lists.scores is None else merits(lists)[rows]
        groups = numbered(np.column_stack([sentences[rows], systems[rows]]))[0]
        # Each system's best comes before any system's second.
        places = _places(np.lexsort((-copies, -totals, groups)), groups)
        places = _places(np.lexsort((places, sentences[rows])), sentences[rows])
        kept = np.flatnonzero(places < MOST_VOTERS)
        rows, copies, totals, groups = rows[kept], copies[kept], totals[kept], groups[kept]
        sentences, systems = sentences[rows], systems[rows]
        offsets = offsets_of(np.bincount(sentences))
        best, worst = (f.reduceat(totals, offsets[:-1]) for f in (np.maximum, np.minimum))
        behind = (best[sentences] - totals) / np.where(best > worst, best - worst, 1)[sentences]
        weights = _shares(copies, groups) * np.exp(-_SPREAD * behind)
        if by_agreement and systems.max() > 0:
            distances = _distances(pieces, lists.offsets, rows, offsets)
            weights *= _reliability(distances, offsets, systems + 1, weights)
        return cls(offsets, rows, systems, _shares(copies, groups), _shares(weights, sentences))


def system_numbers(lists: NBestLists) -> tuple[list[str], Array]:
    """The systems that the lists mark, and for each row the number of its own, or -1."""
    names = {name: match[1] for name in lists.all_names if (match := SYSTEM.fullmatch(name))}
    places = {name: place for place, name in enumerate(names)}
    numbers = np.full(len(lists.hypotheses), -1)
    for name in lists.names:
        if name in places:
            numbers[lists.column(name) != 0] = places[name]
    if sparse := lists.sparse:
        found = np.array([places.get(name, -1) for name in sparse.names], int)[sparse.features]
        fires = (found >= 0) & (sparse.values != 0)
        numbers[sparse.entries.row_numbers()[fires]] = found[fires]
    return list(names.values()), numbers


def _distances(pieces: Pieces, lists: Array, rows: Array, offsets: Array) -> Array:
    """For each pair of a sentence's voters, the share of their words that differ."""
    found = []
    for (first, last), (start, stop) in zip(pairwise(lists), pairwise(offsets), strict=True):
        votes = Votes.of(pieces.keys.slice(first, last), rows[start:stop] - first)
        lengths = votes.stops - votes.starts
        unshared = np.maximum(lengths[:, None], lengths) - votes.matches(votes.voters())[:, 0]
        found.append(unshared.ravel() / np.median(lengths))
    return np.concatenate(found)


def _reliability(distances: Array, offsets: Array, systems: Array, start: Array) -> Array:
    """A weight for each voter, from how far its system is from the others on all sentences.

    If errors are independent, a distance is the sum of two voters' errors. So a voter's own error
    is its mean distance from the others, less half of their mean distance from one another.
    """
    sizes = np.diff(offsets)
    sentences = np.repeat(np.arange(len(sizes)), sizes)
    own = np.repeat(np.arange(len(systems)), sizes[sentences])
    other = ranges(offsets[sentences], sizes[sentences])
    # Two voters cannot tell which of them is wrong.
    counts, factors = sizes[sentences] > 2, np.ones(len(systems))

    def total(values: Array) -> Array:
        return np.bincount(sentences, values)[sentences]

    for _ in range(_ROUNDS):
        weights = start * factors
        apart, rest = np.bincount(own, distances * weights[other]), total(weights) - weights
        pairs = rest**2 - (total(weights**2) - weights**2)
        among = (total(weights * apart) - 2 * weights * apart) / np.maximum(pairs, 1e-12)
        errors = np.clip(apart / np.maximum(rest, 1e-12) - among / 2, 0, 1) * counts
        prior = _PRIOR * errors.mean() + 1e-9
        made, usual = (np.bincount(systems, e) for e in (errors, total(errors) / sizes[sentences]))
        factors = ((made + prior) / (usual + prior))[systems] ** -_SHARPNESS
    return factors


def _places(order: Array, groups: Array) -> Array:
    """Each item's place in its group, given an order that sorts by group first."""
    places, sizes = np.empty(len(order), np.int64), np.bincount(groups)
    places[order] = ranges(np.zeros_like(sizes), sizes)
    return places


def _shares(values: Array, groups: Array) -> Array:
    shares: Array = values / np.bincount(groups, values)[groups]
    return shares
