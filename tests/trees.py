"""Small random trees, for checks against brute force."""

import random

from rerank import Bitext, Sentences
from rerank.data.links import LINK
from rerank.data.words import ROOT
from rerank.models.syntax import Annotations, Word, phrase_tree
from rerank.models.syntax.projection import project
from rerank.runtime.ragged import Ragged

TAGS = ["NOUN", "VERB", "ADJ"]
RELATIONS = ["nsubj", "obj", "det", "amod", "nmod", "case", "cop", "mark", "punct", "cc"]


def random_heads(rng, size):
    """Any tree, with crossing branches or without."""
    order, heads = rng.sample(range(size), size), [-1] * size
    for count, position in enumerate(order[1:], 1):
        heads[position] = rng.choice(order[: rng.choice([1, count])])
    return heads


def random_words(rng, size, forms):
    return [
        Word(rng.choice(forms), rng.choice(TAGS), head, rng.choice(RELATIONS))
        for head in random_heads(rng, size)
    ]


def columns(sentences):
    text = Sentences.from_tokens([word.form for word in words] for words in sentences)
    return text, project(Annotations.from_words(sentences))


def random_pairs(seed, count, most_source, most_target, least=0, links=1.0):
    """Pairs over three words a side, with about `links` links for each word of the longer."""
    rng = random.Random(seed)
    sources = [random_words(rng, rng.randint(least, most_source), "xyz") for _ in range(count)]
    targets = [random_words(rng, rng.randint(least, most_target), "abc") for _ in range(count)]
    rows = [
        [
            (j, i)
            for j in range(len(f))
            for i in range(len(e))
            if rng.random() < links / max(len(f), len(e))
        ]
        for f, e in zip(sources, targets, strict=True)
    ]
    (source, source_syntax), (target, target_syntax) = columns(sources), columns(targets)
    return Bitext(source, target, Ragged.from_rows(rows, LINK), source_syntax, target_syntax)


def parses(text, syntax):
    return [syntax.sentence(row, tokens) for row, tokens in enumerate(text)]


def phrase_trees(text, syntax):
    return list(map(phrase_tree, parses(text, syntax)))


def nested(forest, row):
    """A tree of a `Forest` as (label, word) for a leaf and (label, [children]) for a phrase."""
    nodes, tokens = forest.nodes[row], forest.text[row]

    def build(n):
        label = forest.labels[nodes[n]["label"]]
        children = [build(c) for c in range(len(nodes)) if nodes[c]["parent"] == n]
        return (label, children) if children else (label, tokens[nodes[n]["start"]])

    return build(len(nodes) - 1) if len(nodes) else None


def elementary_tree(words, position):
    """One word's elementary tree, spelled out."""
    word = words[position]
    tree = f"{word.tag}◇"
    for level, label in enumerate(word.spine.split()):
        children = [
            tree if at == position else f"{(other.spine.split() or [other.tag])[-1]}↓"
            for at, other in enumerate(words)
            if at == position
            or (other.anchor, other.level, other.argument) == (position, level, True)
        ]
        tree = f"({label} {' '.join(children)})"
    if word.argument or word.anchor == ROOT:
        return tree
    site = words[word.anchor].spine.split()[word.level]
    return f"({site} {tree} {site}*)" if position < word.anchor else f"({site} {site}* {tree})"
