import math
from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import Sentences
from rerank.baseline_decoder import Extractor, read_grammar, write_grammar
from rules import make_bitext, phrase_pairs, random_triples, spell


def by_rule(grammar):
    rows = {}
    for rule, values in enumerate(grammar.features.tolist()):
        key = tuple(map(tuple, grammar.rules.sides(rule)))
        assert key not in rows
        rows[key] = (
            dict(zip(grammar.names, values, strict=True)),
            grammar.rules.links[rule].tolist(),
        )
    return rows


def word_factors(triples):
    pairs = Counter()
    for words, given_words, links in triples:
        for i, word in enumerate(words):
            pairs.update([(word, given_words[j]) for k, j in links if k == i] or [(word, None)])
    totals = Counter(g for _, g in pairs.elements())

    def factor(words, given_words, links, i):
        partners = [given_words[j] for k, j in links if k == i] or [None]
        return sum(pairs[words[i], g] / totals[g] for g in partners) / len(partners)

    return [[factor(*triple, i) for i in range(len(triple[0]))] for triple in triples]


def brute_force(triples, settings):
    """Chiang's definition 2 and his constraints: each rule's (count, weights, links) instances."""
    f_factors = word_factors(triples)
    e_factors = word_factors([(e, f, [(j, i) for i, j in links]) for f, e, links in triples])
    instances = defaultdict(list)
    for (source, target, links), *factors in zip(triples, f_factors, e_factors, strict=True):
        pairs = phrase_pairs(source, target, links, settings)
        for f, e in pairs:
            inner = [p for p, tight in pairs.items() if tight and set(p[0]) <= set(f)]
            cuts = [(), *((p,) for p in inner)]
            cuts += [(p, q) for p in inner for q in inner if p[0].stop < q[0].start]
            rules = []
            for cut in (cut for cut in cuts if len(cut) <= settings.max_gaps):
                sides = spell(source, f, [p[0] for p in cut]), spell(target, e, [p[1] for p in cut])
                places = [[position for _, position in side] for side in sides]
                kept = [
                    (places[0].index(i), places[1].index(j)) for i, j in links if i in places[0]
                ]
                if kept and len(sides[0]) <= settings.max_symbols:
                    weights = [
                        math.prod(w[p] for p in ps if p is not None)
                        for w, ps in zip(factors, places, strict=True)
                    ]
                    rules.append(
                        (tuple(tuple(s for s, _ in side) for side in sides), weights, kept)
                    )
            for key, weights, kept in rules:
                instances[key].append(
                    (1 / len(rules) if settings.fractional_counts else 1, weights, kept)
                )
    return instances


SETTINGS = st.builds(
    Extractor,
    max_span=st.sampled_from([3, 10]),
    max_symbols=st.sampled_from([2, 5]),
    max_gaps=st.sampled_from([2, 1, 0]),
    unaligned_edges=st.integers(0, 2),
    fractional_counts=st.booleans(),
    rules_per_source=st.just(10**6),
)


@given(st.integers(0, 10**6), SETTINGS)
def test_rules_and_features_equal_brute_force(seed, settings):
    triples = random_triples(seed)
    expected, found = (
        brute_force(triples, settings),
        by_rule(settings.extract(make_bitext(triples))),
    )
    assert found.keys() == expected.keys()

    def unnumbered(side):
        return tuple(symbol[:2] for symbol in side)

    counts = {key: sum(count for count, *_ in instances) for key, instances in expected.items()}
    sources, targets = Counter(), Counter()
    for (source, target), count in counts.items():
        sources[source] += count
        targets[unnumbered(target)] += count
    for key, (values, links) in found.items():
        lexical = [sum(c * w[side] for c, w, _ in expected[key]) / counts[key] for side in (0, 1)]
        wanted = [
            counts[key] / sources[key[0]],
            counts[key] / targets[unnumbered(key[1])],
            *lexical,
        ]
        names = ["EgivenF", "FgivenE", "LexFgivenE", "LexEgivenF", "Occurrences"]
        assert [10 ** values[name] for name in names] == pytest.approx(
            [*wanted, len(expected[key])], rel=1e-5
        )
        assert values["Singleton"] == (len(expected[key]) == 1)
        assert links in [kept for *_, kept in expected[key]]


def matches(pattern, words):
    if not pattern:
        return not words
    if pattern[0].startswith("[X"):
        return any(matches(pattern[1:], words[size:]) for size in range(1, len(words) + 1))
    return bool(words) and words[0] == pattern[0] and matches(pattern[1:], words[1:])


@given(st.integers(0, 10**6), st.lists(st.sampled_from("abcq"), max_size=8))
def test_filtering_keeps_every_rule_that_applies_with_its_values(seed, words):
    bitext, settings = make_bitext(random_triples(seed)), Extractor(max_span=6)
    every = by_rule(settings.extract(bitext))
    filtered = by_rule(settings.extract(bitext, Sentences.from_tokens([words])))
    spans = [words[start : start + size] for start in range(len(words)) for size in range(1, 7)]
    applicable = {key for key in every if any(matches(key[0], span) for span in spans)}
    assert applicable <= filtered.keys()
    assert len(filtered) <= len(applicable) + 2
    assert all(filtered[key] == every[key] for key in filtered)


def test_only_the_most_frequent_rules_stay_and_their_probabilities_do_not_change():
    triples = [(["a"], [word], [(0, 0)]) for word in "xyyzzz"]
    found = by_rule(Extractor(rules_per_source=2).extract(make_bitext(triples)))
    probabilities = {target[0]: 10 ** row["EgivenF"] for (_, target), (row, _) in found.items()}
    assert probabilities == pytest.approx({"y": 2 / 6, "z": 3 / 6})


def test_tables_grow_without_losing_a_count():
    def triple(number):
        return (
            [f"f{number}.{i}" for i in range(12)],
            [f"e{i}" for i in range(12)],
            [(i, i) for i in range(12)],
        )

    one = Extractor().extract(make_bitext([triple(0)]))
    many = Extractor().extract(make_bitext([triple(number) for number in range(120)]))
    assert len(many) == 120 * len(one) > 1 << 16
    assert (
        many.features[:, many.names.index("Singleton")].mean()
        == one.features[:, one.names.index("Singleton")].mean()
    )


def test_rules_that_a_grammar_file_cannot_hold_are_left_out(tmp_path, caplog):
    triples = [([word], ["x"], [(0, 0)]) for word in ("|||", "[X,1]", "[]", "a")]
    write_grammar(Extractor().extract(make_bitext(triples)), tmp_path / "g")
    assert read_grammar(tmp_path / "g").rules.source_words == ("[]", "a")
    assert "left out 2 rules" in caplog.text
