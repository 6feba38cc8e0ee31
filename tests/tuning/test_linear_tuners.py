"""PRO, MIRA and expected BLEU against plain versions, and what every tuner keeps to."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import softmax

from rerank import Bleu, NBestLists, References, RerankError, Sparse, choose, get_metric, tune
from rerank.metrics.labels import MeanLabel
from rerank.tuning import (
    TUNERS,
    Column,
    ExpectedBleu,
    Mert,
    Mira,
    Pro,
    Problem,
    make_tuner,
    system_weights,
)
from rerank.tuning.expected import expected_score
from rerank.tuning.linear import Task, Vectors
from support import noisy_lists

BLEU = Bleu("none")
LINEAR = ["pro", "mira", "expected-bleu"]


def with_words(lists):
    rows = [{word: words.count(word) for word in words} for words in lists.hypotheses]
    return lists.with_columns({"": Sparse.from_dicts(rows)})


def problem_of(seed, metric=BLEU, sentences=40, sparse=False, **options):
    lists, references = noisy_lists(seed, sentences)
    lists = with_words(lists) if sparse else lists
    return lists, Problem.of(lists, metric.statistics(lists, references), metric, **options)


def score(lists, problem, weights):
    return problem.metric.score_rows(problem.statistics, choose(lists, weights))


def plain_features(task):
    matrix, features = (
        task.vectors.matrix,
        np.zeros((len(task.problem.statistics), len(task.vectors.start))),
    )
    features[:, : task.vectors.width] = matrix.dense.T
    features[np.repeat(np.arange(len(features)), np.diff(matrix.starts)), matrix.axes] = (
        matrix.values
    )
    return features


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["chrf", "wer", "bleu"]))
def test_the_expected_score_and_its_gradient(seed, name):
    lists, problem = problem_of(seed, get_metric(name), sentences=6, sparse=True)
    # Longer references keep the score away from the kink of the brevity penalty.
    problem = replace(
        problem, statistics=np.float32(problem.statistics + np.eye(problem.statistics.shape[1])[1])
    )
    task = Task(problem.on([0, 2, 3, 5]), Vectors(problem))
    features = plain_features(task)

    def plain(point):
        totals = 0
        for sentence in task.problem.sentences:
            rows = slice(*lists.offsets[sentence : sentence + 2])
            odds = np.exp(features[rows] @ point)
            totals += odds / odds.sum() @ problem.statistics[rows]
        return problem.metric.merit(totals)

    point = np.random.default_rng(seed).normal(0, 0.4, features.shape[1])
    value, gradient = expected_score(task, point, np.empty(len(features), np.float32))
    numerical = [
        (plain(point + step) - plain(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))
    ]
    assert value == pytest.approx(plain(point), abs=1e-3)
    assert gradient == pytest.approx(numerical, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_expected_bleu_reaches_an_optimum_on_the_kink_of_the_brevity_penalty(seed):
    """Words past the reference's end are all wrong, so the best length is exactly its length."""
    rng, gold = np.random.default_rng(seed), [f"w{number}" for number in range(30)]
    texts, rows = [], []
    for _ in range(60 * 30):
        size, is_right = rng.integers(15, 46), rng.random(30) < rng.uniform(0.6, 0.75)
        texts.append(" ".join([*np.where(is_right, gold, "bad"), *["bad"] * 15][:size]))
        rows.append([size, *rng.normal(is_right.sum(), 4, 4) - size * rng.uniform(2, 2.2)])
    columns = dict(zip(["Length", *"abcd"], np.transpose(rows), strict=True))
    lists = NBestLists.from_texts(np.reshape(texts, (60, 30)).tolist(), columns)
    statistics = BLEU.statistics(lists, References([[" ".join(gold)] * 60]))
    problem = Problem.of(lists, statistics, BLEU, {"a": 1, "Length": 2})
    task = Task(problem, Vectors(problem))
    features = plain_features(task)

    def loss(point):
        odds = softmax((features @ point).reshape(60, 30), axis=1).ravel()
        return task.unit * point @ point / 2 / 60 - BLEU.score(odds @ statistics)

    found = ExpectedBleu()._learn(task, rng, 0)
    assert loss(found) < minimize(loss, found, method="Nelder-Mead").fun + 0.05


@pytest.mark.parametrize("seed", range(3))
def test_mira_is_the_papers_algorithm(seed):
    lists, problem = problem_of(seed, sentences=12, sparse=True)
    task, tuner = Task(problem, Vectors(problem)), Mira(epochs=3, step=0.3)
    features, point, rng = plain_features(task), task.vectors.start, np.random.default_rng([7, 0])
    point = tuner.start_scale * point
    background, size, seen, means = task.totals(point) / 12, 1, [], []
    for _ in range(tuner.epochs):
        for sentence in rng.permutation(12):
            rows = slice(*lists.offsets[sentence : sentence + 2])
            gains = BLEU.score(background + problem.statistics[rows]) * (size + 1) / task.unit
            hope, fear = ((features[rows] @ point + sign * gains).argmax() for sign in (1, -1))
            difference = features[rows][hope] - features[rows][fear]
            loss = gains[hope] - gains[fear] - point @ difference
            if loss > 0 and difference.any():
                point = point + min(tuner.step, loss / (difference @ difference)) * difference
            background = tuner.decay * background + problem.statistics[rows][hope]
            size, seen = tuner.decay * size + 1, [*seen, point]
        means.append(np.mean(seen, axis=0))
    expected = task.vectors.weights(task.vectors.normalized(max(means, key=task.evaluate)))
    found = tuner.tune(problem, 7)
    assert [found.get(name, 0) for name in expected] == pytest.approx(
        [*expected.values()], abs=1e-4
    )


