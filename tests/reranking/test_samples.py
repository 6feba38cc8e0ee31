"""Choosing among samples: rules, trees, confidence and stopping."""

import json
import lzma
from collections import Counter

import numpy as np
import pytest

from rerank import Reranker
from rerank.reranking.logistic import Logistic
from rerank.tuning import Trees
from rerank.tuning.rules import Rule
from rerank.tuning.trees import Forest
from support import DATA, cli


def questions(seed, count=200, size=16):
    """The right answer is 0, and each question has its own chance of getting it."""
    rng = np.random.default_rng(seed)
    chances = rng.beta(1, 0.6, (count, 1))
    answers = np.where(rng.random((count, size)) < chances, 0, rng.integers(1, 6, (count, size)))
    return [[f"The answer is {a + 10 * n}" for a in row] for n, row in enumerate(answers)]


def gold(count=200):
    return [str(10 * n) for n in range(count)]


def majority(samples, right):
    counts = Counter(text.split()[-1] for text in samples)
    leaders = [answer for answer in counts if counts[answer] == max(counts.values())]
    return (right in leaders) / len(leaders)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reranker")
    Reranker(metric="accuracy", tolerance=1).fit(questions(0), gold()).save(folder)
    return Reranker.load(folder)


def test_a_rule_that_wins_is_saved(fitted):
    assert (fitted.model, fitted.weights) == (Rule("majority"), None)
    choice = fitted.select(["So the answer is 7.", "Answer: 8", "It is 8. The answer is $8.00"])
    assert choice.answer in ("8", "$8.00")


@pytest.mark.parametrize("size", [2, 16])
def test_confidence_is_calibrated_on_new_lists(fitted, size):
    choices = [fitted.select(samples[:size]) for samples in questions(1, 600)]
    sure = np.array([choice.confidence for choice in choices])
    right = np.array([choice.answer == own for choice, own in zip(choices, gold(600), strict=True)])
    thirds = np.array_split(np.argsort(sure), 3)
    assert [sure[own].mean() for own in thirds] == pytest.approx(
        [right[own].mean() for own in thirds], abs=0.1
    )
    assert right[thirds[0]].mean() + 0.3 < right[thirds[2]].mean()


def test_stopping_saves_samples_and_loses_little_on_new_lists(fitted):
    counts, losses = [], []
    for samples, right in zip(questions(2, 400), gold(400), strict=True):
        counts.append(next(n for n in range(17) if fitted.should_stop(samples[:n])))
        losses.append(majority(samples, right) - majority(samples[: counts[-1]], right))
    assert np.mean(counts) < 10
    assert 100 * np.mean(losses) < 2.5


def test_without_answers_it_waits_for_a_whole_list():
    reranker = Reranker(metric="chrf").fit([["a b", "a b", "c"]] * 40, ["a b"] * 40)
    assert [reranker.should_stop(["x"] * n) for n in range(4)] == [False, False, False, True]


def rewarded(seed, is_product):
    values = np.random.default_rng(seed).normal(size=(2, 150, 6))
    labels = (values.prod(axis=0) if is_product else values.sum(axis=0)) > 0
    texts = [[f"text {n} {k}" for k in range(6)] for n in range(150)]
    return texts, labels.astype(int).tolist(), dict(zip("ab", values.tolist(), strict=True))


@pytest.mark.parametrize("is_product", [True, False])
def test_trees_are_chosen_only_where_they_win(is_product, tmp_path):
    texts, labels, fields = rewarded(0, is_product)
    reranker = Reranker(answer="text").fit(texts, labels=labels, fields=fields)
    assert (reranker.weights is None) == is_product
    reranker.save(tmp_path)
    texts, labels, fields = rewarded(1, is_product)
    picks = Reranker.load(tmp_path).predict(texts, fields=fields)
    assert picks == reranker.predict(texts, fields=fields)
    assert np.mean([row[int(pick[-1])] for row, pick in zip(labels, picks, strict=True)]) > 0.85


def test_trees_can_be_named():
    texts, labels, fields = rewarded(0, False)
    model = Reranker(ranker="trees", resamples=0).fit(texts, labels=labels, fields=fields).model
    assert isinstance(model, Forest)


def test_of_many_columns_trees_keep_a_slope_a_peak_and_a_product():
    values = np.random.default_rng(0).normal(size=(80, 300, 6))
    labels = values[3] - values[20] ** 2 + 2 * np.sign(values[41] * values[77])
    fields = {f"c{number}": column.tolist() for number, column in enumerate(values)}
    texts = [[f"text {n} {k}" for k in range(6)] for n in range(300)]
    reranker = Reranker(ranker=Trees(columns=4), resamples=0)
    model = reranker.fit(texts, labels=labels.tolist(), fields=fields).model
    assert set(model.names) == {"c3", "c20", "c41", "c77"}


def test_the_bakeoff_has_the_rules_and_their_curves_and_can_be_repeated(write):
    rng, lists = np.random.default_rng(0), questions(3, 100, 8)
    rows = [
        {"id": n, "text": text, "reference": right, "reward": rng.random() + text.endswith("0") / 9}
        for n, (samples, right) in enumerate(zip(lists, gold(100), strict=True))
        for text in samples
    ]
    path = write("l.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    options = path, "-r", path, "--metric", "accuracy"
    table = cli("bakeoff", *options, "-f", "votes", "--json").json()
    expected = Counter()
    for start in range(0, len(rows), 8):
        own, sums = rows[start : start + 8], Counter()
        for row in own:
            sums[row["text"]] += row["reward"]
            expected["random"] += row["text"].endswith("0") / 8
        expected["majority"] += majority([row["text"] for row in own], own[0]["reference"])
        expected["best:reward"] += max(own, key=lambda row: row["reward"])["text"].endswith("0")
        expected["vote:reward"] += max(sums, key=sums.get).endswith("0")
    found = {row["rule"]: row["test"] for row in table["rules"]}
    assert found == pytest.approx(dict(expected))
    curve = table["sampling"]["curves"]["majority"]
    assert [point["at"] for point in curve] == [1, 2, 4, 8]
    assert curve[-1]["score"] == pytest.approx(found["majority"])
    applied = cli("apply", path, "-w", table["combination"]["saved"], "--json").json()
    assert all(0 < value < 1 for value in applied["confidences"])
    assert "is the same" in cli("runs", "repeat", path, table["combination"]["run"], "-r", path).out


@pytest.mark.corpora
def test_the_letters_need_few_samples():
    with lzma.open(DATA / "samples/letters-as-published.jsonl.xz", "rt") as lines:
        reranker = Reranker(metric="accuracy").fit(list(map(json.loads, lines)))
    stopping = reranker.pipeline.assurance.stopping
    assert stopping.samples <= 3.5
    assert stopping.loss <= 0.2


@pytest.mark.parametrize("seed", range(3))
def test_the_logistic_regression_is_scikit_learns(seed):
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(seed)
    inputs, counts = rng.uniform(size=(200, 4)), rng.uniform(size=200)
    outcomes = inputs @ [3, -2, 0, 1] + rng.normal(size=200) > 1.5
    scaled = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    theirs = LogisticRegression(tol=1e-9).fit(
        [*scaled, *np.zeros((2, 4))], [*outcomes, False, True], [*counts, 1, 1]
    )
    ours = Logistic.fit(inputs, outcomes, counts)
    assert ours(inputs) == pytest.approx(theirs.predict_proba(scaled)[:, 1], abs=1e-4)
