"""Each rule model against its paper's definition, and the search against enumeration."""

import functools
import itertools
import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LogisticRegression

import rules as plain
from rerank import Bitext, Sentences, check_feature
from rerank.baseline_decoder import Decoder, Extractor, Search, System, initial_weights
from rerank.baseline_decoder.common.builtin_rules import complete
from rerank.baseline_decoder.hiero.occurrences import EVERY_RULE, RuleText
from rerank.baseline_decoder.hiero.rule_models.binding import BoundModels
from rerank.baseline_decoder.hiero.rule_models.context import ContextModel
from rerank.baseline_decoder.hiero.rule_models.dependency import DependencyModel
from rerank.baseline_decoder.hiero.rule_models.labels import LabelModel
from rerank.baseline_decoder.hiero.rule_models.lengths import LengthModel
from rerank.baseline_decoder.hiero.rule_models.pieces import tokens_of
from rerank.baseline_decoder.hiero.rule_models.selection import SelectionModel
from rerank.baseline_decoder.hiero.rule_models.selection_features import (
    TEMPLATES,
    describe_occurrences,
)
from rerank.baseline_decoder.hiero.rule_models.selection_training import SelectionSettings
from rerank.data.derivations import GLUE, ILL_FORMED, NODE
from rerank.data.keys import token_keys, word_keys
from rerank.data.links import LINK
from rerank.data.weights import model_scores
from rerank.features.dependency_lm import projected_heads
from rerank.models.alignment.induction import induce_derivations
from rerank.models.ngram import train_ngram_model
from rerank.models.syntax import Annotations, Word
from rerank.models.syntax.derived import derived_heads
from rerank.runtime import storage
from rerank.runtime.ragged import Ragged
from trees import random_pairs

TRAIN = plain.with_trees(plain.make_bitext(plain.random_triples(0, 40)), 0)
OCCURRENCES = plain.occurrences(TRAIN)
BY_RULE = defaultdict(list)
for _found in OCCURRENCES:
    BY_RULE[_found.rule].append(_found)
LM = train_ngram_model(TRAIN.target, 3)
SOURCE = Sentences.from_lines(["a b c a b", "", "c c q a", "b"])


def tagged(text):
    return Annotations.from_words([Word("", "NV"[w < "b"]) for w in tokens] for tokens in text)


@functools.cache
def hiero_lists():
    decoder = Decoder(Extractor().extract(TRAIN, SOURCE), [LM], SOURCE)
    lists = decoder.decode(initial_weights(1) | {"Glue": -1}, 40)
    return replace(lists, source_syntax=tagged(SOURCE))


def uses(lists):
    """For each hypothesis: its two texts, and its rules but glue, as (sides, node, children)."""
    for row, sentence in enumerate(lists.sentence_numbers()):
        nodes, found = lists.derivations.nodes[row], []
        for node in nodes:
            if lists.derivations.rules.kinds[node["rule"]] != GLUE:
                children = [
                    nodes[c] for c in node[["first_child", "second_child"]].item() if c >= 0
                ]
                rule = tuple(map(tuple, lists.derivations.rules.sides(node["rule"])))
                found.append((rule, node, children))
        yield lists.source[sentence], lists.hypotheses[row], found


def span(node, side):
    return range(node[f"{side}_start"], node[f"{side}_end"])


def columns(spec, lists=None):
    (found,) = check_feature(spec, lists or hiero_lists(), TRAIN).values()
    return found


def test_labels_count_mismatches_and_x_never_matches():
    syntax, lists = TRAIN.target_syntax, hiero_lists()

    def label_counts(rule):
        counts = Counter()
        for found in BY_RULE[rule]:
            heads, tags = syntax.heads[found.row].tolist(), syntax.tags[found.row]
            tops = [plain.category(heads, part) for part in (found.spans[1], *found.gaps[1])]
            labels = tuple(tags[top] if top >= 0 else "X" for top in tops)
            counts[labels] += 1e-9 if ILL_FORMED in tops else 1
        return counts or Counter({("X",) * (1 + sum(s[0] == "[" for s in rule[0])): 1})

    rules, names = lists.derivations.rules, [*syntax.tag_names, "X"]
    table, labels = LabelModel(RuleText(TRAIN)).bind(rules), {}
    for number in np.flatnonzero(rules.kinds != GLUE):
        rule = tuple(map(tuple, rules.sides(number)))
        counts = label_counts(rule)
        own = [names[n] for n in (table[number]["own"], *table[number]["gaps"])]
        labels[number] = tuple(own[: len(next(iter(counts)))])
        assert counts[labels[number]] == pytest.approx(max(counts.values()), rel=1e-12)
    expected = [
        sum(
            wanted == "X" or wanted != labels[child["rule"]][0]
            for _, node, children in found
            for wanted, child in zip(labels[node["rule"]][1:], children, strict=True)
        )
        for *_, found in uses(lists)
    ]
    assert columns("labels:variants=false")["LabelMismatches"].tolist() == expected
    assert len(set(expected)) > 2


