"""A local search that swaps spans between candidates, to raise their consensus.

    consensus(e) = sum_r p(r) (sum_n a_n matches_n(e, r) - b max(|e|, |r|)) - c |e|

With words alone, b = 1 and c = 0, this is minus the expected position-independent error count.

A swap aligns the string to a voter by edit distance, and takes the voter's text from one shared
piece to a later one. So any two neighbouring pieces of a new string are neighbours in some voter,
with the same white space between them. One swap may cover several differences, which is how a
phrase moves.

Nothing here knows which voter to trust. So the search climbs several times, under different p, a,
b and c, and leaves the choice among the summits to the tuner. The strings with the most consensus
under the usual weights fill what room is left.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rerank.expansion.votes import Votes, find_uses
from rerank.runtime.arrays import Array, record
from rerank.runtime.hashing import MISSING, append_symbol, intern, lookup, mix, new_table
from rerank.runtime.kernels import helper, kernel
from rerank.runtime.ragged import Ragged

_USUAL_ORDERS, _BLEU_ORDERS = (0.55, 0.15, 0.15, 0.15), (0.15, 0.2, 0.3, 0.35)
_USUAL_LENGTH_COST, _LENGTH_COSTS = 0.9, (0.4, 1.1)
# Of the Dirichlet distribution over voters. Below 1, a few voters get most of the weight.
_CONCENTRATION = 0.4
_MOST_DIFFERENCES = 3
# For one sentence, in cells of an alignment. It comes to about a twentieth of a second.
_BUDGET, _CELLS_PER_PIECE = 20_000_000, 8
_SUMMIT, _TIE = 1e6, 1e-9

_FOUND = record(merit=np.float64, consensus=np.float64, key=np.int64, length=np.int32, is_done=bool)
_ANCHOR = record(own=np.int32, place=np.int32)


class _Weighting(NamedTuple):
    """Each has a row for each climb. The first has the usual weights."""

    voters: Array
    orders: Array
    lengths: Array
    """The cost of each length."""


class _Pool(NamedTuple):
    """The best new strings so far."""

    found: Array
    strings: Array
    worst: Array
    """The row that goes next."""
    originals: Array
    """A table of their hashes."""
    voter_marks: Array
    is_paired: Array


class _Work(NamedTuple):
    current: Array
    trial: Array
    best: Array
    gains: Array
    """For each entry of the votes: under the usual weights, and under those of this climb."""
    distances: Array
    anchors: Array
    left: Array
    """Of the budget."""


def new_strings(votes: Votes, weights: Array, is_paired: Array, count: int) -> Ragged:
    """Up to `count` strings that no voter has, by falling consensus. `weights` is the usual p."""
    lengths = votes.stops - votes.starts
    longest = int(np.diff(votes.offsets).max() * 1.3) + 5
    pool = _Pool(
        np.zeros(count, _FOUND),
        np.empty((count, longest), np.int32),
        np.zeros(1, np.int64),
        new_table(len(votes.offsets)),
        np.empty(len(weights), np.int64),
        is_paired,
    )
    pool.found["merit"] = -np.inf
    current, trial, best = np.empty((3, longest), np.int32)
    gains, anchors = np.empty((2, len(votes.entries))), np.empty(longest, _ANCHOR)
    distances = np.empty((longest + 1, longest + 1), np.int32)
    work = _Work(current, trial, best, gains, distances, anchors, np.array([_BUDGET]))
    weighting = _weighting(weights, lengths, longest, 1 + count // 2)
    _search(votes, weighting, pool, work, 2 + count // 16)
    rows = np.flatnonzero(pool.found["length"])
    rows = rows[np.argsort(-pool.found["consensus"][rows], kind="stable")]
    lengths = pool.found["length"][rows]
    return Ragged.from_lengths(pool.strings[rows][np.arange(longest) < lengths[:, None]], lengths)


def favourites(
    votes: Votes, strings: Ragged, weights: Array, climbs: int, among: Array | None = None
) -> Array:
    """The best of `strings` under each climb's weights. `votes` has only the voters `among`."""
    lengths = votes.stops - votes.starts
    by = _weighting(weights, lengths, strings.lengths.max(), climbs, among)
    shared = np.einsum("rov,co,cv->cr", votes.matches(strings), by.orders, by.voters)
    return np.asarray((shared - by.lengths[:, strings.lengths]).round(6).argmax(axis=1))


