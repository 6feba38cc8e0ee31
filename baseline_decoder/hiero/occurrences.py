"""Where in the training text some rules would be extracted, which is what rule models learn from.

A corpus has far too many rules to keep anything for each. So a rule model keeps the text, and looks
up only the rules of the grammar or the lists in hand.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import (
    SPANS,
    Pair,
    RuleLimits,
    Side,
    copy_spans,
    find_cuts,
    find_phrases,
    load_pair,
    new_pair,
    rule_key,
    source_side,
    target_side,
)
from rerank.data.bitext import Bitext
from rerank.data.derivations import FIRST_GAP, SECOND_GAP, Rules
from rerank.data.keys import joined
from rerank.data.text import ids_in
from rerank.runtime.arrays import Array, frozen, grown, raw, record
from rerank.runtime.errors import RerankError
from rerank.runtime.hashing import MISSING, append_symbol, index_keys, lookup, mix, new_table
from rerank.runtime.kernels import kernel
from rerank.runtime.parallel import chunks, thread_map
from rerank.runtime.storage import storable

T = TypeVar("T")

# `number` is that of the wanted key that it has, and `example` is its sentence pair.
OCCURRENCE = record(rule=np.int64, number=np.int32, example=np.int32, spans=SPANS)
_PAIRS_PER_CHUNK = 500
# The id of a word that the training text lacks. Gaps have the ids above it.
_UNSEEN = -3


class Wanted(NamedTuple):
    table: Array
    """From the keys of rules, or of source sides, to their numbers."""
    by_source: bool
    shares: Array
    """For each number, the share of occurrences to take. With no numbers, all rules are wanted."""


EVERY_RULE = Wanted(new_table(0), False, np.ones(0))


@storable("rule-text")
@dataclass(frozen=True, eq=False)
class RuleText:
    """Aligned text, with the limits on its phrase pairs that `Extractor` has."""

    bitext: Bitext
    max_span: int = 10
    unaligned_edges: int = 1

    def __post_init__(self) -> None:
        if self.bitext.alignments is None:
            raise RerankError("finding rules needs word alignments")

    def keys(self, rules: Rules) -> tuple[Array, Array]:
        """The key of each rule, and that of its source side."""
        source, target = (
            # Gaps are negative, so they index the two entries at the end.
            np.append(ids_in(symbols.words, words, _UNSEEN), [SECOND_GAP, FIRST_GAP])[side.values]
            for symbols, words, side in (
                (self.bitext.source, rules.source_words, rules.source),
                (self.bitext.target, rules.target_words, rules.target),
            )
        )
        keys = np.empty((2, len(rules)), np.int64)
        _spell_keys(source, rules.source.offsets, target, rules.target.offsets, keys)
        return keys[0], keys[1]

    def map_rules(self, rules: Rules, work: Callable[[Array], T]) -> tuple[Array, int, Iterator[T]]:
        """Each rule's number, how many there are, and `work` on each batch of their occurrences."""
        keys, numbers = np.unique(self.keys(rules)[0], return_inverse=True)
        wanted = Wanted(index_keys(keys), False, np.ones(len(keys)))
        return numbers, len(keys), self.map(wanted, self.limits(rules), work)

    def commonest(self, rules: Rules, kinds_of: Callable[[Array], tuple[Array, Array]]) -> Array:
        """For each rule, an occurrence of its commonest kind; for an unseen rule, `example` is -1.

        `kinds_of` gives a key and a weight for each of some occurrences. One of weight 0 is left
        out, and of equally weighty kinds the first in the text is taken.
        """

        def summarise(found: Array) -> tuple[Array, ...]:
            kinds, weights = kinds_of(found)
            rows = np.flatnonzero(weights)
            keys = joined(found["number"][rows], kinds[rows])
            keys, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
            totals = np.bincount(groups, weights[rows], len(keys))
            return keys, kinds[rows[firsts]], totals, raw(found)[rows[firsts]]

        numbers, count, parts = self.map_rules(rules, summarise)
        keys, kinds, totals, found = map(np.concatenate, zip(*parts, strict=True))
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        found = found[firsts].view(OCCURRENCE)
        order = np.lexsort((kinds[firsts], -found["example"], np.bincount(groups, totals)))
        best = np.zeros(count, OCCURRENCE)
        best["example"] = -1
        # Of repeated indices the last is written, which here is the best.
        raw(best)[found["number"][order]] = raw(found)[order]
        return best[numbers]

    def limits(self, rules: Rules | None = None) -> RuleLimits:
        """Those under which all of `rules` can be found; by default, all phrase pairs."""
        if rules is None:
            return RuleLimits(self.max_span, self.max_span, 0, self.unaligned_edges)
        symbols = min(int(rules.source.lengths.max(initial=1)), self.max_span)
        return RuleLimits(self.max_span, symbols, 2, self.unaligned_edges)

    def map(self, wanted: Wanted, limits: RuleLimits, work: Callable[[Array], T]) -> Iterator[T]:
        """`work` on each batch of OCCURRENCE records, on threads and in the text's order."""
        links = self.bitext.alignments
        assert links is not None
        source, target = (
            Side(text.ids.values, text.ids.offsets, np.zeros(len(text.ids.values)))
            for text in (self.bitext.source, self.bitext.target)
        )
        longest = np.maximum(self.bitext.source.lengths, self.bitext.target.lengths)

        def run(span: tuple[int, int]) -> T:
            numbers = span[0] + np.flatnonzero(links.lengths[slice(*span)])
            pair = new_pair(int(longest[numbers].max(initial=0)), limits)
            found, phrase, size = np.empty(1 << 18, OCCURRENCE), 0, 0
            while len(numbers):
                found = grown(found, size + len(pair.cuts))
                done, phrase, size = _find(
                    source, target, links.values, links.offsets, frozen(numbers), phrase,
                    limits, wanted, pair, found, size,
                )  # fmt: skip
                numbers = numbers[done:]
            return work(found[:size])

        return thread_map(run, chunks(len(links), _PAIRS_PER_CHUNK), None)