@pytest.mark.parametrize("distribution", ["gaussian", "poisson"])
def test_span_length_is_the_papers_map_estimate(distribution):
    def log10(rule, gap, length, tau=2):
        seen = np.array([len(found.gaps[0][gap]) for found in BY_RULE[rule]])
        n, m, s = len(seen), seen.mean(), (seen**2).mean()
        if distribution == "poisson":
            return stats.poisson.logpmf(length, m) / math.log(10)
        prior_s = (s - m**2 + s) + m**2
        smoothed_s = n / (n + tau) * s + tau / (n + tau) * prior_s
        return stats.norm.logpdf(length, m, math.sqrt(smoothed_s - m**2)) / math.log(10)

    expected = [
        sum(
            log10(rule, gap, len(span(child, "source")))
            for rule, _, children in found
            for gap, child in enumerate(children)
        )
        for *_, found in uses(hiero_lists())
    ]
    found = columns(f"span-length:distribution={distribution},tau=2")["SpanLength"]
    assert found == pytest.approx(expected, abs=1e-5)


def context_events(f, e, f_span, e_span):
    words = [*e[e_span.start : e_span.stop]]
    left = ["EDGE", *f][f_span.start], [*words, "EDGE"][:2]
    return left, ([*f, "EDGE"][f_span.stop], [*words[::-1], "EDGE"][:2])


def is_well_formed(found):
    heads, parts = TRAIN.target_syntax.heads[found.row].tolist(), (found.spans[1], *found.gaps[1])
    return ILL_FORMED not in [plain.category(heads, part) for part in parts]


@pytest.mark.parametrize(
    ("spec", "is_event"),
    [
        ("events=phrases", lambda found: not found.gaps[0]),
        ("max_symbols=3", lambda found: len(found.rule[0]) <= 3),
        ("well_formed=target", is_well_formed),
    ],
)
def test_context_lm_is_two_witten_bell_trigram_models(spec, is_event):
    events = [
        context_events(TRAIN.source[found.row], TRAIN.target[found.row], *found.spans)
        for found in filter(is_event, OCCURRENCES)
    ]
    models = [plain.PlainWittenBell(side) for side in zip(*events, strict=True)]
    expected = [
        sum(
            model.log10(*event)
            for _, node, _ in found
            for model, event in zip(
                models,
                context_events(f, e, span(node, "source"), span(node, "target")),
                strict=True,
            )
        )
        for f, e, found in uses(hiero_lists())
    ]
    assert columns(f"context-lm:{spec}")["ContextLM"] == pytest.approx(expected)


def test_lengths_are_learnt_from_the_occurrences_that_the_grammar_counts():
    rules = Extractor(well_formed=("target",), structures=False).extract(TRAIN).rules
    means = LengthModel(RuleText(TRAIN, well_formed=("target",))).bind(rules)["mean"]
    unfiltered = LengthModel(RuleText(TRAIN)).bind(rules)["mean"]
    assert (means != unfiltered).any()
    for number, found in enumerate(means):
        seen = filter(is_well_formed, BY_RULE[tuple(map(tuple, rules.sides(number)))])
        expected = np.mean([list(map(len, item.gaps[0])) for item in seen], axis=0)
        assert found[: len(expected)] == pytest.approx(expected)