def _weighting(
    weights: Array, lengths: Array, longest: int, climbs: int, among: Array | None = None
) -> _Weighting:
    factors, orders, length_costs = _draws(climbs, len(weights))
    voters, sizes = factors * weights, np.arange(longest + 1)
    voters = voters if among is None else voters.compress(among, axis=1)
    voters /= voters.sum(axis=1, keepdims=True)
    longer = np.einsum("cv,vl->cl", voters, np.maximum(lengths[:, None], sizes))
    # Where b is low, c keeps strings from growing.
    per_piece = 0.4 * np.maximum(_USUAL_LENGTH_COST - length_costs, 0)
    return _Weighting(voters, orders, length_costs * longer + per_piece * sizes)


@lru_cache(64)
def _draws(climbs: int, voters: int) -> tuple[Array, Array, Array]:
    """The same for every sentence, so that none depends on its place in a file."""
    rng = np.random.default_rng(0)
    factors = rng.gamma(_CONCENTRATION, size=(climbs, voters)) + 1e-6
    shares, length_costs = rng.random((climbs, 1)), rng.uniform(*_LENGTH_COSTS, (climbs, 1))
    factors[0], shares[0], length_costs[0] = 1, 0, _USUAL_LENGTH_COST
    return factors, shares * _BLEU_ORDERS + (1 - shares) * _USUAL_ORDERS, length_costs


@kernel
def _search(votes: Votes, weighting: _Weighting, pool: _Pool, work: _Work, visits: int) -> None:
    voters = len(votes.starts)
    for row in range(len(votes.offsets) - 1):
        string = work.current[: _load(votes.offsets[row], votes.offsets[row + 1], work.current)]
        intern(pool.originals, _fingerprint(votes, pool, string)[0], row)
    for voter in range(voters):
        string = work.current[: _load(votes.starts[voter], votes.stops[voter], work.current)]
        pool.voter_marks[voter] = _fingerprint(votes, pool, string)[1]
    for climb in range(len(weighting.voters)):
        if work.left[0] > 0:
            _climb(votes, weighting, climb, pool, work)
    # In an n-best list, every string that is one swap from the best may be an original too.
    for own in range(min(voters, 2 * visits)):
        length = _load(votes.starts[own], votes.stops[own], work.current)
        for voter in range(voters):
            _try_swaps(votes, weighting, 0, pool, work, length, voter, np.inf)
    for _ in range(visits):
        row = -1
        for other, found in enumerate(pool.found):
            is_open = found.length > 0 and not found.is_done
            if is_open and (row < 0 or found.consensus > pool.found[row].consensus):
                row = other
        if row < 0:
            return
        pool.found[row].is_done, length = True, pool.found[row].length
        _copy(pool.strings[row, :length], work.current)
        for voter in range(voters):
            _try_swaps(votes, weighting, 0, pool, work, length, voter, np.inf)


@kernel
def _climb(votes: Votes, weighting: _Weighting, climb: int, pool: _Pool, work: _Work) -> None:
    """From the best voter, take each voter's best swap in turn, until none has one that helps."""
    voters, gains = len(votes.starts), work.gains[min(climb, 1)]
    for number, entry in enumerate(votes.entries):
        share = 0.0
        for voter in range(voters):
            share += weighting.voters[climb, voter] * (entry.holders >> voter & 1)
        gains[number] = share * weighting.orders[climb, entry.order]
    start, score = 0, -np.inf
    for voter in range(voters):
        string = work.current[: _load(votes.starts[voter], votes.stops[voter], work.current)]
        own = _consensus(votes, weighting, climb, work, string)
        if own > score + _TIE:
            start, score = voter, own
    length = _load(votes.starts[start], votes.stops[start], work.current)
    voter, unhelpful = climb % voters, 0
    while unhelpful < voters:
        raised, new_length = _try_swaps(votes, weighting, climb, pool, work, length, voter, score)
        unhelpful, voter = unhelpful + 1, (voter + 1) % voters
        if new_length:
            score, length, unhelpful = raised, new_length, 0
            _copy(work.best[:length], work.current)
    string = work.current[:length]
    _offer(votes, pool, string, _consensus(votes, weighting, 0, work, string), _SUMMIT)


