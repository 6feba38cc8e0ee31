"""Where in the training text some rules would be extracted, which is what rule models learn from.

A corpus has far too many rules to keep anything for each. So a rule model keeps the text, and looks
up only the rules of the grammar or the lists in hand.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from rerank.baseline_decoder.common.phrase_pairs import (
    END,
    OUTER,
    SPANS,
    START,
    TARGET,
    RuleLimits,
    assign_spans,
    rule_key,
)
from rerank.baseline_decoder.hiero.patterns import patterns_of, wanted_patterns
from rerank.baseline_decoder.hiero.scanning import PHRASES, Corpus, scan
from rerank.data.bitext import Bitext
from rerank.data.derivations import FIRST_GAP, SECOND_GAP, Rules
from rerank.data.keys import joined
from rerank.data.links import running_positions
from rerank.data.text import ids_in
from rerank.runtime.arrays import Array, raw, record, taken
from rerank.runtime.errors import RerankError
from rerank.runtime.hashing import (
    MISSING,
    append_symbol,
    expect,
    index_keys,
    lookup,
    mix,
    new_table,
)
from rerank.runtime.kernels import kernel
from rerank.runtime.prefetching import AHEAD
from rerank.runtime.storage import storable

T = TypeVar("T")

# `number` is that of the wanted key that it has, and `example` is its sentence pair.
OCCURRENCE = record(rule=np.int64, number=np.int32, example=np.int32, spans=SPANS)
_LINKS_PER_CHUNK = 8000
# The id of a word that the training text lacks. Gaps have the ids above it.
_UNSEEN = -3


class Wanted(NamedTuple):
    table: Array
    """From the keys of rules, or of source sides, to their numbers."""
    by_source: bool
    shares: Array
    """For each number, the share of occurrences to take. With no numbers, all rules are wanted."""
    sources: Array | None = None
    """The keys of their source sides, which let the search skip the rest sooner."""
    tight: bool = False
    """Whether to leave out occurrences with an unaligned word at an edge of the target side."""


EVERY_RULE = Wanted(new_table(0), False, np.ones(0))


@storable("rule-text")
@dataclass(frozen=True, eq=False)
class RuleText:
    """Aligned text, with the limits on its phrase pairs that `Extractor` has."""

    bitext: Bitext
    max_span: int = 10
    unaligned_edges: int = 1
    well_formed: tuple[str, ...] = ()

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
        keys, sources = self.keys(rules)
        keys, numbers = np.unique(keys, return_inverse=True)
        wanted = Wanted(index_keys(keys), False, np.ones(len(keys)), np.unique(sources))
        return numbers, len(keys), self.map(wanted, self.limits(rules), work)

    def commonest(self, rules: Rules, kinds_of: Callable[[Array], tuple[Array, Array]]) -> Array:
        """For each rule, an occurrence of its commonest kind, whose `example` is -1 if none."""
        numbers, found, _ = self.kinds(rules, kinds_of)
        found = taken(found, np.diff(found["number"], prepend=-1) > 0)
        best = np.zeros(numbers.max(initial=0) + 1, OCCURRENCE)
        best["example"] = -1
        raw(best)[found["number"]] = raw(found)
        return best[numbers]

    def kinds(
        self, rules: Rules, kinds_of: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Array, Array, Array]:
        """Each rule's number; and an occurrence of each kind of each, with the kind's weight.

        `kinds_of` gives a key and a weight for each of some occurrences, and one of weight 0 is
        left out. Kinds come by rule, then from the weightiest, and then in the text's order.
        """

        def summarise(found: Array) -> tuple[Array, ...]:
            kinds, weights = kinds_of(found)
            rows = np.flatnonzero(weights)
            keys = joined(found["number"][rows], kinds[rows])
            keys, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
            totals = np.bincount(groups, weights[rows], len(keys))
            return keys, kinds[rows[firsts]], totals, raw(found)[rows[firsts]]

        numbers, _, parts = self.map_rules(rules, summarise)
        keys, kinds, totals, found = map(np.concatenate, zip(*parts, strict=True))
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        found, totals = found[firsts].view(OCCURRENCE), np.bincount(groups, totals)
        order = np.lexsort((~kinds[firsts], found["example"], -totals, found["number"]))
        return numbers, taken(found, order), totals[order]

    def limits(self, rules: Rules | None = None) -> RuleLimits:
        """Those under which all of `rules` can be found; by default, all phrase pairs."""
        if rules is None:
            return RuleLimits(self.max_span, self.max_span, 0, self.unaligned_edges)
        symbols = min(int(rules.source.lengths.max(initial=1)), self.max_span)
        return RuleLimits(self.max_span, symbols, 2, self.unaligned_edges)

    def map(self, wanted: Wanted, limits: RuleLimits, work: Callable[[Array], T]) -> Iterator[T]:
        """`work` on each batch of OCCURRENCE records, on threads and in the text's order."""
        bitext, sources = self.bitext, wanted.sources
        assert bitext.alignments is not None
        patterns = wanted_patterns(None, limits) if sources is None else patterns_of(sources)
        table, by_source, shares, offsets = *wanted[:3], bitext.target.ids.offsets
        is_edge = np.full(offsets[-1], not wanted.tight)
        if wanted.tight:
            is_edge[running_positions(bitext.alignments, bitext.source, bitext.target)[1]] = True

        def run(found: Array) -> T:
            chosen = np.empty(len(found), OCCURRENCE)
            return work(
                chosen[: _choose(found, table, by_source, shares, is_edge, offsets, chosen)]
            )

        return self._scan(limits, patterns, run)

    def phrases(self, max_symbols: int) -> Iterator[tuple[Array, Array, Array]]:
        """The phrase pairs that give rules, in batches: sentence pair, spans and rule count."""

        def columns(found: Array) -> tuple[Array, Array, Array]:
            return found["example"].copy(), found["spans"][:, OUTER].copy(), found["rules"].copy()

        limits = RuleLimits(self.max_span, max_symbols, 2, self.unaligned_edges)
        return self._scan(limits, PHRASES, columns)

    def _scan(self, limits: RuleLimits, patterns: Array, work: Callable[[Array], T]) -> Iterator[T]:
        corpus = Corpus.of(self.bitext, self.well_formed)
        return (done for _, done in scan(corpus, limits, patterns, work, _LINKS_PER_CHUNK))


