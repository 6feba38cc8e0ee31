"""Intervals cover dev and seeds as well as test, and say what they could have seen."""

import zlib
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from rerank import References, feature, read_lists, write_lists
from rerank.experiments import Reranker, leaderboard, run_bakeoff, try_features
from rerank.experiments.compare.evaluator import Evaluator
from rerank.experiments.compare.power import probe
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics.labels import MeanLabel
from rerank.reranking.examples import Examples
from rerank.tuning.model import WeightedSum
from support import DATA, cli, corpus_experiment, noisy_lists, plugin_text, write_experiment

OOPS = feature(lambda hyp: hyp.tokens.count("oops"), name="oops")
SEEDED = """
import random
from dataclasses import dataclass
from rerank import Feature

@dataclass
class Lucky(Feature):
    seed: int = 4

    def score(self, lists):
        word = "nothing" if self.seed % 2 else "oops"
        return [tokens.count(word) for tokens in lists.hypotheses]
"""


def hashed(number):
    return feature(
        lambda hyp: zlib.crc32(f"{number} {hyp.text}".encode()) ** 2 % 1009, name=f"h{number}"
    )


@pytest.fixture
def path(tmp_path):
    """With the default tuner, which draws no random numbers."""
    path = write_experiment(tmp_path)
    path.write_text(path.read_text().replace("resamples = 6\nrestarts = 3\n", ""))
    return path


@pytest.mark.parametrize("metric", ["bleu", "wer"])
def test_nothing_is_a_gain_while_it_is_below_the_one_best(path, metric):
    path.write_text(f"{path.read_text()}[metric]\nname = '{metric}'\n")
    results = try_features(path, [OOPS])
    assert results.retuning_loss is None
    assert (results.rows[0].significant, results.rows[0].below_before) == (True, False)

    # Retuning was right on dev, but misleads on this test set.
    lists = read_lists(path.with_name("test.nbest"))
    write_lists(replace(lists, features=-lists.features), path.with_name("test.nbest"), "cdec")
    results = try_features(path, [OOPS])
    assert results.retuning_loss == pytest.approx(abs(results.before.test - results.baseline.test))
    for row in (results.rows[0], leaderboard(path).boards[0].rows[0]):
        assert row.gain == pytest.approx(row.test - results.before.test)
        assert (row.p < 0.05, row.below_before, row.significant) == (True, True, False)
    assert "above the baseline, but below 1-best: oops" in str(results)


def test_a_tuner_with_no_seed_still_has_a_spread(path):
    results = try_features(path, [OOPS, "length"])
    row = results.rows[0]
    assert (results.runs, results.resamples) == (16, 16)
    assert min(results.baseline.spread, row.spread) > 0
    assert row.ci[1] - row.ci[0] == pytest.approx(4 * row.sd, rel=0.1)
    assert "cover the seed and the test and dev sentences" in str(results)


def test_the_saved_weights_are_the_mean_of_those_from_the_halves(path):
    saved = Reranker.load(run_bakeoff(path, ["length"]).combination.saved).weights
    runs = [run.weights for run in Evaluator(Workspace(path), 0, False).trainer.runs([])]
    assert len({run["Noise"] for run in runs}) == 16
    assert saved["Noise"] == pytest.approx(fmean(run["Noise"] for run in runs))


def test_without_resampling_the_table_and_the_leaderboard_say_so(path):
    try_features(path, ["length"])
    assert "not resampled" not in str(leaderboard(path))
    path.write_text(path.read_text() + "resamples = 0\n")
    results = try_features(path, [OOPS])
    assert (results.runs, results.baseline.spread, results.rows[0].sd) == (1, 0, None)
    assert "Dev was not resampled" in str(results)
    assert f"Dev was not resampled in {results.rows[0].run}" in str(leaderboard(path))
    path.write_text(path.read_text().replace("resamples = 0", "resamples = 3"))
    assert "resamples must be 0, or an even" in cli("try", "length", "-e", path).error()


