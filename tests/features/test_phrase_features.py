"""Source contexts and reordering against direct counts, and phrase pairs for any lists."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phrases import bitext, phrase_pairs, random_triples, words
from rerank import NBestLists, PluginError, check_feature, read_lists, write_lists
from rerank.data.words import phrase_tree
from rerank.models.alignment.segmentation import cut_phrases
from support import DATA

TRAIN, TEST = random_triples(0, 120), [*random_triples(1, 25, 9), *random_triples(0, 10)]
NAMES = [f"context-{kind}" for kind in ("lexical", "shallow", "syntactic", "positional")]


def as_lists(triples):
    """A list of one for each."""
    text = bitext(triples, with_syntax=True)
    lists = NBestLists.from_texts([[e] for _, e, _ in triples], source=[f for f, *_ in triples])
    columns = {"alignments": text.alignments, "source_syntax": text.source_syntax}
    return replace(lists, phrases=cut_phrases(text), **columns)


def scores(spec, train=TRAIN, test=TEST):
    (columns,) = check_feature(spec, as_lists(test), bitext(train, with_syntax=True)).values()
    return columns


def contexts(kind, sentence, start, end):
    """Section 3 of the paper, word for word. `sentence` is a list of `Word`."""
    n, k, last = len(sentence), start + 1, end
    if kind == "context-positional":
        r, c = Fraction(2 * k + last - k + 1, 2 * n), Fraction(last - k + 1, n)
        fifths, shares = (
            [Fraction(i, 5) for i in range(1, 6)],
            [Fraction(1, i) for i in (40, 20, 10, 5, 3, 1)],
        )
        position, coverage = (
            min((q for q in qs if q > x), default=1) for qs, x in ((fifths, r), (shares, c))
        )
        return {"start": k == 1, "end": last == n, "position": position, "coverage": coverage}
    if kind == "context-syntactic":
        tree = phrase_tree(sentence)
        over = [node for node in tree if node.children and node.start <= start and end <= node.stop]
        left = next((node.label for node in tree if node.stop == start), None)
        right = next((node.label for node in tree if node.start == end), None)
        return {
            "constituent": any((node.start, node.stop) == (start, end) for node in tree),
            "covering": over[-1].label if over else None,
            "left": left,
            "right": right,
            "both": (left, right),
            "root": "left" if end <= tree.head else "right" if start > tree.head else "over",
        }
    padded = ("", "", *(w.form if kind == "context-lexical" else w.tag for w in sentence), "", "")
    found = {"phrase": padded[start + 2 : end + 2]} if kind == "context-shallow" else {}
    for m in (1, 2):
        left, right = padded[start + 2 - m : start + 2], padded[end + 2 : end + 2 + m]
        found |= {f"left{m}": left, f"right{m}": right, f"both{m}": (left, right)}
    return found


@pytest.mark.parametrize(("smoothing", "part"), [(0, 50), (2, 10**6)])
@pytest.mark.parametrize("name", NAMES)
def test_context_probabilities_are_direct_counts(name, smoothing, part, monkeypatch):
    monkeypatch.setattr("rerank.baseline_decoder.phrase.context_model._PART", part)

    def uses(triples, spans):
        text = bitext(triples, with_syntax=True)
        for row, (f, e, links) in enumerate(triples):
            sentence = text.source_syntax.sentence(row, f.split())
            for a, b, c, d in spans(row, f, e, links):
                yield row, words(f, a, b), words(e, c, d), contexts(name, sentence, a, b)

    counts, cut = Counter(), as_lists(TEST).phrases
    for _, f, e, own in uses(TRAIN, lambda _, *triple: phrase_pairs(*triple)):
        counts.update(key for item in [None, *own.items()] for key in [(f, item), (f, item, e)])
    found = scores(f"{name}:smoothing={smoothing}")
    expected = {column: np.zeros(len(TEST)) for column in found}
    for row, f, e, own in uses(TEST, lambda row, *_: cut[row].tolist()):
        assert own.keys() == found.keys()
        plain = counts[f, None, e] / max(counts[f, None], 1)
        for item in own.items():
            total = counts[f, item] + smoothing
            chance = (counts[f, item, e] + smoothing * plain) / total if total else plain
            expected[item[0]][row] += math.log10(max(chance, 1e-3))
    for column, values in found.items():
        np.testing.assert_allclose(values, expected[column], atol=1e-4, err_msg=column)


def test_an_unseen_context_gives_the_plain_probability_and_a_zero_the_floor():
    def pairs(*lines):
        return [(f, e, {(0, 0), (1, 1)}) for f, e in (line.split("|") for line in lines)]

    train = pairs("x bank|X shore", *["y bank|Y bank"] * 3, "z z|Z Z")
    test = pairs("x bank|X shore", "z bank|Z shore", "y bank|Y shore", "x q|X Q")
    found = scores("context-lexical:columns=left1,floor=1e-5", train, test)
    assert 10 ** found["left1"] == pytest.approx([1, 1 / 4, 1e-5, 1e-5], rel=1e-5)
    with pytest.raises(PluginError, match="unknown context 'lft1'"):
        scores("context-lexical:columns=lft1")


@pytest.mark.parametrize("name", ["left-monotone", "right-continuous"])
def test_reordering_probabilities_are_direct_counts(name):
    def uses(triples, spans):
        for row, (f, e, links) in enumerate(triples):
            own = list(spans(row, f, e, links))
            corners = {(0, 0), *((b, d) for _, b, _, d in own)}
            points = {*links, (-1, -1)}
            for a, b, c, d in own:
                holds = (
                    (a, c) in corners
                    if name == "left-monotone"
                    else {(a - 1, c - 1), (a, c)} <= points
                )
                yield row, words(f, a, b), words(e, c, d), holds

    seen, cut = list(uses(TRAIN, lambda _, *triple: phrase_pairs(*triple))), as_lists(TEST).phrases
    expected = np.zeros(len(TEST))
    for row, f, e, holds in uses(TEST, lambda row, *_: cut[row].tolist()):
        chance = (sum(use[3] for use in seen) + 1) / (len(seen) + 2)
        for own in ([u for u in seen if u[1] == f], [u for u in seen if u[1:3] == (f, e)]):
            chance = (sum(use[3] for use in own) + chance) / (len(own) + 1)
        expected[row] += math.log10(chance if holds else 1 - chance)
    np.testing.assert_allclose(scores(name)[""], expected, atol=1e-6)


@pytest.mark.parametrize("name", [*NAMES, "left-monotone", "right-continuous"])
def test_awkward_lists(name):
    assert check_feature(name)[name]
    assert all(not values.any() for values in scores(name, test=[("", "", set())]).values())


@given(st.integers(1, 9), st.integers(1, 9), st.data(), st.sampled_from([2, 9]))
def test_cut_pairs_cover_both_sides_and_are_the_smallest(width, height, data, longest):
    links = data.draw(
        st.sets(st.tuples(st.integers(0, width - 1), st.integers(0, height - 1)), max_size=9)
    )
    triple = "f " * width, "e " * height, links
    pairs = cut_phrases(bitext([triple]), longest)[0].tolist()
    assert sorted(i for a, b, _, _ in pairs for i in range(a, b)) == list(range(width))
    assert [j for _, _, c, d in pairs for j in range(c, d)] == list(range(height))
    if links and longest == 9:
        every = set(phrase_pairs(*triple, 9, 9))
        assert set(pairs) <= every
        for a, b, _, _ in pairs:
            inside = {(i, j) for i, j in links if a <= i < b}
            smaller = [{(i, j) for i, j in inside if s <= i < t} for s, t, _, _ in every]
            # What is left of a pair around a smaller one is no phrase pair itself.
            assert not any(one and inside - one in smaller for one in smaller if one != inside)


def test_a_distant_link_does_not_swallow_the_sentence():
    links = {(i, i) for i in range(12)} | {(11, 1)}
    assert len(cut_phrases(bitext([("f " * 12, "e " * 12, links)]))[0]) == 12


def test_moses_segmentation_is_read_from_marks_and_from_its_field(write, tmp_path, caplog):
    marks = read_lists(
        write("a", "0 ||| a red |1-2| boat |0-0| ||| d: 0 ||| -3\n0 |||  ||| d: 1 ||| -4\n")
    )
    field = read_lists(write("b", "0 ||| a red boat ||| d: 0 ||| -3 ||| 1-2=0-1 0=2 ||| 0-2\n"))
    write_lists(marks, tmp_path / "c", "moses")
    for lists in (marks, field, read_lists(tmp_path / "c")):
        assert (lists.texts(), lists.phrases[0].tolist()) == (
            ["a red boat"],
            [(1, 3, 0, 2), (0, 1, 2, 3)],
        )
    assert (field.alignments[0].tolist(), caplog.text) == ([(0, 2)], "")
    assert read_lists(write("d", "0 ||| a b ||| d: 0 ||| -3 ||| 0=0\n")).phrases is None
    assert field.with_source(as_lists([("x", "y", set())]).source).phrases is None
    assert caplog.text.count("ignoring the") == 2
    with pytest.raises(ValueError, match=r"e:2: '0=x' is not a phrase pair"):
        read_lists(write("e", "0 ||| a ||| d: 0 ||| -3 ||| 0=0\n0 ||| a ||| d: 0 ||| -3 ||| 0=x\n"))


@pytest.mark.corpora
def test_a_list_that_moses_wrote_has_its_phrases():
    lists = read_lists(DATA / "formats/moses-spans.nbest")
    assert lists.phrases[0].tolist() == [(0, 2, 0, 1), (2, 4, 1, 2), (4, 6, 2, 4), (6, 9, 4, 8)]