def test_each_use_of_a_rule_takes_the_labels_that_fit_its_fillers_best():
    syntax, lists, variants = TRAIN.target_syntax, hiero_lists(), defaultdict(Counter)
    for found in filter(is_well_formed, OCCURRENCES):
        heads, tags = syntax.heads[found.row].tolist(), syntax.tags[found.row]
        tops = [plain.category(heads, part) for part in (found.spans[1], *found.gaps[1])]
        variants[found.rule][tuple(tags[top] if top >= 0 else "X" for top in tops)] += 1

    def outcomes(nodes, number):
        """(label, mismatches, share) for every way of breaking ties between variants."""
        node, rules = nodes[number], lists.derivations.rules
        children = [c for c in node[["first_child", "second_child"]].item() if c >= 0]
        seen = variants.get(tuple(map(tuple, rules.sides(node["rule"]))))
        seen = seen or Counter({("X",) * (1 + len(children)): 1})
        for below in itertools.product(*(set(outcomes(nodes, child)) for child in children)):
            costs = {
                labels: (
                    sum(w == "X" or w != b[0] for w, b in zip(labels[1:], below, strict=True)),
                    -n,
                )
                for labels, n in seen.items()
            }
            for labels in (labels for labels, cost in costs.items() if cost == min(costs.values())):
                own = costs[labels][0] * (rules.kinds[node["rule"]] != GLUE)
                share = math.log10(seen[labels] / seen.total()) + sum(b[2] for b in below)
                yield labels[0], own + sum(b[1] for b in below), share

    found = columns("labels:well_formed=target")
    for row, nodes in enumerate(lists.derivations.nodes):
        ours = found["LabelMismatches"][row], pytest.approx(found["LabelShare"][row], abs=1e-5)
        assert not len(nodes) or ours in [outcome[1:] for outcome in outcomes(nodes, 0)]
    commonest = columns("labels:well_formed=target,variants=false")["LabelMismatches"]
    assert found["LabelMismatches"].sum() < commonest.sum()


def test_unaligned_edges_make_no_source_side_ambiguous():
    links = [(0, 1), (1, 2)]
    pairs = [("a b", "the A B too", links), ("c b", "the C B", links), ("c b", "the D B", links)]
    bitext = plain.make_bitext([(f.split(), e.split(), own) for f, e, own in pairs])
    rules = Extractor().extract(bitext).rules
    sides = [tuple(map(" ".join, rules.sides(rule))) for rule in range(len(rules))]

    def choices(tight):
        table = SelectionModel(RuleText(bitext), SelectionSettings("SLex"), tight).bind(rules).rules
        return {
            side: row["label"]
            for side, row in zip(sides, table, strict=True)
            if row["problem"] >= 0
        }

    assert ("a [X,1]", "A [X,1]") in choices(tight=False)
    found = choices(tight=True)
    assert {source for source, _ in found} == {"c [X,1]"}
    assert found["c [X,1]", "the C [X,1]"] == found["c [X,1]", "C [X,1]"]
    assert found["c [X,1]", "the C [X,1]"] != found["c [X,1]", "the D [X,1]"]


def he_features(f, tags, e, outer, f_gaps, e_gaps):
    """He et al.'s Table 1."""
    found = {"bias": 1}
    for name, position in (("-1", outer.start), ("+1", outer.stop + 1)):
        found |= {f"W{name}": ["", *f, ""][position], f"P{name}": ["", *tags, ""][position]}
    for k, (source, target) in enumerate(zip(f_gaps, e_gaps, strict=True), 1):
        for edge, i in (("L", 0), ("R", -1)):
            found[f"W{edge}_f(X{k})"], found[f"P{edge}_f(X{k})"] = f[source[i]], tags[source[i]]
            found[f"W{edge}_e(X{k})"] = e[target[i]]
        found |= {f"LEN_f(X{k})": len(source), f"LEN_e(X{k})": len(target)}
    return found


