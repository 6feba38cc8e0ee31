"""Rules and dependency structures by the papers' definitions, slowly, to check the kernels by."""

import itertools
import math
import random
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

from rerank import Bitext, Sentences
from rerank.baseline_decoder import Extractor
from rerank.data.derivations import FIXED, FLOATS_LEFT, FLOATS_RIGHT, ILL_FORMED
from rerank.data.links import LINK
from rerank.models.syntax import Annotations, Word
from rerank.runtime.ragged import Ragged
from trees import random_heads


def make_bitext(triples):
    sources, targets, links = zip(*triples, strict=True)
    return Bitext(*map(Sentences.from_tokens, (sources, targets)), Ragged.from_rows(links, LINK))


def random_triples(seed, count=4):
    rng, triples = random.Random(seed), []
    for _ in range(count):
        source, target = (rng.choices(side, k=rng.randint(1, 7)) for side in ("abc", "xyz"))
        near = [
            (i, min(max(i + rng.choice([-2, -1, 0, 0, 0, 1]), 0), len(target) - 1))
            for i in range(len(source))
        ]
        extra = [(rng.randrange(len(source)), rng.randrange(len(target)))] * rng.randint(0, 1)
        triples.append((source, target, sorted({*(k for k in near if rng.random() < 0.8), *extra})))
    return triples


def phrase_pairs(source, target, links, settings):
    """Chiang's definition 1: {(source range, target range): whether it is tight}."""
    pairs = {}
    spans = [
        [range(*ends) for ends in itertools.combinations(range(len(s) + 1), 2)]
        for s in (source, target)
    ]
    for f, e in itertools.product(*spans):
        inside = [(i, j) for i, j in links if i in f or j in e]
        if (
            inside
            and all(i in f and j in e for i, j in inside)
            and max(len(f), len(e)) <= settings.max_span
        ):
            rows, columns = zip(*inside, strict=True)
            edge = max(
                min(rows) - f[0], f[-1] - max(rows), min(columns) - e[0], e[-1] - max(columns)
            )
            if edge <= settings.unaligned_edges:
                pairs[f, e] = edge == 0
    return pairs


def spell(words, span, gaps):
    """A side's symbols, each with its position, or None for a gap."""
    symbols = []
    for position in span:
        owner = [number for number, gap in enumerate(gaps, 1) if position in gap]
        if not owner:
            symbols.append((words[position], position))
        elif position == gaps[owner[0] - 1][0]:
            symbols.append((f"[X,{owner[0]}]", None))
    return symbols


def with_trees(bitext, seed):
    rng = random.Random(seed)
    source, target = (
        Annotations.from_words(
            [Word("", rng.choice("NV"), head) for head in random_heads(rng, length)]
            for length in text.lengths.tolist()
        )
        for text in (bitext.source, bitext.target)
    )
    return replace(bitext, source_syntax=source, target_syntax=target)


def category(heads, span):
    """Definitions 1 and 2 of Shen et al. (2008): the head, or how the span floats."""
    outside = [k for k in range(len(heads)) if k not in span]
    for h in span:
        if (
            heads[h] not in span
            and all(heads[k] in span for k in span if k != h)
            and all(heads[k] == h or heads[k] not in span for k in outside)
        ):
            return h
    for h in outside:
        children = [k for k in span if heads[k] == h]
        if (
            children
            and all(heads[k] in span for k in span if k not in children)
            and all(heads[k] not in span for k in outside)
        ):
            return FLOATS_LEFT if span[-1] < h else FLOATS_RIGHT
    return ILL_FORMED


def structure(heads, span, gaps):
    """Each symbol's head among the symbols; None if the phrase or a gap is ill-formed."""
    if ILL_FORMED in [category(heads, part) for part in (span, *gaps)]:
        return None
    parts = [next((gap for gap in gaps if p in gap), range(p, p + 1)) for p in span]
    parts = list(dict.fromkeys(parts))
    above = [next(heads[k] for k in part if heads[k] not in part) for part in parts]
    top = FIXED if sum(h not in span for h in above) == 1 else category(heads, span)
    return tuple(next((n for n, part in enumerate(parts) if h in part), top) for h in above)


class Occurrence(NamedTuple):
    row: int
    rule: tuple
    spans: tuple
    """The phrase's on each side."""
    gaps: tuple
    """On each side, in source order."""


def occurrences(bitext, max_symbols=10, unaligned_edges=1):
    settings, found = Extractor(unaligned_edges=unaligned_edges), []
    for row, texts in enumerate(zip(bitext.source, bitext.target, strict=True)):
        links = bitext.alignments[row].tolist()
        pairs = phrase_pairs(*texts, links, settings)
        for spans in pairs:
            inner = [p for p, tight in pairs.items() if tight and set(p[0]) <= set(spans[0])]
            two = [(p, q) for p in inner for q in inner if p[0].stop < q[0].start]
            for cut in [(), *((p,) for p in inner), *two]:
                gaps = tuple([pair[side] for pair in cut] for side in (0, 1))
                sides = list(map(spell, texts, spans, gaps))
                is_aligned = any(i in [p for _, p in sides[0]] for i, _ in links)
                if is_aligned and len(sides[0]) <= max_symbols:
                    rule = tuple(tuple(symbol for symbol, _ in side) for side in sides)
                    found.append(Occurrence(row, rule, spans, gaps))
    return found


class PlainWittenBell:
    """From (outcome, context) pairs; a context's first part is kept longest."""

    def __init__(self, events, k=1):
        self.counts, self.k = defaultdict(Counter), k
        for outcome, context in events:
            for length in range(len(context) + 1):
                self.counts[tuple(context[:length])][outcome] += 1

    def log(self, outcome, context):
        p = 1 / (len(self.counts[()]) + 1)
        for length in range(len(context) + 1):
            if seen := self.counts[tuple(context[:length])]:
                reserved = self.k * len(seen)
                p = (seen[outcome] + reserved * p) / (seen.total() + reserved)
        return math.log(p)

    def log10(self, outcome, context):
        return self.log(outcome, context) / math.log(10)


def dependency_events(words, heads):
    """(side, word, the two before it in its chain, nearest first), as in Shen's equation 2."""
    for head in range(-1, len(words)):
        dependents = [k for k, h in enumerate(heads) if h == head]
        left, right = [k for k in dependents if k < head][::-1], [k for k in dependents if k > head]
        for side, chain in (("L", left), ("R", right)):
            history = [f"{words[head] if head >= 0 else 'ROOT'}-as-head"]
            for k in chain:
                yield side, words[k], history[:2]
                history.insert(0, words[k])


class PlainDependencyModel:
    def __init__(self, text, heads):
        events = [e for tree in zip(text, heads, strict=True) for e in dependency_events(*tree)]
        self.sides = {s: PlainWittenBell([e[1:] for e in events if e[0] == s]) for s in "LR"}

    def score(self, words, heads):
        return sum(self.sides[s].log10(*rest) for s, *rest in dependency_events(words, heads))


def fillings(pattern, words, start, end):
    """The ways for a source side to match a span, as the spans of its gaps."""
    if not pattern:
        yield from [[]] * (start == end)
    elif pattern[0][0] == "[":
        for stop in range(start + 1, end + 1):
            yield from ([(start, stop), *rest] for rest in fillings(pattern[1:], words, stop, end))
    elif start < end and words[start] == pattern[0]:
        yield from fillings(pattern[1:], words, start + 1, end)
