"""Consensus scores, against sacreBLEU and against plain counting."""

import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

from rerank import NBestLists, PluginError, RerankError, check_feature, pool
from rerank.features.consensus import Consensus
from rerank.metrics.consensus import PAIRWISE_LIMIT, posterior
from rerank.runtime.parallel import default_jobs
from support import cli, noisy_lists, write_experiment

WORDS = ["a", "b", "the", "then", "cat,", "Cat", "3.5", "größe", "猫", "a\u00a0b", "&amp;", "\n"]
TEXTS = st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join)
CANDIDATES = st.lists(st.lists(TEXTS, min_size=1, max_size=5), min_size=1, max_size=3)
METRICS = {"bleu": sacrebleu.BLEU(effective_order=True), "chrf": sacrebleu.CHRF()}


def pairwise(metric, text, references):
    return np.mean([metric.sentence_score(text, [reference]).score for reference in references])


def ngrams(name, text):
    bleu = name == "bleu"
    units = METRICS["bleu"].tokenizer(text).split() if bleu else "".join(text.split())
    return [
        Counter(tuple(units[at : at + n]) for at in range(len(units) - n + 1))
        for n in range(1, 5 if bleu else 7)
    ]


def linear(name, text, references):
    """sacreBLEU's formula, on the statistics against the mean of the references' counts."""
    statistics = []
    for order, own in enumerate(ngrams(name, text)):
        summed = sum((ngrams(name, reference)[order] for reference in references), Counter())
        matches = sum(min(count, summed[gram] / len(references)) for gram, count in own.items())
        statistics.append((own.total(), summed.total() / len(references), matches))
    if name == "chrf":
        return METRICS["chrf"]._compute_f_score([number for row in statistics for number in row])
    proposed, wanted, matches = map(list, zip(*statistics, strict=True))
    # It takes whole lengths, and uses only their ratio.
    lengths = (round(length * len(references)) for length in (proposed[0], wanted[0]))
    return sacrebleu.BLEU.compute_bleu(
        matches, proposed, *lengths, "exp", effective_order=True
    ).score


def scores(candidates, **settings):
    return Consensus(**settings).score(NBestLists.from_texts(candidates))


def variants(count, seed=0):
    rng = random.Random(seed)
    return [f"{' '.join(rng.choices('abcdef', k=5))} {number}" for number in range(count)]


def with_totals(candidates, totals):
    return replace(NBestLists.from_texts(candidates), scores=np.array(totals, float))


@given(CANDIDATES)
def test_pairwise_scores_are_means_of_sacrebleus(candidates):
    found = scores(candidates, method="pairwise")
    for name, metric in METRICS.items():
        expected = [pairwise(metric, text, own) for own in candidates for text in own]
        assert found[name] == pytest.approx(expected, abs=1e-9)


@given(CANDIDATES)
def test_linear_scores_are_against_the_mean_counts(candidates):
    found = scores(candidates, method="linear")
    for name in METRICS:
        expected = [linear(name, text, own) for own in candidates for text in own]
        assert found[name] == pytest.approx(expected, abs=1e-9)


def test_a_list_of_several_blocks_with_repeats_and_high_counts():
    own = [*variants(140), *variants(9), "a " * 400, "a " * 300, ""]
    found = scores([["x"], own], method="pairwise")
    for name, metric in METRICS.items():
        for row in (0, 63, 64, 139, 145, 149, 151):
            assert found[name][1 + row] == pytest.approx(pairwise(metric, own[row], own))


@pytest.mark.parametrize("tokenize", ["none", "intl", "zh", "char"])
def test_bleu_takes_a_tokeniser(tokenize):
    own = ["猫坐在垫子上。", "猫在垫子上, cat", "the cat, sat", "the cat sat"]
    metric = sacrebleu.BLEU(tokenize=tokenize, effective_order=True)
    found = scores([own], utility="bleu", tokenize=tokenize)
    assert list(found) == ["bleu"]
    assert found["bleu"] == pytest.approx([pairwise(metric, text, own) for text in own])


@pytest.mark.parametrize("method", ["pairwise", "linear"])
def test_repeated_samples_outvote_the_rest(method):
    own = ["the red boat sinks", "the red boat floats", "a ship goes down"]
    for column in scores([own], method=method).values():
        assert column.argmax() < 2
    for column in scores([own + own[2:] * 3], method=method).values():
        assert column.argmax() == 2


def test_auto_goes_by_each_lists_own_distinct_strings():
    small, large = variants(PAIRWISE_LIMIT) * 2, variants(PAIRWISE_LIMIT + 1)
    found = scores([small, large, small[:3]])
    parts = [(small, "pairwise"), (large, "linear"), (small[:3], "pairwise")]
    for name in METRICS:
        expected = [scores([own], method=method)[name] for own, method in parts]
        assert found[name].tolist() == np.concatenate(expected).tolist()


def test_threads_change_nothing():
    candidates = [variants(300, seed) for seed in range(20)]
    with default_jobs(1):
        alone = scores(candidates)
    with default_jobs(3):
        assert all((alone[name] == found).all() for name, found in scores(candidates).items())


