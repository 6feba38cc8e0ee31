import json
import random
import textwrap
from collections import Counter
from dataclasses import dataclass
from importlib.metadata import EntryPoint

import numpy as np
import pytest

from rerank import Feature, PluginError, RerankError, check_feature, feature
from rerank.plugins import registry, scoring
from rerank.plugins.check import sample_lists
from support import cli

CLASS = """
from dataclasses import dataclass
from pathlib import Path
from rerank import Feature, feature

@dataclass
class WordCount(Feature):
    scale: float = 1.0
    words: Path | None = None

    def score(self, lists):
        return self.scale * lists.hypotheses.lengths

@feature
def rank(hyp):
    return hyp.rank
"""


def function_file(write, body, name="plugin.py"):
    head = "from rerank import feature\n\n@feature\ndef mine(hyp):\n"
    return write(name, head + textwrap.indent(body, "    ") + "\n")


def test_a_function_sees_the_hypothesis():
    seen = []

    @feature(needs=["alignments", "derivations"])
    def look(hyp):
        seen.append(hyp)
        return len(hyp.tokens) > 3

    assert check_feature(look)["look"][""].tolist() == [1, 0, 0, 0, 1, 1, 0, 0, 0]
    hyp = seen[1]
    assert (hyp.text, hyp.tokens, hyp.rank) == ("the boat small", ["the", "boat", "small"], 1)
    assert (hyp.source.text, hyp.source.tokens[1]) == ("das boot ist klein .", "boot")
    assert (hyp.features, hyp.alignment) == ({"Model": -1}, [(0, 0), (1, 1), (2, 2)])
    assert (hyp.derivation.source_span, hyp.derivation.target_span) == ((0, 5), (0, 3))
    assert look(hyp) is False


def test_a_key_that_a_dict_lacks_is_zero_in_every_batch():
    columns = check_feature(feature(lambda hyp: Counter(hyp.tokens), name="bag"))["bag"]
    assert columns["zebra"].tolist() == [0, 0, 0, 0, 1, 0, 1, 0, 0]


def test_per_string_scores_a_repeat_once():
    calls = []
    (plugin,) = registry.load(
        feature(lambda hyp: calls.append(1) or len(hyp.text), per_string=True)
    )
    lists = sample_lists()
    column = scoring.score(plugin, plugin.create(), lists)[""]
    assert column.tolist() == list(map(len, lists.hypotheses.lines()))
    assert len(calls) == len(column) - 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "x = 1\nreturn x / len(hyp.tokens)",
            r":6: mine failed on sentence 0, hypothesis 2 \(''\): ZeroDiv",
        ),
        (
            "return float('nan') if 'zebra' in hyp.tokens else 0",
            ":3: mine returned NaN on sentence 1, hypothesis 0",
        ),
        ("return {'a': 1, 'b': float('-inf')}", "mine returned -inf for 'b' on sentence 0"),
        ("pass", "it returned the NoneType None, not a number"),
        ("return '1.5'", "it returned the str '1.5', not a number"),
        (
            "return {'a': 1} if hyp.rank == 0 else 2",
            "hypothesis 1 .*it returned the int 2, not a dict",
        ),
        ("raise SystemExit(3)", ":5: .*SystemExit: 3"),
        ("return len(hyp.alignment)", r'needs=\["alignments"\]'),
        ("return hyp.references", "no attribute 'references'"),
        ("return 10 ** 400", "OverflowError"),
        ("return 1e308", "returned 1e.308 on sentence 0"),
        ("return (", ":5: cannot load it: SyntaxError"),
        ("return {str(n): 1 for n in range(999)}", "more than 200 columns"),
    ],
)
def test_a_faulty_function_is_named_with_its_place(write, body, message):
    with pytest.raises(PluginError, match=f"plugin.py.*{message}"):
        check_feature(function_file(write, body))


@dataclass
class Short(Feature):
    def score(self, lists):
        return np.zeros(len(lists))


@dataclass
class BatchMean(Feature):
    def score(self, lists):
        return lists.hypotheses.lengths - lists.hypotheses.lengths.mean()


@dataclass
class BadFit(Feature):
    def fit(self, train):
        raise KeyError("vocabulary")

    def score(self, lists):
        return lists.ranks()


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (Short, r"shape \(4,\).*not one number for each of the batch's 9 hypotheses"),
        (BatchMean(), "depending on the rest of its batch"),
        (BadFit, r"test_plugins.py:\d+: bad-fit failed in fit: KeyError: 'vocabulary'"),
        (feature(lambda hyp: random.random()), "other scores when run again"),
        (feature(lambda hyp: hyp.rank, per_string=True), "marked per_string"),
        (feature(lambda hyp: 0, needs=["alignment"]), "did you mean 'alignments'"),
    ],
)
def test_check_feature_catches_a_broken_contract(faulty, message):
    with pytest.raises(PluginError, match=message):
        check_feature(faulty)


