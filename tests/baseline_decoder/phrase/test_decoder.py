import math
import random
from dataclasses import replace

import numpy as np
import pytest

from phrases import bitext, random_triples, syntax
from rerank import Sentences
from rerank.baseline_decoder import initial_weights
from rerank.baseline_decoder.common.builtin_rules import REORDERING
from rerank.baseline_decoder.phrase import (
    PhraseDecoder,
    PhraseExtractor,
    StackSearch,
    from_moses,
    read_dictionary,
    read_phrase_table,
)
from rerank.models.ngram import train_ngram_model
from rerank.plugins import fitting, scoring
from rerank.plugins.registry import load


def enumerated(table, language_models, tokens, limit, weights):
    """Each string's best score, over every segmentation and order that the limit allows."""
    rules, best = table.pairs.rules, {}
    pairs = [
        (
            *rules.sides(row),
            dict(zip(table.pairs.names, table.pairs.features[row].tolist(), strict=True)),
            table.reordering[row].tolist(),
        )
        for row in range(len(table))
    ]
    alone = {source[0] for source, *_ in pairs if len(source) == 1}
    pairs += [([word], [word], {"PassThrough": 1}, [0] * 6) for word in set(tokens) - alone]

    def extend(covered, last, following, text, score):
        if len(covered) == len(tokens):
            best[" ".join(text)] = max(score, best.get(" ".join(text), -math.inf))
            return
        gap = min(set(range(len(tokens))) - covered)
        for start in range(len(tokens)):
            for source, target, features, ways in pairs:
                end = start + len(source)
                if tokens[start:end] != source or covered & set(range(start, end)):
                    continue
                if abs(start - last[1]) > limit or (start != gap and end - gap > limit):
                    continue
                way = 0 if start == last[1] else 1 if end == last[0] else 2
                more = features | {"Distortion": -abs(start - last[1]), REORDERING[way]: ways[way]}
                more |= {
                    REORDERING[3 + way]: following[way],
                    "WordPenalty": -len(target) / math.log(10),
                }
                total = score + sum(weights[name] * value for name, value in more.items())
                extend(
                    covered | set(range(start, end)), (start, end), ways[3:], text + target, total
                )

    extend(set(), (0, 0), [0] * 3, [], 0.0)
    texts = Sentences.from_lines(best)
    scores = np.array(list(best.values()))
    for name, model in zip(["LanguageModel", "LanguageModel2"], language_models, strict=False):
        scores += weights[name] * model.score(texts) + weights[f"{name}_OOV"] * model.count_unknown(
            texts
        )
    return dict(zip(best, scores.tolist(), strict=True))


@pytest.mark.parametrize(
    ("seed", "limit", "orders"), [(0, 6, [3]), (1, 0, [2]), (2, 2, [3, 2]), (3, 3, []), (4, 1, [4])]
)
def test_with_pruning_off_the_search_is_exhaustive(seed, limit, orders, write):
    rng, text = random.Random(seed), bitext(random_triples(seed))
    lines = ["a b c d", "b q a", "c", "d a b a c"[: 9 if limit < 4 else 5]]
    source = Sentences.from_lines(lines)
    table = PhraseExtractor(3, rules_per_source=2).extract(text, source)
    table = table.plus(read_dictionary(write("words", "b q\tB1 Q\nc\tZ\n")))
    language_models = [train_ngram_model(text.target, order) for order in orders]
    decoder = PhraseDecoder(table, language_models, source, StackSearch(5000, limit))
    weights = {name: rng.uniform(-0.5, 1) for name in decoder.names}
    lists = decoder.decode(weights, 20_000)
    vector = np.array(list(map(weights.get, lists.names)))
    np.testing.assert_allclose(lists.features @ vector, lists.scores, atol=1e-3)
    for number, line in enumerate(lines):
        own, expected = (
            lists.slice(number, number + 1),
            enumerated(table, language_models, line.split(), limit, weights),
        )
        assert len(own.hypotheses) == len(expected)
        assert dict(zip(own.hypotheses.lines(), own.scores, strict=True)) == pytest.approx(
            expected, abs=1e-4
        )
        assert (np.diff(own.scores) <= 1e-6).all()


def system(source, search=None, contexts=(), seed=0):
    text = bitext(random_triples(seed, 200), with_syntax=True)
    plugins = [plugin for spec in contexts for plugin in load(spec)]
    fitted = [fitting.fit(plugin, text) for plugin in plugins]
    table, own = PhraseExtractor().extract(text, source), [feature.model for feature in fitted]
    language_model = train_ngram_model(text.target, 3)
    trees = syntax(source) if contexts else None
    return PhraseDecoder(table, [language_model], source, search, own, trees), plugins, fitted