def test_halves_and_folds_keep_groups_whole(path, write):
    write("docs", "".join(f"d{sentence // 5}\n" for sentence in range(60)))
    before = try_features(path, ["model1"])
    path.write_text(path.read_text().replace("nbest =", "groups = 'docs'\nnbest ="))
    after = try_features(path, ["model1"])
    assert (before.groups, after.groups) == (None, 12)
    trainer = Evaluator(Workspace(path), 0, True).trainer
    for fold, _ in [*trainer.halves, *trainer.resampling.folds_of(trainer.examples)]:
        assert not set(fold.tuned_on // 5) & set(fold.held_out // 5)


def test_a_gain_from_one_document_is_not_significant(write):
    gold = ["a b c d e"] * 100
    files = [
        write("new", "\n".join(gold[:10] + ["a b c d x"] * 90)),
        "-r",
        write("r", "\n".join(gold)),
    ]
    files += ["--against", write("old", "a b c d x\n" * 100), "--json"]
    groups = write("docs", "".join(f"{line // 10}\n" for line in range(100)))
    for test in ("bootstrap", "randomization"):
        assert cli("eval", *files, "--test", test).json()["bleu"]["p"] < 0.01
        assert cli("eval", *files, "--test", test, "--groups", groups).json()["bleu"]["p"] > 0.3


@pytest.mark.parametrize("isolation", [[], ["--no-isolate"]])
def test_a_features_own_seeds(path, write, isolation):
    command = "try", write("lucky.py", SEEDED), "length", "-e", path, *isolation
    assert "Trained from one seed, whose luck is not counted: lucky." in cli(*command).out
    (one, plain), (two, _) = (
        cli(*command, "--json", "--feature-seeds", count).json()["rows"] for count in (1, 2)
    )
    assert (one["seeds"], two["seeds"], plain["seeds"]) == (1, 2, None)
    assert two["delta"] == pytest.approx(one["delta"] / 2, rel=0.1)
    assert two["sd"] > 1.5 * one["sd"]
    assert cli("runs", "repeat", path, two["run"], "--json").json()["same"]


def test_a_null_result_says_what_could_have_been_seen(path, write):
    plugin = write("flat.py", plugin_text("flat", "0"))
    assert "Not significant does not mean no gain" in cli("try", plugin, "-e", path).out
    power = cli("try", plugin, "-e", path, "--json").json()["power"]
    same = cli("try", plugin, "-e", path, "--json", "--gain", power["detectable"]).json()["power"]
    assert same["sentences"] == pytest.approx(60, rel=0.1)
    assert power["gain"] < power["detectable"]
    assert power["sentences"] > 60
    assert "does not mean no gain" in str(leaderboard(path))
    assert "--gain must be" in cli("try", plugin, "-e", path, "--gain", "0").error()


def test_stated_power_is_that_of_a_simulation():
    """Two candidates, the first better by a mean of 0.5, and a feature that sees the rest dimly."""
    rng, count, metric = np.random.default_rng(0), 2000, MeanLabel()
    lists = read_lists([["a", "b"]] * count).with_columns({"f": [1, 0] * count})
    ratings = rng.normal(size=2 * count) + 0.5 * lists.column("f")
    statistics = np.column_stack([ratings, np.ones(2 * count)])
    test = Examples(lists, References([[""] * count]), metric, statistics)
    gain = probe(test, [WeightedSum({"f": 1.0})] * 16, 0).power(0.05).detectable

    def deltas(signal, trials):
        known = rng.normal(-0.5, signal, (trials, count))
        return (known > 0) * (known + rng.normal(0, np.sqrt(2 - signal**2), known.shape))

    signal = min(np.linspace(0.2, 0.8, 31), key=lambda s: abs(deltas(s, 200).mean() - gain))
    found = deltas(signal, 400)
    assert 0.6 < np.mean(found.mean(axis=1) > 1.96 * found.std(axis=1) / count**0.5) < 0.95


def test_many_skipped_features_take_one_line(write, tmp_path):
    lists, references = noisy_lists(0)
    write_lists(lists, tmp_path / "l.nbest", "cdec")
    command = "bakeoff", tmp_path / "l.nbest", "-r", write("r", "\n".join(references.streams[0]))
    skipped = [row for row in cli(*command, "--json").json()["rows"] if row["status"] == "skipped"]
    assert len(skipped) > 20
    for text in (cli(*command).out, cli(*command, "--table", "markdown").out):
        (line,) = [line for line in text.splitlines() if "skipped " in line]
        assert f"skipped {len(skipped)} features" in line


@pytest.mark.corpora
def test_hashes_of_the_text_are_no_gains_on_tanaka(tmp_path):
    path, home = corpus_experiment(tmp_path, "tanaka-ja-en", True), DATA / "lists/tanaka-ja-en"
    for split in ("dev", "test"):
        write_lists(read_lists(home / f"{split}.kbest.xz").top(100), tmp_path / f"{split}.kbest.xz")
    path.write_text(path.read_text().replace(str(home), ".") + "[bakeoff]\nisolate = false\n")
    results = try_features(path, map(hashed, range(20)))
    assert sum(row.p_uncorrected < 0.05 for row in results.rows) <= 2
    assert results.baseline.test == results.before.test