def test_pro_keeps_the_pairs_that_differ_most_and_fits_them():
    lists, problem = problem_of(0, sentences=10)
    task, tuner = Task(problem, Vectors(problem)), Pro(kept=3)
    better, worse = tuner.pairs(task, np.random.default_rng(0))
    gains = BLEU.score(tuner.background * task.totals(task.vectors.start) / 10 + problem.statistics)
    for sentence in range(10):
        own = gains[slice(*lists.offsets[sentence : sentence + 2])]
        found = (gains[better] - gains[worse])[lists.sentence_numbers()[better] == sentence]
        assert found == pytest.approx(np.sort(np.subtract.outer(own, own), None)[:-4:-1])
    differences, point = plain_features(task)[better] - plain_features(task)[worse], np.zeros(2)
    for _ in range(2000):
        point += 0.002 * (
            2 / (1 + np.exp(differences @ point)) @ differences - tuner.penalty * point
        )
    expected = task.vectors.weights(task.vectors.normalized(point))
    assert tuner.tune(problem) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("name", TUNERS)
@pytest.mark.parametrize("metric", ["bleu", "ter", "nist"])
def test_every_tuner_improves_every_metric_held_out(name, metric):
    metric = get_metric(metric)
    (_, problem), (lists, held_out) = problem_of(0, metric), problem_of(1, metric, sentences=150)
    weights = make_tuner(name, 3).tune(problem)
    assert weights["Good"] > 2 * abs(weights["Noise"])
    assert (
        metric.sign * (score(lists, held_out, weights) - score(lists, held_out, problem.initial))
        > 0
    )


@pytest.mark.parametrize("name", LINEAR)
def test_what_a_tuner_must_not_depend_on(name):
    (lists, problem), tuner = problem_of(0, sparse=True), make_tuner(name, 1, restarts=2)
    part = problem.on(np.arange(30))
    weights = tuner.tune(part, 1, jobs=1)
    assert weights == tuner.tune(part, 1, jobs=3)
    spoilt = problem.statistics.copy()
    spoilt[lists.offsets[30] :] = spoilt[lists.offsets[30] :][::-1]
    assert weights == tuner.tune(replace(part, statistics=spoilt), 1)
    constant = Column.of("constant", lists.sentence_numbers(), lists.offsets)
    assert weights | {"constant": 0} == tuner.tune(part.with_columns([constant]), 1)


@pytest.mark.parametrize("name", [*LINEAR, "mert"])
def test_frozen_weights_stay(name):
    initial = {"Good": 3.0, "Noise": 5.0, "bad": -0.25}
    lists, problem = problem_of(0, sparse=True, initial=initial, freeze=["Good", "bad"])
    weights = make_tuner(name, 1).tune(problem)
    assert (weights["Good"], weights["bad"]) == (3, -0.25)
    assert weights["oops"] < -abs(weights["Noise"])
    assert score(lists, problem, weights) > score(lists, problem, initial)


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize("candidates", [[["a"]], [["a b", "a b"], ["c"]], [["x", "y"], ["", "z"]]])
def test_with_nothing_to_learn_the_order_stays(name, candidates):
    lists = NBestLists.from_texts(candidates)
    tuned = tune(lists, References([["a b c d"] * len(lists)]), tuner=make_tuner(name, 1))
    assert choose(lists, tuned.weights).tolist() == lists.offsets[:-1].tolist()


@pytest.mark.parametrize("name", LINEAR)
def test_a_useful_feature_is_found_among_100000(name):
    rng = np.random.default_rng(0)

    def noisy(seed):
        lists, references = noisy_lists(seed, sentences=200)
        rows = len(lists.hypotheses)
        features = (rng.integers(2000, size=(rows, 50)) + 2000 * np.arange(50)).ravel()
        names = [f"noise{number}" for number in range(100_000)]
        noise = Sparse.of(names, features, np.full(len(features), 1.0), np.full(rows, 50))
        lists = with_words(lists).with_columns({"": noise})
        return lists, Problem.of(lists, BLEU.statistics(lists, references), BLEU)

    (_, problem), (lists, held_out) = noisy(0), noisy(1)
    weights, dense = (
        make_tuner(name, 1).tune(problem),
        ExpectedBleu().tune(replace(problem, sparse=None)),
    )
    assert min(weights, key=weights.get) in ("oops", "bad")
    assert score(lists, held_out, weights) > score(lists, held_out, dense) + 3
    with pytest.raises(RerankError, match="too many sparse features"):
        Mert().tune(problem)


def test_samples_in_no_order_are_not_taken_for_costs():
    lists = NBestLists.from_texts([["a", "b", "c"]] * 2, {"score": [-9, -1, -2, -5, -6, -1]})
    assert system_weights(replace(lists, scores=lists.column("score")))["score"] == 1


@pytest.mark.parametrize("size", [3, 20, 700])
def test_lists_give_together_and_packed_what_they_give_one_by_one(size):
    rng, metric = np.random.default_rng(size), MeanLabel()
    columns = dict(zip("abcde", rng.normal(size=(5, 90 * size)), strict=True))
    lists = NBestLists.from_texts([["w"] * size] * 90, columns)
    statistics = np.float32(np.column_stack([rng.random(90 * size), np.ones(90 * size)]))
    problem = Problem.of(lists, statistics, metric)
    task = Task(problem.on(np.arange(5, 85)), Vectors(problem))
    point = rng.normal(size=task.vectors.width)

    def found(task):
        return np.append(*expected_score(task, point, np.empty(len(task.problem.statistics), "f4")))

    alone = [found(task.on([sentence])) for sentence in task.problem.sentences]
    assert found(task) == pytest.approx(np.mean(alone, axis=0), abs=1e-6)
    assert found(task.packed()).tolist() == found(task).tolist()
