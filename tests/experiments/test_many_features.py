"""Plugins that run apart, grids, ablation and correlation."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from rerank import Feature, feature, read_lists
from rerank.experiments import (
    Reranker,
    ablate_features,
    correlate_features,
    run_bakeoff,
    try_features,
)
from support import cli, numbers, plugin_text, write_experiment

OOPS = "hyp.tokens.count('oops')"
IMPORTS = "import ctypes, faulthandler, os, time\nfaulthandler.disable()"
HOSTILE = {
    "hangs": ("time.sleep(600)", IMPORTS, "hangs was stopped at its time limit of 4 s"),
    "crashes": ("ctypes.string_at(0)", IMPORTS, "crashed its process: Segmentation fault"),
    "exits": ("os._exit(0)", IMPORTS, "ended its process with status 0"),
    "swells": ("HELD.append(b'x' * 2**22) or 0", "HELD = []", "memory limit of 0.3 GB"),
    "loads_for_ever": ("0", "while True: pass", "cannot load it: it was stopped at its time"),
    "loads_and_dies": ("0", f"{IMPORTS}\nos.abort()", "cannot load it: it crashed its process"),
}
COUNTER = """
from dataclasses import dataclass
from rerank import Feature

@dataclass
class Count(Feature):
    word: str = "bad"
    cap: int = 9

    def score(self, lists):
        return [min(tokens.count(self.word), self.cap) for tokens in lists.hypotheses]