@kernel
def _find(
    source: Side,
    target: Side,
    links: Array,
    link_offsets: Array,
    numbers: Array,
    first_phrase: int,
    limits: RuleLimits,
    wanted: Wanted,
    pair: Pair,
    found: Array,
    size: int,
) -> tuple[int, int, int]:
    """Returns the pairs finished, the phrase to resume from, and the number of occurrences."""
    for done, example in enumerate(numbers):
        sentence_links = links[link_offsets[example] : link_offsets[example + 1]]
        source_length, target_length = load_pair(source, target, sentence_links, example, pair)
        phrases = find_phrases(pair, source_length, target_length, limits)
        for outer in range(first_phrase if done == 0 else 0, phrases):
            cuts = find_cuts(pair, outer, phrases, limits)
            if size + cuts > len(found):
                return done, outer, size
            for cut in pair.cuts[:cuts]:
                key = source_side(pair, outer, cut.first, cut.second)[0]
                target_key, _, swapped = target_side(pair, outer, cut.first, cut.second)
                rule, number = rule_key(key, target_key, swapped), 0
                if len(wanted.shares):
                    number = lookup(wanted.table, key if wanted.by_source else rule)
                    # The draw depends on the occurrence alone, and not on what else is wanted.
                    draw = (mix(mix(mix(example) + outer) + rule) & 0xFFFFFF) / 0x1000000
                    if number == MISSING or draw >= wanted.shares[number]:
                        continue
                found[size].rule, found[size].number, found[size].example = rule, number, example
                copy_spans(pair, outer, cut, found[size].spans)
                size += 1
    return len(numbers), 0, size


@kernel
def _spell_keys(
    source: Array, source_offsets: Array, target: Array, target_offsets: Array, keys: Array
) -> None:
    """As `source_side` and `target_side` make them."""
    for rule in range(keys.shape[1]):
        left = right = gaps = 0
        for symbol in source[source_offsets[rule] : source_offsets[rule + 1]]:
            left = append_symbol(left, symbol)
        swapped = False
        for symbol in target[target_offsets[rule] : target_offsets[rule + 1]]:
            is_gap = _UNSEEN < symbol < 0
            swapped |= symbol == SECOND_GAP and gaps == 0
            right, gaps = (
                append_symbol(right, FIRST_GAP - gaps if is_gap else symbol),
                gaps + is_gap,
            )
        keys[0, rule], keys[1, rule] = rule_key(left | 1, right | 1, swapped), left | 1
