import zlib

import numpy as np
import pytest
from scipy import stats

from rerank import Bleu, feature
from rerank.data.sparse import Sparse
from rerank.experiments import run_bakeoff
from rerank.reranking.screening import _hotelling, _Regression, screen
from rerank.tuning import Column, Problem
from support import cli, noisy_lists, plugin_text, write_experiment

LISTS, REFERENCES = noisy_lists(0, sentences=150)
PROBLEM = Problem.of(LISTS, Bleu().statistics(LISTS, REFERENCES), Bleu())
OOPS = np.array([tokens.count("oops") for tokens in LISTS.hypotheses], float)


@pytest.mark.parametrize("width", [1, 4])
def test_hotellings_test_is_the_textbooks(width):
    samples = np.random.default_rng(0).normal(0.3, 1, (30, width))
    mean = samples.mean(axis=0)
    square = 30 * mean @ np.linalg.solve(np.atleast_2d(np.cov(samples.T)), mean)
    expected = stats.f.logsf(square * (30 - width) / (width * 29), width, 30 - width)
    assert _hotelling(samples) == pytest.approx(expected)
    assert _hotelling(np.hstack([samples, 2 * samples])) == pytest.approx(expected)


def sparse(flags):
    return Sparse.from_dicts([{f"s{n}": 1 for n in np.flatnonzero(row)} for row in flags])


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: {"": rng.normal(size=len(OOPS))},
        lambda rng: {"": rng.standard_cauchy(len(OOPS))},
        lambda rng: {"": LISTS.column("Good") + 0.1 * rng.normal(size=len(OOPS))},
        lambda rng: dict(enumerate(rng.normal(size=(5, len(OOPS))))),
        lambda rng: dict(enumerate(rng.normal(size=(40, len(OOPS))))),
        lambda rng: {"": sparse(rng.random((len(OOPS), 30)) < 0.03)},
    ],
    ids=["normal", "heavy tails", "noisy copy", "five columns", "forty", "sparse"],
)
def test_p_is_calibrated_for_useless_features(make):
    rng, regression = np.random.default_rng(0), _Regression(PROBLEM)
    assert np.mean([regression.log_p(make(rng)) < np.log(0.1) for _ in range(150)]) < 0.16


def test_a_useful_feature_is_found_among_noise_and_its_copies_are_not_taken():
    rng = np.random.default_rng(0)
    noise = [{"": rng.normal(size=len(OOPS))} for _ in range(50)]
    copies = [{"": OOPS + rng.normal(size=len(OOPS))}, {"": 1e6 - 3 * OOPS}, {"": OOPS}]
    useless = [{"": 0 * OOPS}, {"": LISTS.column("Good")}, {}]
    assert screen(PROBLEM, [*noise, *useless, *copies]) == [53, 54, 55]
    assert screen(PROBLEM.with_columns([Column.of("oops", OOPS, LISTS.offsets)]), copies) == []


def test_a_useful_sparse_feature_is_found():
    words = Sparse.from_dicts([{w: tokens.count(w) for w in tokens} for tokens in LISTS.hypotheses])
    assert screen(PROBLEM, [{"": 0 * OOPS}, {"": words}]) == [1]


def test_a_bakeoff_takes_no_noise(tmp_path):
    def noise(number):
        return feature(
            lambda h: zlib.crc32(f"{number}{h.text}".encode()) ** 2 % 997, name=f"n{number}"
        )

    path = write_experiment(tmp_path, "[bakeoff]\nisolate = false\n")
    path.write_text(path.read_text().replace("resamples = 6\nrestarts = 3", "resamples = 6"))
    oops = feature(lambda hyp: hyp.tokens.count("oops"), name="oops")
    combination = run_bakeoff(path, [*map(noise, range(8)), oops]).combination
    assert (combination.selection, combination.features) == ("screened", ["oops"])


@pytest.mark.parametrize(
    ("selection", "chosen", "rule"),
    [
        ("screened", ["oops"], "competes only if"),
        ("greedy", ["oops"], "the best <i>blend</i>"),
        ("all", ["flat", "oops"], "Every feature is in"),
    ],
)
def test_the_report_gives_the_rule_that_was_used(tmp_path, write, selection, chosen, rule):
    write("p/flat.py", plugin_text("flat", "0"))
    write("p/oops.py", plugin_text("oops", "hyp.tokens.count('oops')"))
    command = "bakeoff", write_experiment(tmp_path), "-f", tmp_path / "p", "--json"
    found = cli(*command, "--optimizer", "ridge", "--selection", selection).json()
    assert found["combination"]["features"] == chosen
    assert rule in (tmp_path / "exp.work/report.html").read_text()


def test_a_least_gain_can_be_asked_for(tmp_path):
    path = write_experiment(tmp_path, "[bakeoff]\nmin_gain = 50\n")
    combination = run_bakeoff(path, ["model1"]).combination
    assert (combination.selection, combination.features) == ("screened", [])
    assert "unknown selection 'best'" in cli("bakeoff", path, "--selection", "best").error()
