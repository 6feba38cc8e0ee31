"""Phrase pairs and templates against plain counting, and the files that hold them."""

import math
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phrases import bitext, phrase_pairs, random_triples, words
from rerank import RerankError, Sentences
from rerank.baseline_decoder.phrase import (
    PhraseExtractor,
    read_dictionary,
    read_phrase_table,
    write_phrase_table,
)
from rerank.models.ngram.classes import learn_classes


def entries(table):
    """By (source, target), the features by name, the reordering scores and the links."""
    rules, names = table.pairs.rules, table.pairs.names
    return {
        tuple(map(" ".join, rules.sides(row))): (
            dict(zip(names, table.pairs.features[row].tolist(), strict=True)),
            None if table.reordering is None else table.reordering[row].tolist(),
            rules.links[row].tolist(),
        )
        for row in range(len(table))
    }


def word_model(triples, flip):
    """p(word | the word linked to it, or None)."""
    counts = Counter()
    for source, target, links in triples:
        givens, own = (target.split(), source.split()) if flip else (source.split(), target.split())
        links = [link[::-1] if flip else link for link in links]
        for place, word in enumerate(own):
            counts.update(
                (given, word) for given in [givens[i] for i, j in links if j == place] or [None]
            )
    totals = Counter(given for given, _ in counts.elements())
    return {pair: count / totals[pair[0]] for pair, count in counts.items()}


def lexical_weight(model, givens, own, links, span):
    linked = ([givens[i] for i, j in links if j == place] or [None] for place in range(*span))
    pairs = zip(linked, own[slice(*span)], strict=True)
    return math.prod(fmean(model[given, word] for given in some) for some, word in pairs)


@pytest.mark.parametrize(("seed", "longest", "edges"), [(0, 7, 5), (1, 3, 1), (2, 7, 0)])
def test_pairs_and_their_scores_are_those_of_plain_counting(seed, longest, edges):
    triples, source = random_triples(seed), "a b c d a a q b"
    forward, backward, seen = (
        word_model(triples, False),
        word_model(triples, True),
        defaultdict(list),
    )
    for f, e, links in triples:
        points = {*links, (-1, -1), (len(f.split()), len(e.split()))}

        def way(straight, crossed, points=points):
            return {(True, False): 0, (False, True): 1}.get(
                (straight in points, crossed in points), 2
            )

        for a, b, c, d in phrase_pairs(f, e, links, longest, edges):
            flipped = [link[::-1] for link in links]
            seen[words(f, a, b), words(e, c, d)].append(
                (
                    lexical_weight(forward, f.split(), e.split(), links, (c, d)),
                    lexical_weight(backward, e.split(), f.split(), flipped, (a, b)),
                    way((a - 1, c - 1), (b, c - 1)),
                    way((b, d), (a - 1, d)),
                    sorted((i - a, j - c) for i, j in links if a <= i < b),
                )
            )
    extractor = PhraseExtractor(longest, edges, rules_per_source=1000)
    found = entries(extractor.extract(bitext(triples), Sentences.from_lines([source])))
    assert found.keys() == {pair for pair in seen if f" {pair[0]} " in f" {source} "}
    every = [one for own in seen.values() for one in own]
    for pair, (features, reordering, links) in found.items():
        own = seen[pair]
        totals = [sum(len(seen[other]) for other in seen if other[s] == pair[s]) for s in (0, 1)]
        expected = [len(own) / totals[0], len(own) / totals[1]]
        expected += [fmean(one[side] for one in own) for side in (0, 1)]
        assert list(features.values())[:4] == pytest.approx(np.log10(expected), abs=1e-5)
        chances = [
            (sum(one[side] == way for one in own) + 1.5 * overall) / (len(own) + 1.5)
            for side in (2, 3)
            for way in range(3)
            for overall in [(sum(one[side] == way for one in every) + 1) / (len(every) + 3)]
        ]
        assert reordering == pytest.approx(np.log10(chances), abs=1e-5)
        assert links in [one[4] for one in own]


@pytest.mark.parametrize("classes", [None, 3])
@pytest.mark.parametrize("triples", [[("a", "A", set())], [("a", "A", {(0, 0)})]])
def test_a_text_with_nothing_for_the_input_gives_an_empty_table(triples, classes):
    extractor = PhraseExtractor(word_classes=classes)
    assert len(extractor.extract(bitext(triples), Sentences.from_lines(["q", ""]))) == 0


def class_likelihood(text, classes):
    stream = [-1, *(item for tokens in text for item in [*map(classes.get, tokens), -1])]
    pairs, totals = Counter(pairwise(stream)), Counter(stream[1:])
    entropy = sum(n * math.log(n) for n in pairs.values())
    return entropy - 2 * sum(n * math.log(n) for n in totals.values())


