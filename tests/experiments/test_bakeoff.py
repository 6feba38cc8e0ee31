import shutil
import zlib

import numpy as np
import pytest

from rerank import Bleu, NBestLists, Sentences, feature, read_lists, read_references
from rerank.experiments import Reranker, run_bakeoff, try_features
from rerank.experiments.steps import scoring
from rerank.reranking.examples import Examples
from rerank.reranking.greedy import blended, select_greedily
from rerank.runtime.files import read_lines
from support import cli, numbers, write_experiment

HEAD = "import zlib\nfrom rerank import feature\n\n@feature\n"
PLUGINS = {
    "oops": "def oops(hyp):\n    print('chatter')\n    return hyp.tokens.count('oops')\n",
    "constant": "def constant(hyp):\n    return len(hyp.source.tokens)\n",
    "crash": "def crash(hyp):\n    return hyp.tokens[99]\n",
    "nan": "def nan(hyp):\n    return float('nan')\n",
    "syntax": "def syntax(hyp)\n",
    "tree": "def tree(hyp):\n    return 1\ntree.needs = ['trees']\n",
}
LEARNER = """
from collections import Counter
from dataclasses import dataclass
from rerank import Feature
from neighbour import unseen

@dataclass
class Unseen(Feature):
    def fit(self, train):
        self.counts = Counter(word for tokens in train.target for word in tokens)
        {}

    def score(self, lists):
        return [unseen(self.counts, tokens) for tokens in lists.hypotheses]
"""


@pytest.fixture
def path(tmp_path, write):
    for name, text in PLUGINS.items():
        write(f"plugins/{name}.py", HEAD + text)
    return write_experiment(tmp_path, '[bakeoff]\nfeatures = ["plugins", "length"]\nrepeats = 1\n')


def test_the_table(path):
    results = cli("bakeoff", path, "--json").json()
    rows = {row["feature"]: row for row in results["rows"]}
    statuses = {name: row["status"] for name, row in rows.items() if row["status"] != "ok"}
    assert statuses == {"crash": "failed", "nan": "failed", "syntax": "failed", "tree": "skipped"}
    assert "crash.py:6: crash failed on dev sentence 0, hypothesis 0" in rows["crash"]["reason"]
    assert "returned NaN on dev sentence 0" in rows["nan"]["reason"]
    assert "syntax.py:5" in rows["syntax"]["reason"]
    assert rows["tree"]["reason"] == "needs trees for the target text: see [syntax]"

    constant, oops, baseline = rows["constant"], rows["oops"], results["baseline"]
    assert [constant[key] for key in ("delta", "p", "ci", "significant")] == [0, 1, [0, 0], False]
    assert oops["significant"]
    assert 0 < oops["ci"][0] < oops["delta"] < oops["ci"][1]
    assert oops["delta"] == pytest.approx(oops["test"] - baseline["test"])
    assert oops["p"] == pytest.approx(6 * oops["p_uncorrected"])
    assert oops["gap_share"] == pytest.approx(
        oops["delta"] / (results["oracle"]["test"] - baseline["test"])
    )
    # Retuning alone gains much here, and none of that may be credited to a feature.
    assert baseline["test"] > results["first_best"]["test"] + 3
    assert results["combination"]["features"][0] == "oops"

    text = cli("bakeoff", path).out
    assert f"{oops['delta']:+.2f}" in text
    assert "tree skipped: needs trees" in text


def test_numbers_depend_on_the_seed_and_not_on_threads_or_the_cache(path, tmp_path, monkeypatch):
    monkeypatch.setattr("rerank.tuning.tuner._FEWEST_FOR_THREADS", 0)

    def run(*options):
        return numbers(
            cli("bakeoff", path, "-f", "length", "-f", "model1", "--json", *options).json()
        )

    first = run("--jobs", 1)
    assert first == run("--jobs", 1) == run("--jobs", 4, "--work", tmp_path / "other")
    assert first != run("--seed", 1)


def test_test_references_decide_nothing(path, tmp_path):
    def decisions():
        results = run_bakeoff(path)
        weights = Reranker.load(results.combination.saved).weights
        return weights, results.combination.path, [(row.dev, row.cv) for row in results.rows]

    before = decisions()
    (tmp_path / "test.ref").write_text("oops oops oops oops bad\n" * 60)
    shutil.rmtree(tmp_path / "exp.work")
    assert decisions() == before


def test_a_second_try_recomputes_only_the_edited_plugin(path, write):
    plugin = write("mine.py", HEAD + "def mine(hyp):\n    return hyp.tokens.count('oops')\n")

    def computed():
        return cli("try", plugin, "model1", "-e", path, "--json").json()["computed"]

    assert {"lists dev", "model model1", "tuning baseline"} < set(computed())
    assert computed() == []
    plugin.write_text(plugin.read_text().replace("'oops'", "'bad'"))
    assert computed() == [
        "scores mine dev",
        "scores mine test",
        "tuning mine",
        "cross-validation mine",
    ]
    plugin.write_text(plugin.read_text() + "# Only a comment.\n")
    assert computed() == []
    plugin.write_text(plugin.read_text() + "UNUSED = 1\n")
    assert computed() == ["scores mine dev", "scores mine test"]