def test_table_2_of_he_et_al():
    f, tags = "加强 在 经济 领域 的 合作 。".split(), "v p n n ude vn wj".split()
    e = "strengthen the cooperation in the economic field .".split()
    links = [(0, 0), (1, 3), (2, 5), (3, 6), (4, 3), (5, 2), (6, 7)]
    bitext = plain.make_bitext([(f, e, links)])
    text, tokens = (
        RuleText(bitext),
        tokens_of(bitext.source, Annotations.from_words([[Word("", t) for t in tags]])),
    )
    limits = text.limits()._replace(gaps=2)
    (found,) = text.map(EVERY_RULE, limits, np.copy)
    found = found[
        (found["spans"] == [[[1, 6], [2, 7]], [[2, 4], [5, 7]], [[5, 6], [2, 3]]]).all(
            axis=(1, 2, 3)
        )
    ]
    values = np.empty((1, len(TEMPLATES)), np.int64)
    describe_occurrences(
        found,
        tokens.values,
        tokens.offsets,
        token_keys(bitext.target),
        bitext.target.ids.offsets,
        values,
    )
    spelt = dict(zip(word_keys(f + tags + e).tolist(), f + tags + e, strict=True))
    features = {
        name: spelt.get(value, value)
        for name, value in zip(TEMPLATES, values[0].tolist(), strict=True)
    }
    assert features == {
        **{"bias": 1, "W-1": "加强", "W+1": "。", "P-1": "v", "P+1": "wj"},
        **{"WL_f(X1)": "经济", "WR_f(X1)": "领域", "WL_f(X2)": "合作", "WR_f(X2)": "合作"},
        **{"WL_e(X1)": "economic", "WR_e(X1)": "field"},
        **{"WL_e(X2)": "cooperation", "WR_e(X2)": "cooperation"},
        **{"PL_f(X1)": "n", "PR_f(X1)": "n", "PL_f(X2)": "vn", "PR_f(X2)": "vn"},
        **{"LEN_f(X1)": 2, "LEN_f(X2)": 1, "LEN_e(X1)": 2, "LEN_e(X2)": 1},
    }


@pytest.mark.filterwarnings("ignore:The number of unique classes")
@pytest.mark.parametrize("groups", ["SLex+PF+SLen+TF", "PF", "SLex+TF"])
def test_rule_selection_equals_a_scikit_learn_model_for_each_source_side(groups):
    def chosen(features):
        return {
            f"{k}={v}": 1 for k, v in features.items() if TEMPLATES[k] in ["", *groups.split("+")]
        }

    @functools.cache
    def classifier(source):
        samples = [found for found in OCCURRENCES if found.rule[0] == source]
        targets = [" ".join(found.rule[1]) for found in samples]
        if len(set(targets)) < 2 or not samples[0].gaps[0]:
            return None
        rows = [
            chosen(
                he_features(
                    TRAIN.source[r], TRAIN.source_syntax.tags[r], TRAIN.target[r], spans[0], *gaps
                )
            )
            for r, _, spans, gaps in samples
        ]
        columns = DictVectorizer(sparse=False).fit(rows)
        model = LogisticRegression(
            C=2 if len(set(targets)) == 2 else 1, fit_intercept=False, tol=1e-8, max_iter=1000
        )
        return columns, model.fit(columns.transform(rows), targets)

    expected = []
    for f, e, found in uses(hiero_lists()):
        logs, tags = [], tagged([f]).tags[0]
        for rule, node, children in found:
            if classifier(rule[0]):
                vectors, model = classifier(rule[0])
                gaps = ([span(child, side) for child in children] for side in ("source", "target"))
                row = vectors.transform(
                    chosen(he_features(f, tags, e, span(node, "source"), *gaps))
                )
                logs.append(
                    math.log10(
                        model.predict_proba(row)[0, list(model.classes_).index(" ".join(rule[1]))]
                    )
                )
        expected.append((sum(logs), len(logs)))
    everything = "min_count=1,max_classes=999,max_samples=9999,tight=false"
    found = columns(f"rule-selection:groups={groups},{everything}")
    assert found["AmbiguousRules"].tolist() == [count for _, count in expected]
    assert found["RuleSelection"] == pytest.approx([total for total, _ in expected], abs=0.03)
    assert max(found["AmbiguousRules"]) >= 2


def test_both_solvers_agree_with_samples_and_classes_cut_down():
    spec = "rule-selection:max_classes=4,max_samples=20,solver="
    ours, theirs = (
        columns(spec + solver)["RuleSelection"] for solver in ("builtin", "scikit-learn")
    )
    assert ours == pytest.approx(theirs, abs=0.03)


