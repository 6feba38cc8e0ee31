"""Shen et al. (2008): well-formed structures, their operations, rules and language model."""

import itertools
import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rules as plain
from rerank import Bitext, Sentences
from rerank.baseline_decoder import Extractor
from rerank.baseline_decoder.common.builtin_rules import OPERATIONS
from rerank.baseline_decoder.hiero.occurrences import RuleText
from rerank.baseline_decoder.hiero.rule_models.binding import BoundModels
from rerank.baseline_decoder.hiero.rule_models.dependency import DependencyModel
from rerank.baseline_decoder.hiero.structures import category
from rerank.data.derivations import (
    FIXED,
    FLOATS_LEFT,
    FLOATS_RIGHT,
    ILL_FORMED,
    NODE,
    Derivations,
    Rules,
)
from rerank.data.links import LINK
from rerank.models.syntax import Annotations, Word
from rerank.models.syntax.derived import derived_heads
from rerank.models.syntax.language_model import DependencyLanguageModel
from rerank.runtime.arrays import frozen
from rerank.runtime.ragged import Ragged
from trees import random_heads

# Figure 1.
WORDS, HEADS = "the boy will find it interesting".split(), [1, 3, 3, -1, 3, 3]
LA, RA, LC, RC = OPERATIONS.values()


def category_of(heads, span):
    return category(frozen(heads, np.int32), span.start, span.stop)


@pytest.mark.parametrize(
    ("phrase", "expected"),
    [
        *[("the boy will find", 3), ("the boy", 1), ("find it", 3), ("will find it", 3)],
        *[("the boy will", FLOATS_LEFT), ("it interesting", FLOATS_RIGHT)],
        *[("boy will find", ILL_FORMED), ("boy will", ILL_FORMED)],
    ],
)
def test_figures_2_to_4(phrase, expected):
    start = WORDS.index(phrase.split()[0])
    assert category_of(HEADS, range(start, start + len(phrase.split()))) == expected


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_categories_are_the_papers_definitions(seed, size):
    heads = random_heads(random.Random(seed), size)
    for span in itertools.starmap(range, itertools.combinations(range(size + 1), 2)):
        assert category_of(heads, span) == plain.category(heads, span)


def figure_1():
    text = Sentences.from_tokens([WORDS])
    syntax = Annotations.from_words([[Word("", "X", head) for head in HEADS]])
    source = Sentences.from_tokens([[word.upper() for word in WORDS]])
    return Bitext(
        source, text, Ragged.from_rows([[(i, i) for i in range(6)]], LINK), syntax, syntax
    )


def with_structures(grammar):
    rules = grammar.rules
    return [
        (
            tuple(map(tuple, rules.sides(rule))),
            *(None if side is None else tuple(side[rule].tolist()) for side in rules.heads()),
        )
        for rule in range(len(rules))
    ]


def test_figure_7_and_its_kin():
    grammar = Extractor(well_formed=("target",)).extract(figure_1())
    found = {" ".join(rule[1]): heads for rule, _, heads in with_structures(grammar)}
    assert found["find it interesting"] == found["find [X,1] interesting"] == (FIXED, 0, 0)
    # A floating structure's links become one.
    assert (("FIND", "[X,1]"), ("find", "[X,1]")) in [rule for rule, *_ in with_structures(grammar)]
    assert found["the boy will"] == (1, FLOATS_LEFT, FLOATS_LEFT)
    assert "boy will find" not in found


@given(st.integers(0, 10**6), st.sampled_from([("target",), ("source", "target")]), st.booleans())
def test_dependency_rules_equal_brute_force(seed, sides, structures):
    bitext = plain.with_trees(plain.make_bitext(plain.random_triples(seed, 6)), seed)
    expected = Counter()
    for found in plain.occurrences(bitext, max_symbols=5):
        heads = [
            plain.structure(syntax.heads[found.row].tolist(), span, gaps) if name in sides else ()
            for name, syntax, span, gaps in zip(
                ("source", "target"),
                (bitext.source_syntax, bitext.target_syntax),
                found.spans,
                found.gaps,
                strict=True,
            )
        ]
        if None not in heads:
            expected[found.rule, *(own if own and structures else None for own in heads)] += 1
    settings = Extractor(max_symbols=5, fractional_counts=False, rules_per_source=10**6)
    grammar = replace(settings, well_formed=sides, structures=structures).extract(bitext)
    keys = with_structures(grammar)
    assert sorted(keys, key=repr) == sorted(expected, key=repr)

    def target_of(key):
        return tuple(symbol[:2] for symbol in key[0][1]), key[2]

    for key, (e_given_f, f_given_e) in zip(keys, grammar.features[:, :2], strict=True):
        sources = sum(count for other, count in expected.items() if other[0][0] == key[0][0])
        targets = sum(n for other, n in expected.items() if target_of(other) == target_of(key))
        assert 10**e_given_f == pytest.approx(expected[key] / sources, rel=1e-5)
        assert 10**f_given_e == pytest.approx(expected[key] / targets, rel=1e-5)


def training_text(seed=0):
    rng = random.Random(seed)
    tokens = [rng.choices(WORDS[:5], k=rng.randint(1, 7)) for _ in range(40)]
    return plain.with_trees(plain.make_bitext([(t, t, [(0, 0)]) for t in tokens]), seed)


TRAIN = training_text()
MODEL = DependencyModel.train(RuleText(TRAIN), "target")
PLAIN = plain.PlainDependencyModel(TRAIN.target, TRAIN.target_syntax.heads)