def test_changed_data_is_never_answered_from_the_cache(path, tmp_path):
    def computed_after_editing(name):
        file = tmp_path / name
        file.write_text(file.read_text().replace("w1 ", "w2 ").replace("W1 ", "W2 "))
        return set(try_features(path, ["model1"]).computed)

    try_features(path, ["model1"])
    assert {"model model1", "scores model1 test"} <= computed_after_editing("train.ref")
    assert "scores model1 test" in computed_after_editing("test.src")
    assert {"lists dev", "scores model1 dev", "tuning baseline"} <= computed_after_editing(
        "dev.nbest"
    )
    assert computed_after_editing("test.ref") == {"statistics test", "oracle test", "power"}


def test_remembered_choices_and_tests_are_those_of_an_empty_cache(path, tmp_path, monkeypatch):
    def tried(*options):
        return numbers(cli("try", "model1", "-e", path, "--json", *options).json())

    first = tried()
    with monkeypatch.context() as patched:
        patched.setattr("rerank.metrics.significance._resampled_scores", None)
        patched.setattr(Examples, "slopes", None)
        assert tried() == first
    for name in ("test.src", "test.ref", "test.nbest", "dev.nbest"):
        file = tmp_path / name
        file.write_text(file.read_text().replace("w1 ", "w2 ").replace("W1 ", "W2 "))
        assert tried() == tried("--work", tmp_path / f"{name}.work")
    assert tried("--seed", 1) == tried("--seed", 1, "--work", tmp_path / "seed.work")


@pytest.mark.parametrize(("options", "children"), [([], 0), (["--time-limit", 60], 1)])
def test_a_light_built_in_feature_gets_a_process_only_for_a_limit(
    path, monkeypatch, options, children
):
    started, start = [], scoring.Isolated
    monkeypatch.setattr(scoring, "Isolated", lambda *given: started.append(1) or start(*given))
    cli("try", "length", "-e", path, "--json", *options).json()
    assert len(started) == children


def test_try_with_a_failing_plugin_is_an_error(path, tmp_path):
    assert "crash.py:6" in cli("try", tmp_path / "plugins/crash.py", "-e", path).error()
    assert "syntax.py:5" in cli("try", tmp_path / "plugins/syntax.py", "-e", path).error()


def test_of_twenty_noise_features_at_most_one_is_significant(path):
    def noise(number):
        return feature(
            lambda hyp: zlib.crc32(f"{hyp.text * 2}{number}".encode()) % 997, name=f"n{number}"
        )

    results = try_features(path, map(noise, range(20)))
    assert len({row.test for row in results.rows}) > 10
    assert sum(row.significant for row in results.rows) <= 1


def test_the_papers_settings(tmp_path):
    path = write_experiment(tmp_path)
    papers = 'seeds = 1\nrestarts = 20\naverage = 4\naverage_of = "scores"'
    path.write_text(path.read_text().replace("resamples = 6\nrestarts = 3", papers))
    results = try_features(path, ["model1:floor=1e-40,direction=f-given-e"])
    assert results.runs == 4
    assert results.rows[0].delta > 3


def test_without_training_text_or_source_features_are_skipped(tmp_path):
    path = write_experiment(tmp_path)
    lines = path.read_text().splitlines()[3:]
    path.write_text("\n".join(line for line in lines if not line.startswith("source")))
    peek = feature(lambda hyp: len(hyp.source.text), name="peek")
    results = run_bakeoff(path, ["ngram-lm", "length", peek])
    assert [row.reason for row in results.rows] == [
        "needs training text",
        *["needs the source text"] * 2,
    ]
    assert (results.combination.features, results.combination.delta, results.combination.p) == (
        [],
        0,
        1,
    )


def test_two_plugins_cannot_share_a_name(path, write):
    twin = write("twin.py", HEAD + "def oops(hyp):\n    return 1\n")
    original = path.parent / "plugins/oops.py"
    rows = try_features(path, [original, original, twin]).rows
    assert [row.status for row in rows] == ["ok", "failed"]
    assert "the name 'oops' is taken" in rows[1].reason


@pytest.mark.parametrize(
    "state", ["pass", "self.unstorable = lambda: 0", "Unseen.counts = vars(self).pop('counts')"]
)
def test_the_saved_combination_stands_alone(tmp_path, write, state):
    write(
        "lab/neighbour.py",
        "def unseen(counts, tokens):\n    return sum(not counts[t] for t in tokens)\n",
    )
    write("lab/unseen.py", LEARNER.format(state))
    path = write_experiment(tmp_path / "lab", '[bakeoff]\nfeatures = ["unseen.py"]\n')
    combination = run_bakeoff(path).combination
    assert combination.features == ["unseen"]
    for name in ("test.nbest", "test.src", "test.ref", "exp.work/combination"):
        shutil.move(tmp_path / "lab" / name, tmp_path)
    shutil.rmtree(tmp_path / "lab")
    run = cli("apply", tmp_path / "test.nbest", "-w", tmp_path / "combination")
    references = read_references([tmp_path / "test.ref"])
    assert Bleu().score_texts(run.out.splitlines(), references) == combination.saved_scores.test