def test_the_target_sides_of_a_source_side_share_a_probability_of_one():
    rules = Extractor(rules_per_source=10**6).extract(TRAIN).rules
    tables = SelectionModel(
        RuleText(TRAIN), SelectionSettings(max_classes=3, max_samples=10**6)
    ).bind(rules)
    choices = tables.rules[tables.rules["problem"] >= 0]
    shares = np.bincount(3 * choices["problem"] + choices["label"], 10.0 ** choices["share"])
    assert shares[shares > 0] == pytest.approx(1)


@functools.cache
def all_models():
    text = RuleText(TRAIN)
    return [
        *(DependencyModel.train(text, side) for side in ("source", "target")),
        *(LabelModel(text, True), LengthModel(text), ContextModel.train(text, 7)),
        SelectionModel(text, tight=True),
    ]


def all_derivations(rules, words):
    """Each as a row of NODE records with its target words."""
    sides = [rules.sides(rule) for rule in range(len(rules))]
    start_rule, *glues, _ = np.flatnonzero(rules.kinds == GLUE).tolist()

    @functools.cache
    def x(start, end):
        return [
            (rule, start, end, children)
            for rule in range(start_rule)
            for gaps in plain.fillings(sides[rule][0], words, start, end)
            for children in itertools.product(*(x(*gap) for gap in gaps))
        ]

    def s(end):
        joined = (
            pair
            for middle in range(1, end)
            for pair in itertools.product(s(middle), x(middle, end))
        )
        return [(start_rule, 0, end, (own,)) for own in x(0, end)] + [
            (glue, 0, end, pair) for pair in joined for glue in glues
        ]

    def add(tree, nodes, target):
        (rule, start, end, children), number, first = tree, len(nodes), len(target)
        nodes.append(None)
        places = [-1, -1]
        for symbol in sides[rule][1]:
            if symbol[0] == "[":
                gap = int(symbol[3]) - 1
                places[gap] = add(children[gap], nodes, target)
            else:
                target.append(symbol)
        nodes[number] = (rule, start, end, first, len(target), *places)
        return number

    for tree in s(len(words)):
        add(tree, nodes := [], target := [])
        yield nodes, target


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from("abcq"), min_size=2, max_size=3),
    st.sampled_from([(), ("target",), ("source", "target")]),
)
def test_with_pruning_off_search_equals_enumeration(seed, words, sides):
    source, models = Sentences.from_tokens([words]), all_models()
    grammar = Extractor(rules_per_source=3, well_formed=sides).extract(TRAIN, source)
    decoder = Decoder(grammar, [LM], source, Search(pop_limit=50_000), models, tagged(source))
    rng = np.random.default_rng(seed)
    weights = dict(zip(decoder.names, rng.normal(size=len(decoder.names)).tolist(), strict=True))

    whole = complete(grammar, source.words, [LM], pass_known=False)
    rows, targets = zip(*all_derivations(whole.rules, words), strict=True)
    nodes, targets = Ragged.from_rows(rows, NODE), Sentences.from_tokens(targets)
    bound = BoundModels.of(models, whole.rules)
    extra = bound.score(nodes, bound.context(source, tagged(source)), np.array([len(rows)]))
    local = whole.features @ [weights[name] for name in whole.names]
    scores = nodes.sum_rows(local[nodes.values["rule"]]) + weights["LanguageModel"] * LM.score(
        targets
    )
    scores += extra @ [weights[name] for name in bound.names]
    expected = {}
    for text, score in zip(targets.lines(), scores.tolist(), strict=True):
        expected[text] = max(score, expected.get(text, -math.inf))

    lists = decoder.decode(weights, len(expected) + 5)
    found = dict(zip(lists.hypotheses.lines(), lists.scores, strict=True))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("sides", [(), ("target",), ("source", "target")], ids=len)
