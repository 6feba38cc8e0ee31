import numpy as np
import pytest

from rerank import Bleu, evaluate
from rerank.metrics.significance import compare, holm, interval
from support import noisy_lists

BLEU = Bleu("none")


@pytest.fixture(scope="module")
def data():
    lists, references = noisy_lists(0, sentences=200)
    return lists, references, BLEU.statistics(lists, references)


def random_runs(data, rng, runs):
    lists, _, statistics = data
    return statistics[rng.integers(lists.offsets[:-1], lists.offsets[1:], (runs, len(lists)))]


def test_a_system_against_its_copy(data):
    lists, references, _ = data
    test = evaluate(lists.texts(), references, against=lists.texts()).against
    assert (test.delta, test.interval, test.p) == (0, (0, 0), 1)


def test_one_changed_sentence_is_not_significant(data):
    lists, references, _ = data
    better = [references.streams[0][0], *lists.texts()[1:]]
    test = evaluate(better, references, against=["", *lists.texts()[1:]]).against
    assert test.delta > 0
    # The sentence is left out of a sample with probability 1 / e, and those samples tie.
    assert test.p == pytest.approx(2 / np.e, abs=0.04)


def test_a_clear_gain_is_significant_either_way_round(data):
    lists, references, _ = data
    gain = evaluate(references.streams[0], references, against=lists.texts()).against
    loss = evaluate(lists.texts(), references, against=references.streams[0]).against
    assert gain.p == loss.p < 0.001
    assert gain.interval[0] < gain.delta == -loss.delta < gain.interval[1]


@pytest.mark.parametrize("runs", [1, 3])
def test_equal_systems_are_rarely_called_different(data, runs):
    rng = np.random.default_rng(0)
    p_values = [
        compare(BLEU, random_runs(data, rng, runs), random_runs(data, rng, runs), 400, seed).p
        for seed in range(200)
    ]
    assert np.mean(np.array(p_values) < 0.05) <= 0.08


def test_seed_noise_counts(data):
    """Runs that disagree with each other are not evidence, however sure each one is."""
    lists, references, statistics = data
    perfect, base = (
        BLEU.text_statistics(references.streams[0], references),
        statistics[lists.offsets[:-1]],
    )
    baseline = np.stack([base] * 3)
    assert compare(BLEU, np.stack([perfect] * 3), baseline).p < 0.001
    assert compare(BLEU, np.stack([perfect, base, base]), baseline).p > 0.5


def test_interval_matches_a_plain_bootstrap(data):
    rng = np.random.default_rng(1)
    (rows,) = random_runs(data, rng, 1)
    scores = [BLEU.score_rows(rows, rng.integers(len(rows), size=len(rows))) for _ in range(4000)]
    assert interval(BLEU, rows[None]) == pytest.approx(np.percentile(scores, [2.5, 97.5]), abs=0.3)


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.9, 0.6]) == [1.0, 1.0]
