"""A saved reranker is complete, and says what it runs."""

import json
import shutil
import subprocess
import sys

import pytest

from rerank import Reranker, RerankError, write_lists
from rerank.experiments import run_bakeoff
from support import candidates, cli, noisy_lists, plugin_text, write_experiment

LISTS, REFERENCES = noisy_lists(0)
TEXTS = candidates(LISTS)

GLOSSARY = """
from dataclasses import dataclass
from pathlib import Path
from rerank import Feature

@dataclass
class Banned(Feature):
    words: Path

    def score(self, lists):
        banned = set(self.words.read_text().split())
        return [sum(word in banned for word in tokens) for tokens in lists.hypotheses]
"""

SCRIPT = """
import os, re, sys
from rerank import Reranker

PATTERN, TOKEN = re.compile("oops|bad"), os.environ["API_TOKEN"]

def count(text):
    return len(PATTERN.findall(text))

def faults(hyp):
    return count(hyp.text)

Reranker([faults]).fit([["a b c oops e", "a b c d e"]] * 4, ["a b c d e"] * 4).save(sys.argv[1])
"""

TREES = """
from sklearn.ensemble import ExtraTreesRegressor
from rerank import Model, Ranker

class Predictions(Model):
    def __init__(self, regressor, names):
        self.regressor, self.names = regressor, names

    def score(self, table):
        return self.regressor.predict(table.matrix(self.names))

class Forest(Ranker):
    def fit(self, problem, seed):
        forest = ExtraTreesRegressor(5, min_samples_leaf=5, random_state=seed)
        return Predictions(forest.fit(problem.matrix(), problem.gains()), problem.names)
"""


def moved(folder, tmp_path):
    """As on another machine, which has nothing but the folder."""
    copy = shutil.copytree(folder, tmp_path / "elsewhere" / "reranker")
    shutil.rmtree(tmp_path / "home")
    return copy


def test_the_folder_holds_a_file_that_a_setting_names(write, tmp_path):
    plugin, words = write("home/banned.py", GLOSSARY), write("home/words.txt", "oops bad")
    reranker = Reranker([f"{plugin}:words={words}"]).fit(LISTS, REFERENCES)
    expected = reranker.predict(LISTS)
    reranker.save(tmp_path / "home/saved")
    copy = moved(tmp_path / "home/saved", tmp_path)
    assert Reranker.load(copy).predict(LISTS) == expected

    next(copy.rglob("words.txt")).unlink()
    with pytest.raises(RerankError, match=r"lacks .*words\.txt"):
        Reranker.load(copy)


def test_a_file_too_large_to_copy_must_be_there_on_loading(write, tmp_path, monkeypatch):
    monkeypatch.setattr("rerank.reranking.saving.LARGEST_FILE", 3)
    plugin, words = write("home/banned.py", GLOSSARY), write("home/words.txt", "oops bad")
    Reranker([f"{plugin}:words={words}"]).fit(LISTS, REFERENCES).save(tmp_path / "home/saved")
    copy = moved(tmp_path / "home/saved", tmp_path)
    with pytest.raises(RerankError, match="--set banned:words=PATH"):
        Reranker.load(copy)
    found = Reranker.load(copy, settings=[f"banned:words={write('new.txt', 'oops bad')}"])
    assert len(found.predict(LISTS)) == len(LISTS)


def test_a_function_of_a_script_is_saved_without_the_rest_of_it(write, tmp_path):
    command = [sys.executable, write("home/train.py", SCRIPT), tmp_path / "home/saved"]
    subprocess.run(command, check=True, env={"API_TOKEN": "sk-very-secret"})
    copy = moved(tmp_path / "home/saved", tmp_path)
    assert Reranker.load(copy).select(["x bad bad bad", "x y"]).text == "x y"
    (code,) = [path.read_text() for path in copy.rglob("*.py")]
    assert "secret" not in code
    assert "Reranker" not in code


FIRST_CALL = """
import logging, sys
from rerank import Reranker
from rerank.runtime.kernels import Kernel

def started():
    ours = [vars(module) for name, module in sys.modules.items() if name.startswith("rerank")]
    kernels = [k for names in ours for k in names.values() if isinstance(k, Kernel) and k._made]
    return len(ours), len(kernels), "lightgbm" in sys.modules

logging.basicConfig(stream=sys.stdout)
reranker = Reranker.load("saved")
before = started()
print("loaded")
reranker.select(["w1 w2", "w1 new", "w1 w2"], source="w1 new")
assert started() == before
"""


