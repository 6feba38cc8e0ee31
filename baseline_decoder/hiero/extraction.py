"""Hierarchical rules and their features, from word-aligned text (Chiang 2007, sections 3.2, 4.3).

Beyond the paper's features, three tell the tuner how much evidence a rule has, as relative
frequencies from a small corpus cannot.
"""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.common.defaults import RULES_PER_SOURCE
from rerank.baseline_decoder.common.grammar import Grammar
from rerank.baseline_decoder.common.lexical import lexical_factors
from rerank.baseline_decoder.common.phrase_pairs import (
    END,
    FIRST,
    OUTER,
    SECOND,
    SOURCE,
    START,
    TARGET,
    RuleLimits,
    Side,
    new_pair,
)
from rerank.baseline_decoder.hiero import defaults
from rerank.baseline_decoder.hiero.counting import TALLY, Corpus, Tallies, count_rules
from rerank.baseline_decoder.hiero.patterns import wanted_patterns
from rerank.baseline_decoder.hiero.structures import Trees, spell_structures, symbol_at
from rerank.data.bitext import Bitext
from rerank.data.derivations import FIRST_GAP, SECOND_GAP, TRANSLATION, Rules
from rerank.data.links import LINK
from rerank.data.text import Sentences, ids_in
from rerank.runtime import progress
from rerank.runtime.arrays import Array, grown, offsets_of, ranges
from rerank.runtime.errors import RerankError
from rerank.runtime.hashing import index_keys, new_table, with_room
from rerank.runtime.kernels import kernel, wide
from rerank.runtime.parallel import chunks
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

_PAIRS_PER_CALL = 1000


@storable("extractor-settings")
@dataclass(frozen=True)
class Extractor:
    max_span: int = defaults.MAX_SPAN
    """The words on either side of an initial phrase pair."""
    max_symbols: int = defaults.MAX_SYMBOLS
    """The words and gaps on a rule's source side; the paper has 5."""
    max_gaps: int = defaults.MAX_GAPS
    unaligned_edges: int = defaults.UNALIGNED_EDGES
    """The unaligned words allowed at each edge of an initial phrase pair; the paper has 0."""
    fractional_counts: bool = defaults.FRACTIONAL_COUNTS
    """The paper's one count for each initial phrase pair, or else one for each rule from it."""
    rules_per_source: int = RULES_PER_SOURCE
    """Only this many of a source side's most frequent rules are kept."""
    well_formed: tuple[str, ...] = ()
    """The sides, of `source` and `target`, whose phrases must be well-formed in their trees."""
    structures: bool = True
    """Whether rules keep the dependency structures of those sides, or are only filtered."""

    def extract(self, bitext: Bitext, source: Sentences | None = None) -> Grammar:
        """The rules that could apply to `source`; without it, all rules."""
        if bitext.alignments is None:
            raise RerankError("extracting rules needs word alignments")
        limits = RuleLimits(self.max_span, self.max_symbols, self.max_gaps, self.unaligned_edges)
        factors = lexical_factors(bitext, bitext.alignments)
        corpus = Corpus(
            Side(bitext.source.ids.values, bitext.source.ids.offsets, factors[SOURCE]),
            Side(bitext.target.ids.values, bitext.target.ids.offsets, factors[TARGET]),
            bitext.alignments.values,
            bitext.alignments.offsets,
            Trees.of(bitext, self.well_formed, self.structures),
        )
        inputs = (
            None if source is None else source.mapped(ids_in(bitext.source.words, source.words))
        )
        wanted = wanted_patterns(inputs, limits)
        with progress.task("Extracting rules", 2 * len(bitext)) as advance:
            empty = Tallies(new_table(0), np.zeros(0, TALLY), np.zeros(0))
            tallies = self._count(corpus, limits, wanted, empty, advance).rules
            _, groups = np.unique(tallies["source"], return_inverse=True)
            source_counts = np.bincount(groups, tallies["count"])
            source_occurrences = np.bincount(groups, tallies["occurrences"])
            kept = self._most_frequent(tallies, groups)
            tallies, groups = tallies[kept], groups[kept]
            keys, targets = np.unique(tallies["target"], return_inverse=True)
            target_counts = np.zeros(len(keys) + 1)
            self._count(
                corpus,
                limits,
                wanted,
                Tallies(index_keys(keys), empty.rules, target_counts),
                advance,
            )
        counts = tallies["count"]
        columns = {
            "EgivenF": np.log10(counts / source_counts[groups]),
            "FgivenE": np.log10(counts / target_counts[targets]),
            "LexEgivenF": np.log10(tallies["lexical_e_given_f"] / counts),
            "LexFgivenE": np.log10(tallies["lexical_f_given_e"] / counts),
            "RuleCount": np.ones(len(counts)),
            "Occurrences": np.log10(tallies["occurrences"]),
            "Singleton": tallies["occurrences"] == 1,
            "SourceSingleton": source_occurrences[groups] == 1,
        }
        features = np.stack(list(columns.values()), axis=1, dtype=np.float32)
        return Grammar(_spell_out(tallies, corpus, bitext), features, tuple(columns))

    def _count(
        self,
        corpus: Corpus,
        limits: RuleLimits,
        wanted: Array,
        tallies: Tallies,
        advance: progress.Advance,
    ) -> Tallies:
        lengths = [np.diff(side.offsets) for side in (corpus.source, corpus.target)]
        aligned = np.diff(corpus.link_offsets) > 0
        pair = new_pair(int(np.max(lengths, initial=0, where=aligned)), limits)
        size = 0
        for start, stop in chunks(len(aligned), _PAIRS_PER_CALL):
            numbers, phrase = start + np.flatnonzero(aligned[start:stop]), 0
            while len(numbers):
                done, phrase, size = count_rules(
                    corpus,
                    numbers,
                    phrase,
                    limits,
                    self.fractional_counts,
                    wanted,
                    pair,
                    tallies,
                    size,
                )
                if len(numbers := numbers[done:]):
                    rules = grown(tallies.rules, max(size + len(pair.cuts), 1 << 16))
                    tallies = Tallies(with_room(tallies.table, len(rules)), rules, tallies.totals)
            advance(stop - start)
        return tallies._replace(rules=tallies.rules[:size])

    def _most_frequent(self, tallies: Array, groups: Array) -> Array:
        keep = np.ones(len(tallies), bool)
        crowded = np.flatnonzero(np.bincount(groups)[groups] > self.rules_per_source)
        by = (
            -tallies["example_weight"][crowded],
            -tallies["occurrences"][crowded],
            groups[crowded],
        )
        crowded = crowded[np.lexsort(by)]
        sizes = np.unique(groups[crowded], return_counts=True)[1]
        keep[crowded] = ranges(np.zeros_like(sizes), sizes) < self.rules_per_source
        return np.flatnonzero(keep)


