"""Two passes over the training text: one counts the wanted rules, one totals their target sides.

Counts are exact, with no sampling, and memory grows with the wanted rules alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import (
    SOURCE,
    SPANS,
    TARGET,
    Pair,
    RuleLimits,
    Side,
    copy_spans,
    find_cuts,
    find_phrases,
    load_pair,
    rule_key,
    source_side,
    target_side,
)
from rerank.baseline_decoder.hiero.patterns import is_wanted
from rerank.baseline_decoder.hiero.structures import Trees, category, structure_key
from rerank.data.derivations import ILL_FORMED
from rerank.runtime.arrays import Array, record
from rerank.runtime.hashing import MISSING, intern, lookup
from rerank.runtime.kernels import helper, kernel, wide

# The lexical weights are sums, weighted by count. The example is the occurrence with the best
# lexical weights.
TALLY = record(
    source=np.int64,
    target=np.int64,
    count=np.float64,
    lexical_f_given_e=np.float64,
    lexical_e_given_f=np.float64,
    example_weight=np.float32,
    example=np.int32,
    occurrences=np.int32,
    spans=SPANS,
)


class Corpus(NamedTuple):
    source: Side
    target: Side
    links: Array
    link_offsets: Array
    trees: Trees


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
    limits: RuleLimits,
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
        phrases = keep_well_formed(corpus, number, pair, phrases)
        for outer in range(first_phrase if done == 0 else 0, phrases):
            cuts = find_cuts(pair, outer, phrases, limits)
            # Chiang shares one count among the rules from an initial phrase pair.
            share = 1 / cuts if fractional else 1.0
            if len(tallies.totals):
                _total_targets(corpus, number, pair, outer, cuts, share, tallies)
            elif size + cuts > len(tallies.rules):
                return done, outer, size
            else:
                size = _tally(corpus, pair, number, outer, cuts, share, wanted, tallies, size)
    return len(numbers), 0, size


@helper
def _tally(
    corpus: Corpus,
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
        target += _structure(corpus, number, TARGET, pair, outer, cut)
        key = rule_key(
            source + _structure(corpus, number, SOURCE, pair, outer, cut), target, swapped
        )
        found = intern(tallies.table, key, size)
        tally = tallies.rules[found]
        if found == size or np.float32(f_given_e + e_given_f) > tally.example_weight + 1e-4:
            size += found == size
            tally.source, tally.target = source, target
            tally.example, tally.example_weight = number, f_given_e + e_given_f
            copy_spans(pair, outer, cut, tally.spans)
        tally.occurrences += 1
        tally.count += share
        tally.lexical_f_given_e += share * math.exp(f_given_e)
        tally.lexical_e_given_f += share * math.exp(e_given_f)
    return size


@helper
def _total_targets(
    corpus: Corpus, number: int, pair: Pair, outer: int, cuts: int, share: float, tallies: Tallies
) -> None:
    for cut in pair.cuts[:cuts]:
        target = target_side(pair, outer, cut.first, cut.second)[0]
        found = lookup(tallies.table, target + _structure(corpus, number, TARGET, pair, outer, cut))
        if found != MISSING:
            tallies.totals[found] += share


@helper
def keep_well_formed(corpus: Corpus, number: int, pair: Pair, phrases: int) -> int:
    """Drop the phrases that a tree forbids (Shen et al. 2008, 2.3). Returns how many are left."""
    kept = 0
    for phrase in pair.phrases[:phrases]:
        allowed = True
        for side in (SOURCE, TARGET):
            if len(corpus.trees.heads[side]):
                start = phrase.source_start if side == SOURCE else phrase.target_start
                end = phrase.source_end if side == SOURCE else phrase.target_end
                offsets = corpus.trees.offsets[side]
                heads = corpus.trees.heads[side][offsets[number] : offsets[number + 1]]
                allowed &= category(heads, wide(start), wide(end)) != ILL_FORMED
        pair.phrases[kept] = phrase
        kept += allowed
    return kept


@helper
def _structure(corpus: Corpus, number: int, side: int, pair: Pair, outer: int, cut: Any) -> int:
    """An even number that tells apart rules with equal strings, or 0 if they are to be one."""
    if not (corpus.trees.in_rules and len(corpus.trees.heads[side])):
        return 0
    copy_spans(pair, outer, cut, pair.spans)
    return 2 * structure_key(corpus.trees, side, number, pair.spans, pair.heads)