@pytest.mark.parametrize("seed", range(3))
def test_no_word_would_rather_be_in_another_class(seed):
    text = bitext(random_triples(seed)).target
    classes = dict(zip(text.words, learn_classes(text, 3).of(text.words).tolist(), strict=True))
    others = [classes | {word: other} for word in classes for other in range(3)]
    best = max(class_likelihood(text, other) for other in others)
    assert class_likelihood(text, classes) == pytest.approx(best)


COLOURS = {"rouge": "red", "vert": "green", "bleu": "blue"}
THINGS = {"bateau": "boat", "vélo": "bike", "livre": "book"}
FRENCH = [
    (f"un {thing} {colour}", f"a {COLOURS[colour]} {THINGS[thing]}", {(0, 0), (1, 2), (2, 1)})
    for thing in THINGS
    for colour in COLOURS
    if (thing, colour) != ("livre", "bleu")
]


def test_a_template_reorders_words_that_were_never_seen_together():
    text = bitext([*FRENCH, ("un vélo vert", "a green cycle", FRENCH[0][2])])
    source = Sentences.from_lines(["un livre bleu", "vélo bleu"])
    assert ("livre bleu", "blue book") not in entries(PhraseExtractor().extract(text, source))
    found = entries(PhraseExtractor(word_classes=3).extract(text, source))
    new, _, links = found["livre bleu", "blue book"]
    assert (new["Unseen"], new["TemplateSelection"], new["WordSelection"]) == (1, 0, 0)
    assert links == [(0, 1), (1, 0)]
    old = found["vélo bleu", "blue bike"][0]
    assert (old["Unseen"], old["WordSelection"]) == (0, pytest.approx(math.log10(3 / 4)))
    assert found["vélo", "cycle"][0]["WordSelection"] == pytest.approx(math.log10(1 / 4))


def test_template_scores_are_those_of_plain_counting():
    triples = random_triples(3)
    text, model = bitext(triples), word_model(triples, False)
    classes = {}
    for side in (text.source, text.target):
        classes |= zip(side.words, learn_classes(side, 2).of(side.words).tolist(), strict=True)

    def template(f, e, links):
        return tuple(map(classes.get, f.split())), tuple(map(classes.get, e.split())), tuple(links)

    def selections(f, e, links):
        for j, word in enumerate(e.split()):
            yield [(f.split()[i], i, j, word) for i, k in links if k == j] or [(None, 0, j, word)]

    templates, placed = Counter(), Counter()
    for f, e, links in triples:
        for a, b, c, d in phrase_pairs(f, e, links, 3, 1):
            own = (
                words(f, a, b),
                words(e, c, d),
                sorted((i - a, j - c) for i, j in links if a <= i < b),
            )
            templates[template(*own)] += 1
            placed.update(link for some in selections(*own) for link in some)

    def chance(link):
        total, anywhere = (
            sum(n for k, n in placed.items() if k[:3] == link[:3]),
            model.get(link[::3], 0),
        )
        return (anywhere + (placed[link] / total if total else anywhere)) / 2

    table = PhraseExtractor(3, 1, word_classes=2).extract(
        text, Sentences.from_lines(["a b c d d a"])
    )
    assert {own["Unseen"] for own, *_ in entries(table).values()} == {0, 1}
    for pair, (features, _, links) in entries(table).items():
        own = template(*pair, links)
        share = templates[own] / sum(n for other, n in templates.items() if other[0] == own[0])
        selection = math.prod(fmean(map(chance, some)) for some in selections(*pair, links))
        found = features["TemplateSelection"], features["WordSelection"]
        assert found == pytest.approx(np.log10([share, selection]), abs=1e-5)


def test_a_table_is_written_and_read_back(tmp_path):
    table = PhraseExtractor().extract(bitext(random_triples(0)), Sentences.from_lines(["a b c"]))
    write_phrase_table(table, tmp_path / "pt.gz", tmp_path / "ro.gz")
    found = entries(read_phrase_table(tmp_path / "pt.gz", tmp_path / "ro.gz"))
    assert found.keys() == entries(table).keys()
    for pair, (features, reordering, links) in entries(table).items():
        names = ["EgivenF", "FgivenE", "LexEgivenF", "LexFgivenE", "PhraseCount"]
        values = [*map(found[pair][0].get, names), *found[pair][1]]
        assert values == pytest.approx([*map(features.get, names), *reordering], abs=1e-5)
        assert found[pair][2] == links