def test_the_probability_of_figure_1():
    assert list(plain.dependency_events(WORDS, HEADS)) == [
        ("R", "find", ["ROOT-as-head"]),
        ("L", "the", ["boy-as-head"]),
        ("L", "will", ["find-as-head"]),
        ("L", "boy", ["will", "find-as-head"]),
        ("R", "it", ["find-as-head"]),
        ("R", "interesting", ["it", "find-as-head"]),
    ]
    bitext = figure_1()
    found = MODEL.model.score(bitext.target, bitext.target_syntax.heads)
    assert found == pytest.approx([PLAIN.score(WORDS, HEADS)])


def test_the_language_model_equals_the_plain_one_and_sums_to_one():
    other = training_text(1)
    text, heads = (
        Sentences(["new", *other.target.words[1:]], other.target.ids),
        other.target_syntax.heads,
    )
    expected = [PLAIN.score(*tree) for tree in zip(text, heads, strict=True)]
    assert MODEL.model.score(text, heads) == pytest.approx(expected, abs=1e-4)
    roots = Sentences.from_lines(WORDS)
    scores = MODEL.model.score(roots, roots.ids.with_values(np.full(6, -1)))
    assert (10**scores).sum() == pytest.approx(1)
    empty = Sentences.from_lines([""])
    assert DependencyLanguageModel.train(empty, empty.ids).score(empty, empty.ids).tolist() == [0]


def built(trees):
    """Nested (operation, left, right) over word positions, as (heads, log10 P, ill-formed)."""
    symbols = Ragged.from_rows([*([w] for w in range(6)), *[[-1, -2]] * 4], np.int32)
    heads = Ragged.from_rows([*[[FIXED]] * 6, LA, RA, LC, RC], np.int8)
    rules = Rules(
        WORDS, WORDS, symbols, symbols, Ragged.from_rows([[]] * 10, LINK), np.zeros(10), None, heads
    )

    def add(tree, nodes):
        nodes.append(None)
        number = len(nodes) - 1
        if isinstance(tree, int):
            nodes[number] = (tree, *[tree, tree + 1] * 2, -1, -1)
        else:
            first, second = add(tree[1], nodes), add(tree[2], nodes)
            span = [nodes[first][1], nodes[second][2]]
            nodes[number] = (6 + [LA, RA, LC, RC].index(tree[0]), *span * 2, first, second)
        return number

    rows = [[] for _ in trees]
    for tree, nodes in zip(trees, rows, strict=True):
        add(tree, nodes)
    derivations, bound = (
        Derivations(Ragged.from_rows(rows, NODE), rules),
        BoundModels.of([MODEL], rules),
    )
    context = bound.context(Sentences.from_tokens([WORDS]), None)
    values = bound.score(derivations.nodes, context, np.array([len(trees)]))
    found = [tuple(row.tolist()) for row in derived_heads(derivations, whole=False)]
    # A floating structure as a whole sentence counts as ill-formed, but is not.
    ill_formed = [
        count - (min(row) < FIXED) for row, count in zip(found, values[:, 1], strict=True)
    ]
    return list(zip(found, values[:, 0], ill_formed, strict=True))


def test_figures_5_and_6():
    the_boy = (LA, 0, 1)
    one, other = (LA, the_boy, (LA, 2, 3)), (LA, (LC, the_boy, 2), 3)
    whole = [(RA, (RA, one, 4), 5), (RA, other, (RC, 4, 5))]
    for heads, score, ill_formed in built(whole):
        assert (list(heads), ill_formed) == (HEADS, 0)
        assert score == pytest.approx(PLAIN.score(WORDS, HEADS), abs=1e-5)


def test_a_floating_structure_fits_only_on_its_own_side():
    fits, misfits = built([(RA, 0, (RC, 1, 2)), (RA, 0, (LC, 1, 2))])
    assert (fits[0], fits[2], misfits[0], misfits[2]) == ((-1, 0, 0), 0, (-1, 0, 0), 1)


def all_orders(start, stop):
    if stop - start == 1:
        return [start]
    return [
        (operation, left, right)
        for middle in range(start + 1, stop)
        for left, right in itertools.product(all_orders(start, middle), all_orders(middle, stop))
        for operation in (LA, RA, LC, RC)
    ]


def is_projective_tree(heads):
    def above(w):
        for _ in heads:
            if (w := heads[w]) < 0:
                break
            yield w

    return heads.count(-1) == 1 and all(
        w not in above(w) and all(h in above(k) for k in range(min(w, h) + 1, max(w, h)))
        for w, h in enumerate(heads)
        if h >= 0
    )


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_the_operations_build_all_well_formed_structures_and_only_those(size):
    """They are the spans of projective trees, whose own head may lie before or after them."""
    expected = set()
    for heads in itertools.product(range(-1, size), repeat=size):
        tops = heads.count(-1)
        if tops == 1 and is_projective_tree(heads):
            expected.add(heads)
        elif tops > 1 and is_projective_tree((*(size if h < 0 else h for h in heads), -1)):
            for code in (FLOATS_LEFT, FLOATS_RIGHT):
                expected.add(tuple(code if h < 0 else h for h in heads))
    scores = {}
    for heads, score, ill_formed in built(all_orders(0, size)):
        assert math.isfinite(score)
        if not ill_formed:
            scores.setdefault(heads, []).append(score)
    assert scores.keys() == expected
    for heads, in_each_order in scores.items():
        assert np.ptp(in_each_order) < 1e-5
        if FIXED in heads:
            assert in_each_order[0] == pytest.approx(PLAIN.score(WORDS[:size], heads), abs=1e-5)
