"""Two passes over the training text: one counts the wanted rules, one totals their target sides.

Counts are exact, with no sampling, and memory grows with the wanted rules alone.
"""

import math
from typing import NamedTuple

import numpy as np

from rerank.arrays import Array, record
from rerank.baseline_decoder.patterns import is_wanted
from rerank.baseline_decoder.phrases import (
    NO_PHRASE,
    Limits,
    Pair,
    Side,
    find_cuts,
    find_phrases,
    load_pair,
    source_side,
    target_side,
)
from rerank.hashing import MISSING, intern, lookup, mix
from rerank.kernels import helper, kernel

# The lexical weights are sums, weighted by count. The example is the occurrence with the best
# lexical weights; `spans` holds its phrase and its gaps, each as source then target (start, end).
TALLY = record(
    source=np.int64,
    target=np.int64,
    count=np.float64,
    lexical_f_given_e=np.float64,
    lexical_e_given_f=np.float64,
    example_weight=np.float32,
    example=np.int32,
    occurrences=np.int32,
    spans=(np.int16, (3, 2, 2)),
)
OUTER, FIRST, SECOND = range(3)
SOURCE, TARGET = range(2)
START, END = range(2)


class Corpus(NamedTuple):
    source: Side
    target: Side
    links: Array
    link_offsets: Array


class Tallies(NamedTuple):
    """The first pass fills `rules` and has no `totals`; the second fills `totals`."""

    table: Array
    """From a rule's key to its tally, or from a target side's key to its total."""
    rules: Array
    totals: Array


@kernel
def count_rules(
    corpus: Corpus,
    numbers: Array,
    first_phrase: int,
    limits: Limits,
    fractional: bool,
    wanted: Array,
    pair: Pair,
    tallies: Tallies,
    size: int,
) -> tuple[int, int, int]:
    """Go through the pairs `numbers`, stopping early if `tallies` could fill up.

    Returns the pairs finished, the phrase to resume from, and the new number of rules.
    """
    for done, number in enumerate(numbers):
        links = corpus.links[corpus.link_offsets[number] : corpus.link_offsets[number + 1]]
        source_length, target_length = load_pair(corpus.source, corpus.target, links, number, pair)
        phrases = find_phrases(pair, source_length, target_length, limits)
        for outer in range(first_phrase if done == 0 else 0, phrases):
            cuts = find_cuts(pair, outer, phrases, limits)
            # Chiang shares one count among the rules from an initial phrase pair.
            share = 1 / cuts if fractional else 1.0
            if len(tallies.totals):
                _total_targets(pair, outer, cuts, share, tallies)
            elif size + cuts > len(tallies.rules):
                return done, outer, size
            else:
                size = _tally(pair, number, outer, cuts, share, wanted, tallies, size)
    return len(numbers), 0, size


@helper
def _tally(
    pair: Pair,
    number: int,
    outer: int,
    cuts: int,
    share: float,
    wanted: Array,
    tallies: Tallies,
    size: int,
) -> int:
    for cut in pair.cuts[:cuts]:
        source, f_given_e = source_side(pair, outer, cut.first, cut.second)
        if not is_wanted(wanted, source):
            continue
        target, e_given_f, swapped = target_side(pair, outer, cut.first, cut.second)
        found = intern(tallies.table, (mix(source + swapped) + target) | 1, size)
        tally = tallies.rules[found]
        if found == size or np.float32(f_given_e + e_given_f) > tally.example_weight + 1e-4:
            size += found == size
            tally.source, tally.target = source, target
            tally.example, tally.example_weight = number, f_given_e + e_given_f
            for part, phrase_number in enumerate((outer, cut.first, cut.second)):
                if phrase_number != NO_PHRASE:
                    phrase = pair.phrases[phrase_number]
                    tally.spans[part, SOURCE, START] = phrase.source_start
                    tally.spans[part, SOURCE, END] = phrase.source_end
                    tally.spans[part, TARGET, START] = phrase.target_start
                    tally.spans[part, TARGET, END] = phrase.target_end
        tally.occurrences += 1
        tally.count += share
        tally.lexical_f_given_e += share * math.exp(f_given_e)
        tally.lexical_e_given_f += share * math.exp(e_given_f)
    return size


@helper
def _total_targets(pair: Pair, outer: int, cuts: int, share: float, tallies: Tallies) -> None:
    for cut in pair.cuts[:cuts]:
        found = lookup(tallies.table, target_side(pair, outer, cut.first, cut.second)[0])
        if found != MISSING:
            tallies.totals[found] += share