@kernel
def _choose(
    found: Array,
    table: Array,
    by_source: bool,
    shares: Array,
    is_edge: Array,
    offsets: Array,
    chosen: Array,
) -> int:
    """`is_edge` says which running target words may start or end a phrase."""
    size = 0
    for row, item in enumerate(found):
        soon = found[min(row + AHEAD, len(found) - 1)]
        expect(table, soon.source if by_source else soon.rule)
        start, end = item.spans[OUTER, TARGET, START], item.spans[OUTER, TARGET, END]
        if not (is_edge[offsets[item.example] + start] & is_edge[offsets[item.example] + end - 1]):
            continue
        new = chosen[size]
        new.rule, new.number, new.example = item.rule, 0, item.example
        if len(shares):
            new.number = lookup(table, item.source if by_source else item.rule)
            # The draw depends on the occurrence alone, and not on what else is wanted.
            draw = (mix(mix(mix(item.example) + start) + item.rule) & 0xFFFFFF) / 0x1000000
            if new.number == MISSING or draw >= shares[new.number]:
                continue
        assign_spans(new.spans, item.spans)
        size += 1
    return size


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
            right = append_symbol(right, FIRST_GAP - gaps if is_gap else symbol)
            gaps += is_gap
        keys[0, rule], keys[1, rule] = rule_key(left | 1, right | 1, swapped), left | 1