def test_a_combination_with_built_in_and_live_features(path, tmp_path):
    saved = run_bakeoff(path, ["model1:iterations=2"]).combination.saved
    assert (
        "needs the source text; give it with --source"
        in cli("apply", tmp_path / "test.nbest", "-w", saved).error()
    )
    assert (
        cli("apply", tmp_path / "test.nbest", "-w", saved, "-s", tmp_path / "test.src").out.count(
            "\n"
        )
        == 60
    )

    live = feature(lambda hyp: hyp.tokens.count("oops"), name="live")
    combination = run_bakeoff(path, [live]).combination
    lists = read_lists(tmp_path / "dev.nbest").with_source(
        Sentences.from_lines(read_lines(tmp_path / "dev.src"))
    )
    texts = Reranker.load(saved, [live]).rerank(lists)
    assert Reranker.load(saved).predict(lists) == texts
    assert (
        Bleu().score_texts(texts, read_references([tmp_path / "dev.ref"]))
        == combination.saved_scores.dev
    )


def test_greedy_selection_takes_the_best_gain_first_and_stops():
    covers = {"a": {1, 2}, "b": {1, 2, 3}, "c": {4}, "d": set()}

    def judge(chosen):
        return len(set().union(*(covers[name] for name in chosen)))

    assert select_greedily(list(covers), judge, 0) == [("b", 3), ("c", 4)]
    assert select_greedily(list(covers), judge, 1) == [("b", 3)]


READER = """
from dataclasses import dataclass
from pathlib import Path
from rerank import Feature, feature

WORD = (Path(__file__).parent / "word.txt").read_text()

@feature
def by_name(hyp):
    return hyp.tokens.count(WORD)

@dataclass
class BySetting(Feature):
    folders: tuple[Path, ...] = (Path("lab"),)

    def score(self, lists):
        word = (self.folders[0] / "word.txt").read_text()
        return [tokens.count(word) for tokens in lists.hypotheses]
"""


def test_data_files_that_a_plugin_names_are_tracked_and_saved(tmp_path, write):
    path = write_experiment(tmp_path, '[bakeoff]\nfeatures = ["lab/reader.py"]\n')
    write("lab/reader.py", READER)
    write("lab/word.txt", "nothing")
    assert [row.delta for row in run_bakeoff(path).rows] == [0, 0]
    write("lab/word.txt", "oops")
    results = run_bakeoff(path)
    assert [row.significant for row in results.rows] == [True, True]
    (copy,) = (tmp_path / "exp.work/combination").rglob("word.txt")
    assert copy.read_text() == "oops"
    assert cli("apply", tmp_path / "dev.nbest", "-w", results.combination.saved).code == 0


def test_splits_with_different_features_are_refused(path, tmp_path):
    file = tmp_path / "test.nbest"
    file.write_text(file.read_text().replace("Noise", "Other"))
    assert "needs the column Noise" in cli("try", "length", "-e", path).error()
    file.write_text(file.read_text().replace("Good", "Third"))
    assert "must come from one system" in cli("try", "length", "-e", path).error()


def test_a_long_list_is_judged_by_its_first_few_choices_and_a_short_one_by_its_first():
    offsets = np.array([0, 3, 53, 1053])
    scores = np.random.default_rng(0).permutation(1053).astype(float)
    lists = NBestLists.from_texts([["a"] * size for size in np.diff(offsets)])
    found = blended(Examples(lists, None, None, scores[:, None]), scores)[:, 0]
    for sentence, depth in enumerate([1, 2, 8]):
        best = np.sort(scores[offsets[sentence] : offsets[sentence + 1]])[::-1][:depth].tolist()
        expected = np.average(best + best[-1:] * (8 - depth), weights=0.7 ** np.arange(8))
        assert found[sentence] == pytest.approx(expected)


def test_the_other_rows_are_shown_before_a_slow_feature_is_trained(tmp_path, monkeypatch):
    def fit(*_):
        print("training starts")
        raise ValueError("and ends")

    monkeypatch.setattr("rerank.features.neural_joint.NeuralJoint.fit", fit)
    path = write_experiment(tmp_path, "[bakeoff]\nrepeats = 1\nfolds = 2\n")
    run = cli("bakeoff", path, "-f", "neural-joint", "-f", "length", "-f", "model1", "--json")
    slow, *others = run.json()["rows"]
    assert (slow["feature"], slow["status"]) == ("neural-joint", "failed")
    for row in others:
        line = "{feature}: BLEU on test {test:.2f}, delta {delta:+z.2f} ".format(**row)
        assert run.err.count(line) == run.err.split("training starts")[0].count(line) == 1
    assert "training starts" in run.err
    assert "delta" not in cli("bakeoff", path, "-f", "length", "-f", "model1", "--json").err
