import numpy as np
import pytest
from sklearn import linear_model

from rerank import Bleu, NBestLists, tune
from rerank.data.sparse import Sparse
from rerank.metrics.labels import MeanLabel
from rerank.tuning import Auto, ExpectedBleu, Problem, Ridge
from support import noisy_lists


def problem_of(features, ratings, sparse=None):
    """`features` are (lists, candidates, columns)."""
    count, size, width = features.shape
    columns = {f"f{n}": features[..., n].ravel() for n in range(width)}
    lists = NBestLists.from_texts(
        [["x"] * size] * count, columns | ({"": sparse} if sparse else {})
    )
    statistics = np.column_stack([ratings.ravel(), np.ones(ratings.size)]).astype(np.float32)
    return Problem.of(lists, statistics, MeanLabel(), {"f0": 1.0})


@pytest.mark.parametrize("penalty", [1.0, 300.0])
def test_ridge_is_scikit_learns_on_centred_columns(penalty):
    rng = np.random.default_rng(0)
    features, flags = rng.normal(size=(40, 6, 3)) * [1, 50, 0.1], rng.random((40, 6)) < 0.3
    ratings = (
        features @ [1, 0.01, -9] + flags + rng.normal(size=(40, 6)) + rng.normal(0, 99, (40, 1))
    )
    sparse = Sparse.from_dicts([{"s": 1} if flag else {} for flag in flags.ravel()])
    problem = problem_of(features, ratings, sparse).on(np.arange(25))
    weights = Ridge(penalty=penalty).tune(problem)

    scales = [*(column.scale for column in problem.columns), 1]
    design = np.dstack([features, flags])[:25] / scales
    design, target = (x - x.mean(axis=1, keepdims=True) for x in (design, ratings[:25]))
    model = linear_model.Ridge(penalty, fit_intercept=False).fit(
        design.reshape(-1, 4), target.ravel()
    )
    ours, theirs = np.array([weights[n] for n in ("f0", "f1", "f2", "s")]), model.coef_ / scales
    assert ours / ours[0] == pytest.approx(theirs / theirs[0], rel=1e-3)
    assert ours[0] > 0


def test_ridge_serves_a_corpus_metric():
    tuned = tune(*noisy_lists(0), Bleu(), Ridge())
    assert tuned.after > tuned.before + 5


def test_auto_takes_the_tuner_that_does_better_on_held_out_lists():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 30, 25))
    linear = features.sum(axis=2) + rng.normal(0, 10, (60, 30))
    assert Auto().choice(problem_of(features, linear)) == "ridge"

    # A few ruined candidates, which are never in the running, dominate a regression.
    features = rng.normal(size=(200, 10, 2))
    features[:, -1, 0] = -5
    ratings = features[..., 0].copy()
    ratings[:, -1] = -50 * np.exp(features[:, -1, 1] * 2)
    problem = problem_of(features, ratings)
    assert Auto().choice(problem) == "expected-bleu"
    assert Auto().tune(problem) == ExpectedBleu().tune(problem)


def test_auto_takes_a_single_list():
    features = np.arange(3.0).reshape(1, 3, 1)
    assert Auto().tune(problem_of(features, -features[..., 0]))["f0"] < 0