@kernel
def _try_swaps(
    votes: Votes,
    weighting: _Weighting,
    climb: int,
    pool: _Pool,
    work: _Work,
    length: int,
    voter: int,
    score: float,
) -> tuple[float, int]:
    """The score and length of the best swap, which is left in `work.best`; length 0 if none beats
    `score`. Under the usual weights, every swap is offered to the pool.
    """
    if work.left[0] <= 0:
        return score, 0
    string, best_length = work.current[:length], 0
    anchors = work.anchors[: _align(votes, string, voter, work)]
    for first in range(len(anchors) - 1):
        if _are_adjacent(anchors, first):
            continue
        left, differences = anchors[first], 0
        for last in range(first + 1, len(anchors)):
            if _are_adjacent(anchors, last - 1):
                continue
            right, differences = anchors[last], differences + 1
            size = length - (right.own - left.own) + (right.place - left.place)
            if differences > _MOST_DIFFERENCES or size > len(work.trial):
                break
            trial = work.trial[:size]
            _copy(string[: left.own + 1], trial)
            for step in range(1, right.place - left.place + 1):
                trial[left.own + step] = left.place + step
            _copy(string[right.own + 1 :], trial[size - (length - right.own - 1) :])
            value = _consensus(votes, weighting, climb, work, trial)
            if climb == 0:
                _offer(votes, pool, trial, value, 0.0)
            if value > score + _TIE:
                score, best_length = value, size
                _copy(trial, work.best)
    return score, best_length


@helper
def _align(votes: Votes, string: Array, voter: int, work: _Work) -> int:
    """Put the pieces that they share in `work.anchors`, in order, and return how many they are."""
    keys, start, distances = votes.keys, votes.starts[voter], work.distances
    rows, columns = len(string), votes.stops[voter] - start
    work.left[0] -= rows * columns
    for j in range(columns + 1):
        distances[rows, j] = columns - j
    for i in range(rows - 1, -1, -1):
        key, row, below = keys[string[i]], distances[i], distances[i + 1]
        row[columns] = rows - i
        for j in range(columns - 1, -1, -1):
            row[j] = min(below[j + 1] + (key != keys[start + j]), below[j] + 1, row[j + 1] + 1)
    i = j = count = 0
    while i < rows and j < columns:
        if keys[string[i]] == keys[start + j]:
            work.anchors[count].own, work.anchors[count].place = i, start + j
            i, j, count = i + 1, j + 1, count + 1
        # Of equally cheap steps, those that leave more pieces to be shared come first.
        elif distances[i, j] == distances[i + 1, j] + 1 and i < rows - 1:
            i += 1
        elif distances[i, j] == distances[i, j + 1] + 1 and j < columns - 1:
            j += 1
        else:
            i, j = i + 1, j + 1
    return count


@helper
def _are_adjacent(anchors: Array, first: int) -> bool:
    """Whether nothing lies between this anchor and the next, on either side."""
    a, b = anchors[first], anchors[first + 1]
    return bool(b.own == a.own + 1 and b.place == a.place + 1)


@kernel
def _consensus(
    votes: Votes, weighting: _Weighting, climb: int, work: _Work, string: Array
) -> float:
    gains, total = work.gains[min(climb, 1)], -weighting.lengths[climb, len(string)]
    for use in votes.uses[: find_uses(votes, string)]:
        total += gains[use.entry]
    work.left[0] -= _CELLS_PER_PIECE * len(string)
    return float(total)


@kernel
def _offer(votes: Votes, pool: _Pool, string: Array, consensus: float, bonus: float) -> None:
    """Keep a string if it is new, among the best, and has the brackets and quotes of some voter."""
    row = pool.worst[0]
    if consensus + bonus <= pool.found[row].merit + _TIE:
        return
    (key, marks), is_balanced = _fingerprint(votes, pool, string), False
    for known in pool.voter_marks:
        is_balanced |= marks == known
    if not is_balanced or lookup(pool.originals, key) != MISSING:
        return
    for other, found in enumerate(pool.found):
        if found.key == key:
            if not bonus:
                return
            row = other
    new = pool.found[row]
    new.merit, new.consensus, new.key = consensus + bonus, consensus, key
    new.length, new.is_done = len(string), False
    _copy(string, pool.strings[row])
    for other, found in enumerate(pool.found):
        if found.merit < pool.found[pool.worst[0]].merit:
            pool.worst[0] = other


@helper
def _fingerprint(votes: Votes, pool: _Pool, string: Array) -> tuple[int, int]:
    """Hashes of the string, and of the sequence of its brackets and quotation marks."""
    key = marks = 0
    for place in string:
        key = mix(append_symbol(key, votes.keys[place]))
        if pool.is_paired[votes.keys[place]]:
            marks = mix(append_symbol(marks, votes.keys[place]))
    return key | 1, marks


@helper
def _load(start: int, stop: int, room: Array) -> int:
    """Put an original in `room`, and return its length."""
    for step in range(stop - start):
        room[step] = start + step
    return stop - start


@helper
def _copy(string: Array, room: Array) -> None:
    for step in range(len(string)):
        room[step] = string[step]