def test_future_costs_let_a_stack_of_a_few_find_the_best():
    source = bitext(random_triples(9, 60, 10)).source
    weights = initial_weights(1, system(source)[0].names)
    narrow, wide = (
        system(source, StackSearch(size))[0].decode(weights).scores for size in (5, 2000)
    )
    assert (narrow <= wide + 1e-6).all()
    assert np.isclose(narrow, wide).mean() > 0.8


def test_phrases_and_links_spell_each_hypothesis():
    source = Sentences.from_lines(["a b q c d a", "", "d"])
    decoder = system(source)[0]
    lists = decoder.decode(initial_weights(1, decoder.names), 300)
    assert lists.texts()[1] == ""
    for row, sentence in enumerate(lists.sentence_numbers()):
        phrases, tokens = lists.phrases[row].tolist(), lists.hypotheses[row]
        assert sorted(i for a, b, _, _ in phrases for i in range(a, b)) == list(
            range(len(source[sentence]))
        )
        assert [j for _, _, c, d in phrases for j in range(c, d)] == list(range(len(tokens)))
        links = lists.alignments[row].tolist()
        assert links == sorted(links)
        assert all(any(a <= i < b and c <= j < d for a, b, c, d in phrases) for i, j in links)


def test_contexts_in_the_search_have_the_values_of_their_plugins():
    source = Sentences.from_lines(["a b c d a", "", "d q b"])
    kinds = ["lexical:smoothing=0.5", "shallow", "syntactic:columns=root+left", "positional"]
    decoder, plugins, fitted = system(source, contexts=[f"context-{kind}" for kind in kinds])
    weights = {name: 0.1 + 0.01 * place for place, name in enumerate(decoder.names)}
    lists = replace(decoder.decode(weights, 200, jobs=2), source_syntax=syntax(source))
    np.testing.assert_allclose(lists.features @ list(weights.values()), lists.scores, atol=1e-3)
    compared = 0
    for plugin, feature in zip(plugins, fitted, strict=True):
        for key, values in scoring.score(plugin, feature, lists).items():
            np.testing.assert_allclose(lists.column(f"{plugin.name}.{key}"), values, atol=1e-4)
            compared += values.std() > 0
    assert compared == 6 + 7 + 2 + 4


@pytest.mark.parametrize("words", [3000, 40_000])
def test_a_very_long_line_is_translated(words, caplog):
    source = Sentences.from_lines([" ".join(random.Random(0).choices("abcd", k=words)), "a"])
    decoder = system(source, StackSearch(3))[0]
    lists = decoder.decode(initial_weights(1, decoder.names), 50)
    assert lists.hypotheses.lengths[0] > 0.5 * words
    assert 1 < lists.sizes[0] <= 50
    assert ("only the first 32767 words of line 1" in caplog.text) == (words > 32_767)


def test_moses_weights_give_moses_totals(write):
    table = read_phrase_table(
        write("pt", "a ||| A1 x ||| 0.5 0.4 0.3 0.2\nb ||| B1 ||| 0.9 0.8 0.7 0\n"),
        write("ro", "a ||| A1 x ||| .1 .8 .1 .2 .3 .5\nb ||| B1 ||| .6 .3 .1 .1 .7 .2\n"),
    )
    model = train_ngram_model(bitext(random_triples(0)).target, 2)
    ini = {
        "LM0": 0.5,
        "WordPenalty0": -1,
        "PhrasePenalty0": 0.2,
        "Distortion0": 0.3,
        "UnknownWordPenalty0": 1,
    }
    ini |= {f"TranslationModel0[{n}]": 0.1 * (n + 1) for n in range(4)}
    ini |= {f"LexicalReordering0[{n}]": 0.05 * (n + 1) for n in range(6)}
    lists = PhraseDecoder(table, [model], Sentences.from_lines(["a b q"])).decode(
        from_moses(ini), 10
    )
    row, ln = lists.hypotheses.lines().index("B1 A1 x q"), math.log
    values = [ln(10) * model.score(lists.hypotheses)[row], -4, 3, -(1 + 2 + 1), -100]
    values += [ln(0.5 * 0.9), ln(0.4 * 0.8), ln(0.3 * 0.7), ln(0.2) - 100]
    values += [0, ln(0.8), ln(0.1), 0, ln(0.7), ln(0.5)]
    assert lists.scores[row] == pytest.approx(np.dot(list(ini.values()), values), abs=1e-3)