"""


@pytest.fixture
def path(tmp_path):
    return write_experiment(tmp_path, "[bakeoff]\nrepeats = 1\nfolds = 2\n")


@pytest.mark.slow
def test_a_plugin_that_hangs_crashes_or_swells_costs_only_its_row(path, write, tmp_path):
    for name, (value, before, _) in HOSTILE.items():
        write(f"plugins/{name}.py", plugin_text(name, value, before))
    meddling = "import numpy, os\nnumpy.zeros = None\nos.chdir('/')"
    write("plugins/meddles.py", plugin_text("meddles", "0", meddling))
    good = write("plugins/oops.py", plugin_text("oops", OOPS))
    alone = cli(
        "bakeoff", path, "-f", good, "--json", "--no-isolate", "--work", tmp_path / "w"
    ).json()
    limits = ["--time-limit", 4, "--memory-limit", 0.3]
    results = cli("bakeoff", path, "-f", tmp_path / "plugins", *limits, "--json").json()
    rows = {row["feature"]: row for row in results["rows"]}
    for name, (_, _, cause) in HOSTILE.items():
        assert rows[name]["status"] == "failed"
        assert f"{name}.py" in rows[name]["reason"]
        assert cause in rows[name]["reason"]
    (own,) = numbers(alone["rows"])
    assert numbers(rows["oops"]) == own | {"p": pytest.approx(len(rows) * own["p"])}
    assert numbers(results["combination"]) == numbers(alone["combination"])
    assert "status 0" in cli("try", tmp_path / "plugins/exits.py", "-e", path).error()
    assert "must be above 0" in cli("try", "length", "-e", path, "--time-limit", "nan").error()


def test_a_plugin_that_moves_or_breaks_its_process_spoils_nothing(path, write, monkeypatch):
    monkeypatch.chdir(path.parent)
    write("plugins/moves.py", plugin_text("moves", OOPS, "import os\nos.chdir(__file__[:-8])"))
    write("plugins/saving.py", plugin_text("saving", "0", "import json\njson.dumps = 0"))
    write("plugins/loading.py", plugin_text("loading", "0", "import ast\nast.walk = None"))
    assert [row.status for row in try_features("exp.toml", ["plugins"]).rows] == [
        "failed",
        "ok",
        "failed",
    ]
    assert try_features("exp.toml", ["plugins/moves.py"]).computed == []


def test_a_live_feature_runs_apart_too(path):
    dying = feature(lambda hyp: os._exit(9), name="dying")
    assert [row.status for row in try_features(path, [dying, "length"]).rows] == ["failed", "ok"]


def test_the_traceback_of_a_plugin_can_be_had(path, write, monkeypatch):
    import traceback

    monkeypatch.setenv("RERANK_TRACEBACK", "1")
    for plugin in (plugin_text("a", "1 / 0"), plugin_text("a", "0", "1 / 0")):
        with pytest.raises(ValueError, match="ZeroDivisionError") as caught:
            cli("try", write("a.py", plugin), "-e", path)
        assert 'a.py", line ' in "".join(traceback.format_exception(caught.value))


def test_a_plugin_that_is_edited_during_a_bakeoff_runs_as_it_was(path, write, tmp_path):
    later = write("plugins/b.py", plugin_text("b", OOPS))
    editing = (
        f"open(os.path.dirname(__file__) + '/b' + '.py', 'w').write({plugin_text('b', '0')!r})"
    )
    write("plugins/a.py", plugin_text("a", editing, "import os"))
    combination = run_bakeoff(path, [tmp_path / "plugins"], jobs=1).combination
    assert (combination.features, OOPS in later.read_text()) == (["b"], False)
    assert OOPS in Reranker.load(combination.saved).features[0][0].file.read_text()
    assert try_features(path, [later]).rows[0].delta == 0


LEARNT = {}


def test_a_live_model_that_is_kept_in_a_global_is_not_taken_from_the_cache(path, tmp_path):
    class Global(Feature):
        def fit(self, train):
            LEARNT["word"] = "oops"

        def score(self, lists):
            return [tokens.count(LEARNT.get("word")) for tokens in lists.hypotheses]

    before = try_features(path, [Global]).rows[0].delta
    cli("cache", "prune", path, "--all", "--step", "scores")
    assert try_features(path, [Global]).rows[0].delta == before > 1


def test_a_grid_gives_a_row_for_each_point(path, write):
    plugin = write("count.py", COUNTER)
    grid = ["--grid", "word=oops,w3", "--grid", "cap=1,9"]
    rows = cli("try", plugin, "length", *grid, "-e", path, "--json").json()["rows"]
    names = [f"count:word={word},cap={cap}" for word in ("oops", "w3") for cap in (1, 9)]
    assert [row["feature"] for row in rows] == [*names, "length"]
    assert rows[1]["delta"] == try_features(path, [f"{plugin}:word=oops,cap=9"]).rows[0].delta
    assert rows[1]["p"] == pytest.approx(5 * rows[1]["p_uncorrected"])

    listed = 'features = [{ use = "count.py", cap = 1, grid = { word = ["w3", "oops"] } }]\n'
    path.write_text(path.read_text() + listed)
    assert run_bakeoff(path).combination.features[0] == "count:cap=1,word=oops"
    path.write_text(path.read_text().replace('["w3", "oops"]', '"w3"'))
    assert "exp.toml:21: a grid gives each setting a list" in cli("bakeoff", path).error()
    for option, cause in [
        ("wrd=a", "no setting of count"),
        ("cap=x", "cannot be 'x'"),
        ("cap", "order=3,4"),
    ]:
        assert cause in cli("try", plugin, "--grid", option, "-e", path).error()


def test_a_grid_over_a_live_object_keeps_its_other_settings(path):
    @dataclass
    class Count(Feature):
        word: str
        cap: int = 9

        def score(self, lists):
            return [min(tokens.count(self.word), self.cap) for tokens in lists.hypotheses]

    none, some = try_features(path, [Count("oops")], grid={"cap": [0, 9]}).rows
    assert (none.delta, some.significant) == (0, True)


def test_ablation_finds_what_only_one_feature_knows(path):
    twins = [feature(lambda hyp: hyp.tokens.count("oops"), name=name) for name in "ab"]
    noise = feature(lambda hyp: hyp.rank % 2, name="noise")
    assert not any(row.significant for row in ablate_features(path, [*twins, noise]).rows)
    found = ablate_features(path, [twins[0], noise])
    assert [row.significant for row in found.rows] == [True, False]
    assert found.rows[0].test == try_features(path, [noise]).rows[0].test
    assert found.rows[0].delta == pytest.approx(found.rows[0].test - found.full.test)
    assert list(found.to_frame().index) == [
        "all features",
        "without a",
        "without noise",
        "baseline",
        "1-best",
    ]
    assert "without length" in cli("ablate", path, "-f", "length").out


def test_correlations_are_those_of_pandas_within_lists(path):
    oops = feature(lambda hyp: hyp.tokens.count("oops") + 100 * len(hyp.source.text), name="oops")
    constant = feature(lambda hyp: 0.1 * len(hyp.source.text), name="constant")
    found = correlate_features(path, [oops, constant]).to_frame()
    lists = read_lists(path.parent / "dev.nbest")
    frame = pd.DataFrame(lists.features, columns=lists.names)
    frame["+oops"] = [tokens.count("oops") for tokens in lists.hypotheses]
    expected = (frame - frame.groupby(lists.sentence_numbers()).transform("mean")).corr()
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, atol=1e-9)
    assert found["+constant"].isna().all()
    assert found.loc["BLEU", "+oops"] < -0.4 < 0.4 < found.loc["BLEU", "Good"]
    assert "(constant)" in cli("correlate", path, "-f", "length").out
    assert None in cli("correlate", path, "-f", "length", "--json").json()["matrix"][0]