def test_a_word_in_brackets_is_written_as_no_nonterminal(tmp_path, write):
    table = read_phrase_table(write("pt", "[ruido] a|b ||| [noise] [ x] ||| 0.5\n"))
    write_phrase_table(table, tmp_path / "out", tmp_path / "ro")
    written = "&#91;ruido&#93; a&#124;b ||| &#91;noise&#93; [ x] ||| 0.5"
    assert (tmp_path / "out").read_text().startswith(written)


GOOD = "das haus ||| the house ||| 0.5 0.1 0.8 1e-2 ||| 0-0 1-1 ||| 10 8 4 ||| |||\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("haus ||| house", "expected 'source ||| target ||| probabilities'"),
        ("haus ||| house ||| 0.1 0.2 0.3", "it has 3 scores, but line 1 has 4"),
        ("haus ||| house ||| 0.1 0.2 -0.3 1", "not its logarithm, but found '-0.3'"),
        ("haus ||| house ||| 0.1 nan 0,3 1", "found 'nan'"),
        ("haus ||| house ||| 0.1 1e999 1 1", "found '1e999'"),
        ("||| house ||| 1 1 1 1", "its source has 0 words"),
        ("haus |||  ||| 1 1 1 1", "its target has 0 words"),
        ("haus ||| " + "a " * 31 + "||| 1 1 1 1", "has 31 words, and needs 1 to 30"),
        ("haus ||| house ||| 1 1 1 1 ||| 0-1", "the link 0-1 lies outside"),
        ("haus ||| house ||| 1 1 1 1 ||| (0)", "not an alignment link"),
        ("das [X][X] [X] ||| the [X][X] [X] ||| 1 1 1 1 ||| 1-1", "a hierarchical rule"),
        ("[X] ||| haus ||| house ||| 1 1 1 1", "a hierarchical rule"),
    ],
)
def test_a_malformed_table_is_refused_with_its_line(write, line, cause):
    with pytest.raises(RerankError, match="table:3: ") as caught:
        read_phrase_table(write("table", f"{GOOD}\n{line}\n"))
    assert cause in str(caught.value)


def test_a_reordering_table_must_fit(write):
    table = write("table", GOOD)
    with pytest.raises(RerankError, match="ro:1: it has 3 scores, but msd-bidirectional"):
        read_phrase_table(table, write("ro", "das haus ||| the house ||| .2 .2 .6\n"))
    with pytest.raises(RerankError, match="none of the pairs"):
        read_phrase_table(table, write("ro", "a ||| b ||| .2 .2 .6 .2 .2 .6\n"))
    with pytest.raises(RerankError, match="no entries"):
        read_phrase_table(write("empty", "\n"))


def test_dictionaries(write):
    found = entries(read_dictionary(write("d", "ein haus\ta house\r\nrot ||| red\n\nrot\tred\t\n")))
    assert list(found) == [("ein haus", "a house"), ("rot", "red")]
    assert found["rot", "red"] == ({"Dictionary": 1, "PhraseCount": 1}, None, [(0, 0)])
    quoted = read_dictionary(write("d", '"a b"\t"c "" d"\n" e "\t"\n'))
    assert list(entries(quoted)) == [("a b", 'c " d'), ('" e "', '"')]
    for line in ("haus house", "haus\thouse\t0.3", "haus |||", "\thouse"):
        with pytest.raises(RerankError, match="d:2: "):
            read_dictionary(write("d", f"rot\tred\n{line}\n"))


@given(st.integers(0, len(GOOD)), st.integers(0, 6), st.text("|-. 0e\t\n[X]", max_size=4))
def test_a_mutated_table_is_read_or_refused(write, place, cut, text):
    path = write("table", GOOD + GOOD[:place] + text + GOOD[place + cut :])
    try:
        assert np.isfinite(read_phrase_table(path).pairs.features).all()
    except RerankError as error:
        assert error.line >= 2  # noqa: PT017


def test_templates_keep_the_features_that_their_pairs_have_in_a_plain_table():
    train, source = bitext(random_triples(3, 40)), Sentences.from_lines(["a b c a", "c b"])

    def rows(**settings):
        pairs = PhraseExtractor(**settings).extract(train, source).pairs
        sides = (tuple(map(" ".join, pairs.rules.sides(rule))) for rule in range(len(pairs)))
        values = (dict(zip(pairs.names, row, strict=True)) for row in pairs.features.tolist())
        return dict(zip(sides, values, strict=True))

    plain, both = rows(), rows(word_classes=2, pair_features=True)
    assert len(both) > len(plain) > 0
    assert all(both[pair].items() >= values.items() for pair, values in plain.items())
