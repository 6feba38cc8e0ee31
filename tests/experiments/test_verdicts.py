"""What a recipe concludes from a comparison."""

import numpy as np
import pytest

from rerank.experiments.recipes.systems import Paper
from rerank.experiments.recipes.verdicts import judged
from rerank.metrics.significance import Comparison


def comparison(delta, sd, p):
    return Comparison(delta, (delta - 1.96 * sd, delta + 1.96 * sd), p, sd)


@pytest.mark.parametrize(
    ("test", "published", "expected"),
    [
        (comparison(0.5, 0.2, 0.01), [2.0], "reproduced"),
        (comparison(0.1, 0.2, 0.6), [2.0, 0.9], "ruled out"),
        (comparison(-0.9, 0.2, 0.001), [0.3], "ruled out"),
        (comparison(0.1, 0.2, 0.6), [2.0, 0.4], "unresolved"),
        (comparison(0.5, 0.2, 0.01), [0.4, -0.1], None),
        (comparison(0.5, 0.2, 0.01), [], None),
    ],
)
def test_verdicts(test, published, expected):
    assert judged({"row": test}, {"row": published}, "row")["row"]["verdict"] == expected


def test_only_the_papers_main_claim_escapes_the_correction():
    tests = dict.fromkeys(["a", "b", "claim"], comparison(0.44, 0.2, 0.03))
    rows = judged(tests, dict.fromkeys(tests, (1.0,)), "claim")
    assert [row["p"] for row in rows.values()] == [0.06, 0.06, 0.03]
    assert [row["verdict"] for row in rows.values()] == ["ruled out", "ruled out", "reproduced"]
    assert rows["a"]["detectable"] > rows["claim"]["detectable"]


def test_a_gain_of_the_detectable_size_is_found_four_times_in_five():
    size = judged({"row": comparison(0, 0.3, 1)}, {}, "row")["row"]["detectable"]
    deltas = np.random.default_rng(0).normal(size, 0.3, 20_000)
    assert np.mean(deltas > 1.96 * 0.3) == pytest.approx(0.8, abs=0.01)


def test_a_papers_gains_are_its_columns_of_bleu_that_were_run():
    paper = Paper({"base": (40, 30, 60), "new": (0, 31.5, 58)}, ("ar", "zh", "ter"), "new")
    assert paper.deltas("new") == {"ar": None, "zh": 1.5, "ter": -2}
    assert (paper.gains("new"), paper.gains("base")) == ([1.5], [])


def test_a_verdict_follows_the_experiments_alpha():
    tests, published = {"row": comparison(0.44, 0.2, 0.03)}, {"row": [0.5]}
    assert judged(tests, published, "row", alpha=0.01)["row"]["verdict"] == "unresolved"