def test_the_search_the_features_and_the_trees_agree(sides):
    source = Sentences.from_lines([*SOURCE.lines(), "a b c " * 5])
    grammar = Extractor(well_formed=sides).extract(TRAIN, source)
    decoder = Decoder(grammar, [LM], source, Search(30), all_models(), tagged(source))
    weights = initial_weights(1, decoder.names)
    lists = replace(decoder.decode(weights, 100, jobs=2), source_syntax=tagged(source))
    assert storage.digest(lists.features) == storage.digest(
        decoder.decode(weights, 100, 1).features
    )
    assert model_scores(lists, weights) == pytest.approx(lists.scores, abs=1e-3)
    names = "labels span-length context-lm rule-selection dependency-lm source-dependency-lm"
    for name in names.split():
        for key, values in columns(name, lists).items():
            assert values == pytest.approx(lists.column(key), abs=1e-4)
    for side in sides:
        prefix, text = "Source" * (side == "source"), getattr(lists.pairs(), side)
        heads = derived_heads(lists.derivations, side)
        assert all(row.tolist().count(-1) == bool(len(row)) for row in heads)
        sound = lists.column(f"{prefix}IllFormed") == 0
        on_trees = all_models()[side == "target"].model.score(text, heads)
        assert sound.sum() > 10
        assert lists.column(f"{prefix}DependencyLM")[sound] == pytest.approx(
            on_trees[sound], abs=1e-4
        )


def test_a_sentence_with_no_well_formed_derivation_is_translated():
    """Its only rule floats, so it can be no whole tree."""
    bitext = plain.make_bitext([(["f", "g"], ["the", "red", "apple"], [(0, 0), (0, 1), (1, 2)])])
    syntax = Annotations.from_words([[Word("", "X", head) for head in (2, 2, -1)]])
    bitext = replace(bitext, target_syntax=syntax)
    model, weights = DependencyModel.train(RuleText(bitext), "target"), {"IllFormed": -9}
    system = System(bitext, [], weights, Extractor(well_formed=("target",)), Search(), [model])
    lists = system.translate(["f"])
    assert (lists.texts(), lists.column("IllFormed").tolist()) == (["the red"], [1])
    assert derived_heads(lists.derivations)[0].tolist() == [1, -1]


@given(st.integers(0, 10**6), st.sampled_from([0.3, 1.0, 2.0]), st.sampled_from([3, 10]))
def test_induced_derivations_spell_the_pair_and_keep_its_links(seed, links, max_span):
    pairs = random_pairs(seed, 12, 13, 13, links=links)
    if seed % 2:
        pairs = plain.make_bitext(plain.random_triples(seed, 12))
    derivations = induce_derivations(pairs, max_span)
    rules, texts = derivations.rules, list(zip(pairs.source, pairs.target, strict=True))
    for row, nodes in enumerate(derivations.nodes):
        found = []
        for number, node in enumerate(nodes):
            children = [c for c in node[["first_child", "second_child"]].item() if c >= 0]
            assert all(child > number for child in children)
            places = []
            for side, words, symbols in zip(
                ("source", "target"), texts[row], rules.sides(node["rule"]), strict=True
            ):
                spelt = plain.spell(
                    words, span(node, side), [span(nodes[c], side) for c in children]
                )
                if rules.kinds[node["rule"]] != GLUE:
                    assert [symbol for symbol, _ in spelt] == symbols
                places.append([position for _, position in spelt])
                assert number or span(node, side) == range(len(words))
            found += [(places[0][i], places[1][j]) for i, j in rules.links[node["rule"]].tolist()]
            assert (
                rules.kinds[node["rule"]] == GLUE or not children or len(rules.links[node["rule"]])
            )
        assert sorted(found) == pairs.alignments[row].tolist()
        assert bool(len(nodes)) == bool(texts[row][0])


def test_an_induced_derivation_finds_chiangs_rule():
    pairs = plain.make_bitext([("a de b".split(), "B of A".split(), [(0, 2), (1, 1), (2, 0)])])
    (rule,) = induce_derivations(pairs).tree(0).children
    assert rule.rule == "[X] ||| [X,1] de [X,2] ||| [X,2] of [X,1]"


def test_a_parse_is_carried_over_to_the_source():
    # Target word 1 and source word 3 are unaligned, and target word 3 has two partners.
    target = Annotations.from_words([[Word("", "X", head) for head in (1, 2, -1, 2)]] * 2)
    links = Ragged.from_rows([[(0, 0), (1, 3), (2, 3), (4, 2)], []], LINK)
    pairs = Bitext(
        Sentences.from_lines(["a b c d e", "a b"]),
        Sentences.from_lines(["w x y z"] * 2),
        links,
        None,
        target,
    )
    assert [row.tolist() for row in projected_heads(pairs)] == [[4, 4, 1, 4, -1], [1, -1]]
