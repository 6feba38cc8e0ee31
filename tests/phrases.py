"""Small aligned texts, and phrase pairs found in the plain and slow way."""

import itertools
import random

from rerank import Bitext, Sentences
from rerank.data.annotations import Annotations
from rerank.data.links import LINK
from rerank.data.words import ROOT, Word
from rerank.models.syntax.projection import project
from rerank.runtime.ragged import Ragged


def bitext(triples, with_syntax=False):
    """From (source, target, links), of which the first two are strings."""
    source, target = (Sentences.from_lines(triple[side] for triple in triples) for side in (0, 1))
    links = Ragged.from_rows((sorted(triple[2]) for triple in triples), LINK)
    return Bitext(source, target, links, syntax(source) if with_syntax else None)


def random_triples(seed, count=40, longest=6):
    """Near the diagonal, with swaps, unaligned words and words of several links."""
    rng, triples = random.Random(seed), []
    for _ in range(count):
        source = rng.choices("abcd", k=rng.randint(1, longest))
        order = sorted(range(len(source)), key=lambda i: i + rng.gauss(0, 0.8))
        target, links = [], set()
        for place in order:
            for _ in range(rng.choices([0, 1, 2], [1, 8, 1])[0]):
                links.add((place, len(target)))
                target.append(source[place].upper() + rng.choice("112"))
            target += ["x"] * (rng.random() < 0.1)
        if target and rng.random() < 0.2:
            links.add((rng.randrange(len(source)), rng.randrange(len(target))))
        triples.append((" ".join(source), " ".join(target), links))
    return triples


def syntax(text):
    """Trees and tags that follow from each sentence's words alone."""

    def words(tokens):
        rng, heads = random.Random(" ".join(tokens)), {}

        def attach(start, stop, head):
            if start < stop:
                heads[top := rng.randrange(start, stop)] = head
                attach(start, top, top)
                attach(top + 1, stop, top)

        attach(0, len(tokens), ROOT)
        return [
            Word(form, rng.choice(["NOUN", "VERB"]), heads[i], "root" if heads[i] < 0 else "dep")
            for i, form in enumerate(tokens)
        ]

    return project(Annotations.from_words(map(words, text)))


def phrase_pairs(source, target, links, longest=7, edges=7):
    """(source start, end, target start, end) of each pair that no link leaves."""

    def spans(count):
        pairs = itertools.combinations(range(count + 1), 2)
        return [(start, end) for start, end in pairs if end - start <= longest]

    for (a, b), (c, d) in itertools.product(spans(len(source.split())), spans(len(target.split()))):
        inside = [(i, j) for i, j in links if a <= i < b or c <= j < d]
        if inside and all(a <= i < b and c <= j < d for i, j in inside):
            sources, targets = zip(*inside, strict=True)
            slack = min(sources) - a, b - 1 - max(sources), min(targets) - c, d - 1 - max(targets)
            if max(slack) <= edges:
                yield a, b, c, d


def words(text, start, end):
    return " ".join(text.split()[start:end])