def test_loading_starts_what_a_first_call_needs_but_not_the_users_code(write, tmp_path):
    own = write("own.py", plugin_text("own", "print('ran') or len(hyp.tokens)"))
    features, (gold,) = ["consensus", "model1", "ngram-lm", "unaligned", own], REFERENCES.streams
    reranker = Reranker(features, ranker="trees", selection="all", resamples=0)
    reranker.fit(TEXTS, REFERENCES, source=gold, train=(gold, gold)).save(tmp_path / "saved")
    out = subprocess.check_output([sys.executable, "-c", FIRST_CALL], cwd=tmp_path, text=True)
    assert out.split()[:2] == ["loaded", "ran"]


def test_a_loaded_reranker_can_be_saved_over_itself(write, tmp_path):
    plugin = write("oops.py", plugin_text("oops", "hyp.tokens.count('oops')"))
    first = Reranker([plugin]).fit(LISTS, REFERENCES)
    first.save(tmp_path / "saved")
    (loaded := Reranker.load(tmp_path / "saved")).save(tmp_path / "saved")
    assert loaded.predict(LISTS) == Reranker.load(tmp_path / "saved").predict(LISTS)
    assert loaded.weights == first.weights


def test_inspect_lists_what_apply_announces_and_runs(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mark = f"import os; os.makedirs({str(tmp_path / 'ran')!r}, exist_ok=True)"
    plugin = write("oops.py", plugin_text("oops", "hyp.tokens.count('oops')", mark))
    command = "awk '{print NF}'"
    Reranker([plugin, {"use": "external", "command": command}]).fit(LISTS, REFERENCES).save("saved")
    (tmp_path / "ran").rmdir()

    listed = cli("inspect", "saved", "--json").json()
    assert (listed["commands"], len(listed["files"])) == ([command], 1)
    assert not (tmp_path / "ran").exists()

    write_lists(LISTS, "new.nbest", "cdec")
    run = cli("apply", "new.nbest", "-w", "saved")
    assert (run.code, (tmp_path / "ran").exists()) == (0, True)
    assert f"plugin file {listed['files'][0]}" in run.err
    assert f"command: {command}" in run.err


@pytest.mark.parametrize("as_file", [False, True])
def test_an_outside_ranker_runs_through_a_bakeoff(write, tmp_path, as_file):
    path = write_experiment(tmp_path / "home")
    plugin = write("home/oops.py", plugin_text("oops", "hyp.tokens.count('oops')"))
    ranker = write("home/my_forest.py", TREES)
    if not as_file:
        sys.path.insert(0, str(ranker.parent))
        ranker = __import__("my_forest").Forest()
        sys.path.pop(0)
    results = run_bakeoff(path, [plugin, "length"], ranker=ranker)
    row = next(row for row in results.rows if row.feature == "oops")
    assert row.delta > 5
    assert row.significant
    assert (results.combination.features[0], results.reranker.weights) == ("oops", None)

    expected = results.reranker.predict(LISTS)
    copy = moved(results.combination.saved, tmp_path)
    sys.modules.pop("my_forest", None)
    write_lists(LISTS, tmp_path / "new.nbest", "cdec")
    assert cli("apply", tmp_path / "new.nbest", "-w", copy).out.splitlines() == expected


@pytest.mark.parametrize(
    ("imports", "name"),
    [
        ("from rerank.ngram import train_ngram_model", "train_ngram_model"),
        ("import rerank.ngram", "rerank.ngram.train_ngram_model"),
        ("from rerank import ngram as old", "old.train_ngram_model"),
    ],
)
def test_a_first_release_copy_of_a_plugin_is_migrated_on_loading(write, tmp_path, imports, name):
    code = plugin_text("words", f"len(hyp.tokens) * callable({name})", imports)
    stored = write("old/parts-0/1/words.py", code)
    entry = {"name": "words", "file": "parts-0/1/words.py", "model": None, "live": False}
    index = {"format": "rerank-reranker", "version": 1, "weights": {"+words": 1.0}}
    index["features"] = [entry | {"settings": {}, "folder": "."}]
    write("old/reranker.json", json.dumps(index))
    assert Reranker.load(tmp_path / "old").select(["a", "a b"]).text == "a b"
    assert stored.read_text() == code
    assert "rerank.ngram" not in sys.modules
