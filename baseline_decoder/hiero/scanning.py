"""Going through the training text for the places where rules are extracted.

The grammar and every rule model learn from this one scan, so they agree on what a rule is.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rerank.baseline_decoder.common.lexical import lexical_factors
from rerank.baseline_decoder.common.phrase_pairs import (
    NO_PHRASE,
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
    new_pair,
    repeats_source,
    rule_key,
    source_side,
    target_side,
)
from rerank.baseline_decoder.hiero.patterns import expect_pattern, is_wanted
from rerank.baseline_decoder.hiero.structures import Trees, category, structure_key
from rerank.data.bitext import Bitext
from rerank.data.derivations import ILL_FORMED
from rerank.runtime.arrays import Array, frozen, grown, record, whole_runs
from rerank.runtime.errors import RerankError
from rerank.runtime.kernels import helper, kernel, wide
from rerank.runtime.parallel import thread_map

T = TypeVar("T")

# The keys of a rule and its sides, the logarithms of its lexical weights, its sentence pair, and
# how many rules its phrase pair gives.
FOUND = record(
    rule=np.int64,
    source=np.int64,
    target=np.int64,
    f_given_e=np.float32,
    e_given_f=np.float32,
    example=np.int32,
    rules=np.int32,
    spans=SPANS,
)
PHRASES = np.zeros(0, np.int64)
"""In place of a filter of patterns: find each phrase pair once, whole."""
# The rules of so many links take a few megabytes, which stay in the processor's cache.
_LINKS_PER_CHUNK = 2000


class Corpus(NamedTuple):
    source: Side
    target: Side
    links: Array
    link_offsets: Array
    trees: Trees

    @classmethod
    def of(
        cls,
        bitext: Bitext,
        well_formed: Collection[str] = (),
        structures: bool = False,
        lexical: bool = False,
    ) -> "Corpus":
        """The arguments are as in `Extractor`. Without `lexical`, every such weight is 1."""
        if (links := bitext.alignments) is None:
            raise RerankError("extracting rules needs word alignments")
        texts = bitext.source.ids, bitext.target.ids
        factors = lexical_factors(bitext, links) if lexical else [np.zeros(0)] * 2
        source, target = (
            Side(text.values, text.offsets, logs) for text, logs in zip(texts, factors, strict=True)
        )
        trees = Trees.of(bitext, well_formed, structures)
        return cls(source, target, links.values, links.offsets, trees)


def map_chunks(
    corpus: Corpus,
    limits: RuleLimits,
    work: Callable[[Array, Pair], T],
    size: int = _LINKS_PER_CHUNK,
) -> Iterator[tuple[int, T]]:
    """`work` on the numbers of some aligned pairs, on threads. Yields how many lines each took."""
    longest = np.maximum(np.diff(corpus.source.offsets), np.diff(corpus.target.offsets))
    links = np.diff(corpus.link_offsets)

    def run(span: tuple[int, int]) -> tuple[int, T]:
        numbers = frozen(span[0] + np.flatnonzero(links[slice(*span)]))
        pair = new_pair(int(longest[numbers].max(initial=0)), limits)
        return span[1] - span[0], work(numbers, pair)

    return thread_map(run, whole_runs(corpus.link_offsets, size) or [(0, 0)])


def scan(
    corpus: Corpus,
    limits: RuleLimits,
    wanted: Array,
    work: Callable[[Array], T],
    size: int = _LINKS_PER_CHUNK,
) -> Iterator[tuple[int, T]]:
    """As `map_chunks`, for `work` on the FOUND records of the source sides that are `wanted`."""

    def find(numbers: Array, pair: Pair) -> T:
        found, phrase, count = np.empty(64 * size, FOUND), 0, 0
        while len(numbers):
            found = grown(found, count + len(pair.cuts))
            done, phrase, count = _find(corpus, numbers, phrase, limits, wanted, pair, found, count)
            numbers = numbers[done:]
        return work(found[:count])

    return map_chunks(corpus, limits, find, size)


@kernel
def _find(
    corpus: Corpus,
    numbers: Array,
    first_phrase: int,
    limits: RuleLimits,
    wanted: Array,
    pair: Pair,
    found: Array,
    size: int,
) -> tuple[int, int, int]:
    """Returns the pairs finished, the phrase to resume from, and the number of records."""
    for done, example in enumerate(numbers):
        phrases = load_phrases(corpus, example, limits, pair)
        start, cuts, kept = first_phrase if done == 0 else 0, 0, 0
        for outer in range(start, phrases):
            if outer == start or not repeats_source(pair, outer):
                cuts = find_cuts(pair, outer, phrases, limits)
                kept = _keep_wanted(pair, outer, cuts, wanted)
            if size + kept > len(found):
                return done, outer, size
            for cut in pair.cuts[:kept]:
                new = found[size]
                new.target, new.e_given_f, swapped = target_key(corpus, example, pair, outer, cut)
                source = cut.key + _structure(corpus, example, SOURCE, pair, outer, cut)
                new.rule = rule_key(source, new.target, swapped)
                new.source, new.f_given_e = cut.key, cut.lexical
                new.example, new.rules = example, cuts
                copy_spans(pair, outer, cut, new.spans)
                size += 1
    return len(numbers), 0, size


@helper
def _keep_wanted(pair: Pair, outer: int, cuts: int, wanted: Array) -> int:
    """Move the cuts with wanted source sides to the front, and return their number."""
    if not len(wanted):
        pair.cuts[0].first = pair.cuts[0].second = NO_PHRASE
        return min(cuts, 1)
    for cut in pair.cuts[:cuts]:
        cut.key, cut.lexical = source_side(pair, outer, cut.first, cut.second)
        expect_pattern(wanted, cut.key)
    kept = 0
    for cut in pair.cuts[:cuts]:
        pair.cuts[kept] = cut
        kept += is_wanted(wanted, cut.key)
    return kept


@kernel
def load_phrases(corpus: Corpus, example: int, limits: RuleLimits, pair: Pair) -> int:
    """Fill `pair` with the phrases that the trees allow (Shen et al. 2008, 2.3), and count them."""
    links = corpus.links[corpus.link_offsets[example] : corpus.link_offsets[example + 1]]
    source_length, target_length = load_pair(corpus.source, corpus.target, links, example, pair)
    kept, trees = 0, corpus.trees
    for phrase in pair.phrases[: find_phrases(pair, source_length, target_length, limits)]:
        allowed = True
        for side in (SOURCE, TARGET):
            if len(trees.heads[side]):
                start = phrase.source_start if side == SOURCE else phrase.target_start
                end = phrase.source_end if side == SOURCE else phrase.target_end
                offsets = trees.offsets[side]
                heads = trees.heads[side][offsets[example] : offsets[example + 1]]
                allowed &= category(heads, wide(start), wide(end)) != ILL_FORMED
        pair.phrases[kept] = phrase
        kept += allowed
    return kept


@helper
def target_key(
    corpus: Corpus, example: int, pair: Pair, outer: int, cut: Any
) -> tuple[int, float, bool]:
    """As `target_side`, with the side's structure where rules have one."""
    key, lexical, swapped = target_side(pair, outer, cut.first, cut.second)
    return key + _structure(corpus, example, TARGET, pair, outer, cut), lexical, swapped


@helper
def _structure(corpus: Corpus, number: int, side: int, pair: Pair, outer: int, cut: Any) -> int:
    """An even number that tells apart rules with equal strings, or 0 if they are to be one."""
    if not (corpus.trees.in_rules and len(corpus.trees.heads[side])):
        return 0
    copy_spans(pair, outer, cut, pair.spans)
    return 2 * structure_key(corpus.trees, side, number, pair.spans, pair.heads)