def test_files_folders_names_and_settings(write, tmp_path):
    write("plugins/two.py", CLASS)
    write("plugins/_private.py", "raise RuntimeError")
    function_file(write, "return 1", "plugins/one.py")

    def labels(spec):
        return [plugin.label for plugin in registry.resolve(spec, tmp_path)]

    assert labels("plugins") == ["mine", "word-count", "rank"]
    assert labels("plugins/two.py:rank") == ["rank"]
    assert (
        labels({"use": "ngram-lm", "order": 4})
        == labels("ngram-lm:order=4")
        == ["ngram-lm:order=4"]
    )
    (plugin,) = registry.resolve("plugins/two.py:word-count,scale=2,words=w.txt", tmp_path)
    assert (plugin.create().scale, plugin.create().words) == (2.0, tmp_path / "w.txt")
    write("w.txt", "a")
    before = plugin.key()
    write("w.txt", "b")
    assert plugin.key() != before


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("modell", "unknown feature 'modell'; did you mean 'model1'"),
        ("ngram-lm:ordr=3", "unknown setting 'ordr'; did you mean 'order'"),
        ("ngram-lm:order=three", "order cannot be 'three'"),
        ("model1:direction=up", "direction cannot be 'up'"),
        ("absent.py", "absent.py: cannot read it"),
        ("length:k=1", "has no setting 'k'; it has none"),
        ("empty.py", "no feature is defined here"),
    ],
)
def test_bad_specs(write, tmp_path, spec, message):
    write("empty.py", "x = 1\n")
    with pytest.raises(RerankError, match=message):
        registry.resolve(spec, tmp_path)


def test_a_plugin_imports_its_own_neighbours_as_they_now_are(write, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", False)

    def value(folder, number):
        write(f"{folder}/features.py", f"VALUE = {number}\n")
        path = function_file(write, "import features\nreturn features.VALUE", f"{folder}/plugin.py")
        return check_feature(path)["mine"][""][0]

    assert [value("one", 1), value("two", 2), value("two", 3), value("one", 4)] == [1, 2, 3, 4]


def test_entry_points(write, tmp_path, monkeypatch, caplog):
    write("their_features.py", CLASS)
    write("their_clash.py", CLASS)
    monkeypatch.syspath_prepend(tmp_path)

    def install(*values):
        points = [EntryPoint("x", value, registry.ENTRY_POINT) for value in values]
        monkeypatch.setattr(registry, "entry_points", lambda group: points)

    install("their_features", "their_features:rank", "not_installed")
    assert list(registry.installed()) == ["rank", "word-count"]
    assert "cannot load the features in not_installed" in caplog.text
    install("their_features", "their_clash")
    with pytest.raises(RerankError, match="two features are named 'word-count'"):
        registry.installed()


def test_a_plugin_can_spoil_neither_the_lists_nor_stdout(write, capfd):
    @dataclass
    class Vandal(Feature):
        def score(self, lists):
            lists.hypotheses.words[0] = "spoilt"

    with pytest.raises(PluginError, match="does not support item assignment"):
        check_feature(Vandal)
    body = (
        "import os\nos.write(1, b'noise')\nhyp.source.tokens.clear()\nreturn len(hyp.source.tokens)"
    )
    assert check_feature(function_file(write, body))["mine"][""].tolist()[:2] == [5, 5]
    assert capfd.readouterr().out.startswith("noise")  # A program's stdout is its own.
    lists = write("l.jsonl", '{"id": 0, "source": "a", "hypothesis": "b"}\n')
    done = cli("score", lists, "-f", function_file(write, body), "-o", "-")
    assert (json.loads(done.out)["mine"], capfd.readouterr().out) == (1, "")


def test_no_feature_of_a_file_is_dropped_in_silence(write):
    twins = "from rerank import feature\na, b = (feature(lambda hyp: n) for n in (1, 2))\n"
    with pytest.raises(PluginError, match="two features are named"):
        check_feature(write("twins.py", twins))
    with pytest.raises(PluginError, match=r"typo.py: word-count failed.*abstract method.*score"):
        check_feature(write("typo.py", CLASS.replace("def score", "def scores")))


def test_a_zero_dimensional_array_is_a_number():
    columns = check_feature(feature(lambda hyp: np.where(hyp.rank == 1, 2.0, 0.0), name="f"))
    assert columns["f"][""].tolist()[:3] == [0, 2, 0]


def test_a_class_that_forgets_a_need_is_told_so():
    class Forgetful(Feature):
        def score(self, lists):
            return lists.syntax.tags.lengths

    with pytest.raises(PluginError, match="None unless `needs` has them"):
        check_feature(Forgetful)
