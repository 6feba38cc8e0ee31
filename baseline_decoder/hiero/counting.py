"""Two passes over the training text: one counts the wanted rules, one totals their target sides.

Counts are exact, with no sampling, and memory grows with the wanted rules alone.
"""

import math
import threading

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import (
    SPANS,
    Pair,
    RuleLimits,
    assign_spans,
    find_cuts,
    repeats_source,
)
from rerank.baseline_decoder.hiero.scanning import (
    Corpus,
    load_phrases,
    map_chunks,
    scan,
    target_key,
)
from rerank.runtime import progress
from rerank.runtime.arrays import Array, grown, record
from rerank.runtime.hashing import (
    MISSING,
    expect,
    intern,
    lookup,
    mix,
    new_table,
    table_size,
    with_room,
)
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.prefetching import AHEAD, prefetch

# A count of 1. Whole numbers add up to the same on any number of threads.
_ONE = 1 << 32
# The lexical weights are sums, weighted by count. The example is the occurrence with the best
# lexical weights. `side` is the number of the source side.
TALLY = record(
    rule=np.int64,
    target=np.int64,
    count=np.int64,
    lexical_f_given_e=np.float64,
    lexical_e_given_f=np.float64,
    example_weight=np.float32,
    example=np.int32,
    occurrences=np.int32,
    side=np.int32,
    spans=SPANS,
)
SOURCE_SIDE = record(key=np.int64, count=np.int64, occurrences=np.int64)


def count_rules(
    corpus: Corpus, limits: RuleLimits, wanted: Array, fractional: bool, advance: progress.Advance
) -> tuple[Array, Array]:
    """The TALLY of each wanted rule, in an array that owns its memory, and their SOURCE_SIDEs."""
    tallies, sides = np.zeros(0, TALLY), np.zeros(0, SOURCE_SIDE)
    slots, side_table, size, side_count = np.zeros(0, np.int32), new_table(0), 0, 0
    for lines, found in scan(corpus, limits, wanted, lambda found: found):
        if size + len(found) > len(tallies):
            # In place, since a copy would for a moment need twice the memory.
            tallies.resize(size + len(found) + size // 16, refcheck=False)
        if len(slots) < table_size(size + len(found)):
            slots = np.full(table_size(size + len(found)), MISSING, np.int32)
            _fill_slots(tallies[:size], slots)
        sides = grown(sides, side_count + len(found))
        side_table = with_room(side_table, side_count + len(found))
        size, side_count = _tally(
            found, fractional, slots, tallies, size, side_table, sides, side_count
        )
        advance(lines)
    tallies.resize(size, refcheck=False)
    _add_to_sides(tallies, sides)
    return tallies, sides[:side_count].copy()


def count_targets(
    corpus: Corpus, limits: RuleLimits, targets: Array, fractional: bool, advance: progress.Advance
) -> Array:
    """The count of each of these target sides, with whatever source side. The keys may repeat."""
    table, numbers, size = new_table(0), np.empty(len(targets), np.int32), 0
    for start in range(0, len(targets), 1 << 16):
        keys = np.array(targets[start : start + (1 << 16)])
        table = with_room(table, size + len(keys))
        size = _number(keys, table, size, numbers[start:])
    by_thread: dict[int, Array] = {}

    def add(examples: Array, pair: Pair) -> None:
        if (thread := threading.get_ident()) not in by_thread:
            by_thread[thread] = np.zeros(size, np.int64)
        _total_targets(corpus, examples, limits, fractional, pair, table, by_thread[thread])

    for lines, _ in map_chunks(corpus, limits, add):
        advance(lines)
    totals: Array = sum(by_thread.values(), np.zeros(1, np.int64))
    return totals[numbers]


@helper
def _share(rules: int, fractional: bool) -> int:
    """Chiang shares one count among the rules from an initial phrase pair."""
    return _ONE // rules if fractional else _ONE


@helper
def _slot(slots: Array, tallies: Array, rule: int) -> int:
    """As `find_slot`, in a table that holds only the tallies' numbers."""
    slot = mix(rule) & len(slots) - 1
    while slots[slot] != MISSING and tallies[slots[slot]].rule != rule:
        slot = (slot + 1) & len(slots) - 1
    return slot


@kernel
def _fill_slots(tallies: Array, slots: Array) -> None:
    for number, tally in enumerate(tallies):
        expect(slots, tallies[min(number + AHEAD, len(tallies) - 1)].rule)
        slots[_slot(slots, tallies, tally.rule)] = number


@kernel
def _tally(
    found: Array,
    fractional: bool,
    slots: Array,
    tallies: Array,
    size: int,
    side_table: Array,
    sides: Array,
    side_count: int,
) -> tuple[int, int]:
    for row, item in enumerate(found):
        expect(slots, found[min(row + 2 * AHEAD, len(found) - 1)].rule)
        soon = found[min(row + AHEAD, len(found) - 1)]
        likely = max(slots[mix(soon.rule) & len(slots) - 1], 0)
        prefetch(tallies, likely)
        prefetch(tallies, likely + 1)
        slot, weight = _slot(slots, tallies, item.rule), item.f_given_e + item.e_given_f
        if slots[slot] == MISSING:
            slots[slot], new, size = size, tallies[size], size + 1
            new.rule, new.target, new.example_weight = item.rule, item.target, -np.inf
            new.side = intern(side_table, item.source, side_count)
            sides[new.side].key, side_count = item.source, side_count + (new.side == side_count)
        tally, share = tallies[slots[slot]], _share(wide(item.rules), fractional)
        if weight > tally.example_weight + 1e-4:
            tally.example, tally.example_weight = item.example, weight
            assign_spans(tally.spans, item.spans)
        tally.occurrences += 1
        tally.count += share
        tally.lexical_f_given_e += share * math.exp(np.float64(item.f_given_e))
        tally.lexical_e_given_f += share * math.exp(np.float64(item.e_given_f))
    return size, side_count


@kernel
def _add_to_sides(tallies: Array, sides: Array) -> None:
    for tally in tallies:
        side = sides[tally.side]
        side.count += tally.count
        side.occurrences += tally.occurrences


@kernel
def _number(keys: Array, table: Array, size: int, numbers: Array) -> int:
    for row, key in enumerate(keys):
        expect(table, keys[min(row + AHEAD, len(keys) - 1)])
        numbers[row] = intern(table, key, size)
        size += numbers[row] == size
    return size


@kernel
def _total_targets(
    corpus: Corpus,
    examples: Array,
    limits: RuleLimits,
    fractional: bool,
    pair: Pair,
    table: Array,
    totals: Array,
) -> None:
    for example in examples:
        phrases, cuts = load_phrases(corpus, example, limits, pair), 0
        for outer in range(phrases):
            if not repeats_source(pair, outer):
                cuts = find_cuts(pair, outer, phrases, limits)
            for cut in pair.cuts[:cuts]:
                cut.key = target_key(corpus, example, pair, outer, cut)[0]
                expect(table, cut.key)
            share = _share(max(cuts, 1), fractional)
            for cut in pair.cuts[:cuts]:
                number = lookup(table, cut.key)
                if number != MISSING:
                    totals[number] += share