def _spell_out(tallies: Array, corpus: Corpus, bitext: Bitext) -> Rules:
    """Each tally's example, as symbols and links."""
    widths = tallies["spans"][..., END] - tallies["spans"][..., START]
    lengths = (
        widths[:, OUTER]
        - np.maximum(widths[:, FIRST] - 1, 0)
        - np.maximum(widths[:, SECOND] - 1, 0)
    )
    sides = []
    for side, text in ((SOURCE, corpus.source), (TARGET, corpus.target)):
        offsets = offsets_of(lengths[:, side])
        symbols = np.empty(offsets[-1], np.int32)
        _copy_symbols(tallies, side, text, symbols)
        sides.append(Ragged(symbols, offsets))
    # An upper bound, of which only the part that is written takes memory.
    links = np.empty(int((lengths[:, SOURCE].astype(np.int64) * lengths[:, TARGET]).sum()), LINK)
    offsets = np.zeros(len(tallies) + 1, np.int64)
    _copy_links(tallies, corpus.links, corpus.link_offsets, links, offsets)
    heads = [
        spell_structures(corpus.trees, side, tallies["example"], tallies["spans"], sides[side])
        if corpus.trees.in_rules and len(corpus.trees.heads[side])
        else None
        for side in (SOURCE, TARGET)
    ]
    return Rules(
        bitext.source.words,
        bitext.target.words,
        sides[SOURCE],
        sides[TARGET],
        Ragged(links[: offsets[-1]].copy(), offsets),
        np.full(len(tallies), TRANSLATION, np.int8),
        *heads,
    )


@kernel
def _copy_symbols(tallies: Array, side: int, text: Side, symbols: Array) -> None:
    count = 0
    for tally in tallies:
        position = tally.spans[OUTER, side, START]
        while position < tally.spans[OUTER, side, END]:
            symbols[count] = text.words[text.offsets[tally.example] + position]
            after = position + 1
            for part, gap in ((FIRST, FIRST_GAP), (SECOND, SECOND_GAP)):
                if tally.spans[part, side, START] == position < tally.spans[part, side, END]:
                    symbols[count], after = gap, tally.spans[part, side, END]
            count, position = count + 1, after


@kernel
def _copy_links(
    tallies: Array, links: Array, link_offsets: Array, out: Array, offsets: Array
) -> None:
    count = 0
    for rule, tally in enumerate(tallies):
        for link in links[link_offsets[tally.example] : link_offsets[tally.example + 1]]:
            source = symbol_at(tally.spans, SOURCE, wide(link.source), False)
            if source >= 0:
                out[count].source = source
                out[count].target = symbol_at(tally.spans, TARGET, wide(link.target), False)
                count += 1
        offsets[rule + 1] = count