def test_totals_weight_the_references():
    own, totals = ["a b c d", "a b c e", "f g", "a b c d"], [-1.0, -1.5, -4.0, -2.0]
    weights = np.array([math.exp(0.5 * total) for total in totals])
    found = Consensus(scale=0.5).score(with_totals([own], totals))
    for name, metric in METRICS.items():
        matrix = np.array([[pairwise(metric, text, [other]) for other in own] for text in own])
        assert found[name] == pytest.approx(matrix @ weights / weights.sum())


@pytest.mark.parametrize(
    ("totals", "costs", "best"),
    [
        ([-1, -2, -3], None, 0),
        ([9, 8, 7], None, 0),
        ([1, 2, 3], None, 0),
        ([-3, -2, -1], None, 2),
        ([1, 3, 2], None, 1),
        ([1, 2, 3], False, 2),
        ([2, 1, 3], True, 1),
        ([-1e6, -2e6, -1e300], None, 0),
    ],
)
def test_costs_are_told_from_scores_in_each_list(totals, costs, best):
    weights = posterior(with_totals([["x", "y"], list("abc")], [50, 40, *totals]), 1.0, costs)[2:]
    assert (weights.argmax(), weights.sum()) == (best, pytest.approx(1))


@pytest.mark.parametrize("method", ["pairwise", "linear"])
def test_a_pool_has_agreement_with_each_system(method):
    outputs = {"A": ["a b c d", ""], "b_2": ["a b c d", "x y"], "C-3": ["a b e", "x y z"]}
    lists = pool(outputs)
    assert list(Consensus().score(lists)) == ["bleu", "bleu[A]", "bleu[b_2]", "bleu[C-3]", "chrf"]
    rows = list(zip(lists.exact_texts(), lists.sentence_numbers(), strict=True))
    for name, metric in METRICS.items():
        found = Consensus(name, method).score(lists)
        for system, lines in outputs.items():
            expected = [pairwise(metric, text, [lines[sentence]]) for text, sentence in rows]
            assert found[f"{name}[{system}]"] == pytest.approx(expected)
    assert list(Consensus(systems=False).score(lists)) == ["bleu", "chrf"]
    check_feature(f"consensus:method={method}", lists)


def test_a_system_may_have_several_rows_or_none():
    candidates = [["a b", "a c", "d"], ["e f"]]
    lists = NBestLists.from_texts(candidates, {"system[A]": [1, 1, 0, 0]})
    expected = [pairwise(METRICS["chrf"], text, ["a b", "a c"]) for text in candidates[0]]
    assert Consensus("chrf").score(lists)["chrf[A]"] == pytest.approx([*expected, 0])


@pytest.mark.parametrize("settings", ["", "method=linear", "scale=2,utility=chrf"])
def test_it_keeps_the_contract(settings):
    check_feature(f"consensus:{settings}")


@pytest.mark.parametrize(
    ("settings", "message"),
    [("scale=-1", "costs=true"), ("scale=nan", "0 or more"), ("tokenize=13b", "tokeniser '13b'")],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(RerankError, match=message):
        check_feature(f"consensus:{settings}")


def test_a_scale_needs_totals():
    with pytest.raises(PluginError, match="these lists have none"):
        check_feature("consensus:scale=1", replace(noisy_lists(0)[0], scores=None))


def test_it_finds_the_damage_that_no_other_feature_knows(tmp_path):
    (row,) = cli("try", "consensus", "-e", write_experiment(tmp_path), "--json").json()["rows"]
    assert row["status"] == "ok"
    assert row["delta"] > 2


UNSPACED = {
    "zh": ["明天早上也许有小雪。", "明天傍晚可能会下大雨。", "明天傍晚可能会下雨。"],
    "char": ["พรุ่งนี้ตอนเย็นฝนอาจจะตกหนัก", "พรุ่งนี้ตอนเย็นฝนอาจจะตก", "พรุ่งนี้ตอนเช้าหิมะอาจจะตก"],
    "13a": ["it may rain, hard.", "it may rain.", "it may snow"],
}


def test_each_list_gets_a_tokeniser_that_splits_it_whatever_its_batch(caplog):
    caplog.set_level("INFO", "rerank")
    lists = NBestLists.from_texts(UNSPACED.values(), source="abc")
    expected = [
        np.mean([sacrebleu.sentence_bleu(text, [r], tokenize=name).score for r in texts])
        for name, texts in UNSPACED.items()
        for text in texts
    ]
    assert check_feature("consensus", lists)["consensus"]["bleu"] == pytest.approx(expected)
    assert "1 of 3 lists are written without spaces, so they are split by" in caplog.text


def test_a_given_tokeniser_holds_with_a_warning_if_it_splits_nothing(caplog):
    lists = NBestLists.from_texts([UNSPACED["zh"]])
    Consensus(tokenize="char").score(lists)
    assert not caplog.text
    assert Consensus(tokenize="13a").score(lists)["bleu"] == pytest.approx([100 / 3] * 3)
    assert "tokenize=13a does not split them; use zh" in caplog.text


def test_posteriors_split_such_text_too():
    spaced = [[" ".join(text) for text in UNSPACED[name]] for name in ("zh", "char")]
    found, expected = (
        check_feature("posteriors", NBestLists.from_texts(candidates))["posteriors"]
        for candidates in (UNSPACED.values(), [*spaced, UNSPACED["13a"]])
    )
    for column, values in expected.items():
        assert found[column] == pytest.approx(values)
