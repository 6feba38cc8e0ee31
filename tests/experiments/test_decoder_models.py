"""Dependency decoders, features in the search, further columns and recipes, end to end."""

import shutil

import numpy as np
import pytest
from sacrebleu.metrics import TER

from rerank import References, read_lists, tune, write_lists
from rerank.experiments import Experiment
from rerank.experiments.demo.corpus import write_corpus
from rerank.experiments.recipes import he2008
from rerank.experiments.recipes.runs import TuningRuns
from rerank.experiments.recipes.systems import Paper, Systems, Variant
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics.ter import Ter
from rerank.models.syntax import read_treebank
from rerank.runtime.files import read_lines
from rerank.tuning import Powell
from support import cli, noisy_lists, write_experiment

EXPERIMENT = """
[train]
source = "train.de"
target = "train.en"
[dev]
source = "dev.de"
references = ["dev.en.0", "dev.en.1"]
[test]
source = "test.de"
references = ["test.en.0", "test.en.1"]
[tuning]
seeds = 1
restarts = 2
[syntax]
source_treebank = "train.de.conllu"
target_treebank = "train.en.conllu"
[decoder]
n = 20
rounds = 1
pop_limit = 30
"""
FEATURES = ["labels", "span-length", "context-lm", "rule-selection"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The tests share its cache."""
    folder = tmp_path_factory.mktemp("decoders")
    write_corpus(folder, train=200, dev=15, test=15)
    return folder


def experiment(folder, more="", text=EXPERIMENT):
    (folder / "exp.toml").write_text(text + more)
    return folder / "exp.toml"


@pytest.mark.parametrize("model", ["string-to-dependency", "dependency-to-dependency"])
def test_a_dependency_system_is_saved_whole_and_writes_trees(folder, tmp_path, model):
    path = experiment(folder, f"model = '{model}'\nfeatures = {FEATURES}")
    done = cli(
        "decode", path, "-o", tmp_path / "lists.npz", "--trees", tmp_path / "trees", "--json"
    ).json()
    assert {"DependencyLM", "LabelMismatches", "RuleSelection"} < set(done["weights"])
    assert ("SourceDependencyLM" in done["weights"]) == model.startswith("dependency")
    assert done["bleu"] > 10
    best = read_lists(tmp_path / "lists.npz").texts()
    assert read_treebank(tmp_path / "trees")[0].lines() == best
    system = shutil.move(done["system"], tmp_path / "system.npz")
    assert cli("translate", folder / "test.de", "--system", system).out.splitlines() == best


def test_the_search_and_a_plugin_share_one_trained_model(folder, tmp_path):
    path, work = experiment(folder, "features = ['context-lm']"), ("--work", tmp_path)
    computed = cli("try", "context-lm", "labels", "-e", path, *work, "--json").json()["computed"]
    assert computed.count("model context-lm") == 1
    assert computed.index("model context-lm") < computed.index("decoder-weights")
    assert "annotation dev target" not in computed


def test_other_systems_lists_get_induced_derivations_and_the_table_says_so(folder, tmp_path):
    text = EXPERIMENT
    for split in ("dev", "test"):
        cli(
            "decode",
            experiment(folder),
            "--split",
            split,
            "-o",
            tmp_path / split,
            "--format",
            "cdec",
        )
        text = text.replace(f"[{split}]", f"[{split}]\nnbest = '{tmp_path / split}'")
    names = [*FEATURES, "dependency-lm", "source-dependency-lm"]
    parsed = [f"{name}:trees=parsed" for name in names[-2:]]
    own = cli("try", *names, "-e", experiment(folder), "--json").json()["rows"]
    assert {(row["status"], row["induced"]) for row in own} == {("ok", False)}
    path = experiment(folder, text=text)
    rows = cli("try", *names, *parsed, "-e", path, "--json").json()["rows"]
    assert [(row["status"], row["induced"]) for row in rows] == [("ok", True)] * 6 + [
        ("ok", False)
    ] * 2
    assert "induced from word alignments: labels" in cli("try", "labels", "-e", path).out


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("features = ['model1']", "exp.toml:21: model1 scores whole hypotheses"),
        ("features = ['dependency-lm:trees=parsed']", "scores whole hypotheses"),
        ("features = ['label']", "exp.toml:21: unknown feature 'label'; did you mean 'labels'"),
        ("features = ['rule-selection:groups=POS']", "unknown group 'POS'"),
        ("features = ['span-length', 'span-length:tau=2']", "exp.toml:21: span-length can be in"),
        ("optimizer = 'newton'", "exp.toml:21: optimizer in [decoder]: unknown optimizer"),
        ("[bakeoff]\ncolumns = ['blue']", "exp.toml:22: columns in [bakeoff]: unknown metric"),
    ],
)
def test_mistakes(folder, more, message):
    assert message in cli("decode", experiment(folder, more)).error()


def test_a_feature_in_the_search_learns_under_the_decoders_limits(folder):
    more = "max_span = 12\nunaligned_edges = 2\nrounds = 0\n"
    more += "features = ['labels', 'span-length:max_span=8']"
    path = experiment(folder, more, EXPERIMENT.replace("rounds = 1", ""))
    texts = [model.text for model in Workspace(path).maker.baseline.system().rule_models]
    assert [(text.max_span, text.unaligned_edges) for text in texts] == [(12, 2), (8, 2)]


@pytest.mark.parametrize("name", ["shen2009", "he2008"])
def test_a_recipe_says_what_it_lacks_before_it_tunes_anything(folder, name):
    text = EXPERIMENT.replace('source_treebank = "train.de.conllu"', "")
    done = cli("recipe", name, experiment(folder, text=text))
    assert "for the source" in done.error()
    assert "System:" not in done.err


def test_a_dependency_model_needs_trees(folder, tmp_path):
    text = EXPERIMENT.replace('target_treebank = "train.en.conllu"', "")
    error = cli("decode", experiment(folder, "model = 'filtered'", text)).error()
    assert "exp.toml:21: the decoder needs trees for the target training text" in error
    assert "builds no trees" in cli("decode", experiment(folder), "--trees", tmp_path / "t").error()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "systems"),
    [
        ("shen2008", ["baseline", "filtered", "str-dep"]),
        ("shen2009", ["BASE", "SLM", "CLM", "LEN", "LBL", "LBL+LEN", "LBL+LEN+CLM"]),
        ("he2008", ["Baseline", "SLex", "PF", "SLex+PF", "SLex+PF+SLen", "SLex+PF+SLen+TF"]),
    ],
)
def test_recipes(folder, name, systems):
    tables = cli("recipe", name, experiment(folder), "--seeds", 2, "--json").json()["tables"]
    (scores, *_) = (
        table["rows"] for table in tables if "bleu" in next(iter(table["rows"].values()))
    )
    assert list(scores) == systems
    base = scores[systems[0]]
    for row in list(scores.values())[1:]:
        assert row["delta"] == pytest.approx(row["bleu"] - base["bleu"])
        assert 0 < row["ter"] < 100
    if name == "shen2008":
        counts = [row["rules"] for row in tables[0]["rows"].values()]
        assert counts[1] <= counts[2] < counts[0]
        assert scores["str-dep"]["paper's delta, bleu"] == 1.34
    if name == "shen2009":
        assert [t["rows"]["LBL+LEN+CLM"]["paper's delta, ar"] for t in tables] == [2.0, 1.37]
    if name == "he2008":
        assert all(
            row["LHS"] >= row["H-LHS"] >= row["AH-LHS"] > 0 for row in tables[1]["rows"].values()
        )
    assert "paper's delta" in cli("recipe", name, experiment(folder), "--seeds", 2).out
    last = scores[systems[-1]]
    assert last["verdict"] in ("reproduced", "ruled out", "unresolved")
    assert last["95% interval"][0] <= last["delta"] <= last["95% interval"][1]

    brief = cli("recipe", name, experiment(folder), "--seeds", 2, "--main-claim", "--json").json()
    assert {systems[0]: base, systems[-1]: last} in [table["rows"] for table in brief["tables"]]


def test_table_4_counts_the_rules_that_rule_selection_rewards(folder):
    systems = Systems(Experiment.load(experiment(folder)), 2, main_claim=True)
    *_, (name, row) = he2008.tables(systems)[1].rows.items()
    runs = systems.runs(Variant("hiero", (f"rule-selection:groups={name}",))).decoded()
    assert row["AH-LHS"] == round(np.mean([best.column("AmbiguousRules").sum() for best in runs]))


def test_each_pair_of_tuning_runs_divides_dev(folder, monkeypatch):
    workspace, seen = Workspace(experiment(folder, "seed = 7")), []
    gold = workspace.inputs.references("dev").streams[0]
    pairs = sorted(zip(workspace.maker.baseline.source("dev").lines(), gold, strict=True))

    def tune(decoder, references, seed):
        seen.append((list(zip(decoder.source.lines(), references.streams[0], strict=True)), seed))
        return {"LanguageModel": 1.0}

    monkeypatch.setattr(workspace.maker.baseline, "tune", tune)
    assert len(TuningRuns(workspace, 4).decoded()) == 4
    (first, second, third, fourth), seeds = zip(*seen, strict=True)
    assert sorted(first + second) == sorted(third + fourth) == pairs
    assert (first != third, seeds) == (True, (7, 8, 9, 10))


@pytest.mark.parametrize("lowercase", [False, True])
def test_ter_is_sacrebleus(lowercase):
    lists, references = noisy_lists(0, references=2)
    texts = [text.replace("w1", "W1") for text in lists.texts()]
    theirs = TER(case_sensitive=not lowercase)
    expected = theirs.corpus_score(texts, references.streams).score
    assert Ter(lowercase=lowercase).score_texts(texts, references) == pytest.approx(
        expected, abs=1e-4
    )
    assert Ter(lowercase=lowercase).signature(references) == str(theirs.get_signature())
    assert Ter().score_texts(["a b", ""], References([["a", ""], ["", ""]])) == 100


def test_further_columns_score_the_same_choices(tmp_path):
    path = write_experiment(
        tmp_path, "[metric]\nlowercase = true\n[bakeoff]\ncolumns = ['bleu', 'ter']"
    )
    gold = read_lines(tmp_path / "test.ref")
    (tmp_path / "test.ref").write_text("\n".join(line.capitalize() for line in gold))
    (row,) = cli("try", "ngram-lm", "-e", path, "--json").json()["rows"]
    assert row["columns"]["bleu"] == pytest.approx(row["test"])
    run = ("try", "ngram-lm", "-e", path, "--column", "bleu:cased", "--column", "ter:cased")
    cased = cli(*run, "--json").json()["rows"][0]["columns"]
    assert cased["bleu:cased"] < row["test"]
    assert cased["ter:cased"] > row["columns"]["ter"] > 0
    assert "test  bleu:cased  ter:cased" in cli(*run).out


def test_powell_finds_the_good_feature_and_keeps_frozen_weights(tmp_path):
    lists, references = noisy_lists(1, 80)
    mert, powell = tune(lists, references), tune(lists, references, tuner=Powell(5), jobs=2)
    assert powell.after > mert.after - 0.5 > mert.before
    assert powell.weights == tune(lists, references, tuner=Powell(5), jobs=1).weights
    frozen = tune(
        lists, references, tuner=Powell(2), initial={"Good": 0.2, "Noise": 1}, freeze=["Noise"]
    )
    assert (frozen.weights["Noise"], np.sign(frozen.weights["Good"] - 0.2)) == (1, 1)
    write_lists(lists, tmp_path / "lists")
    (tmp_path / "ref").write_text("\n".join(references.streams[0]))
    found = cli(
        "tune", tmp_path / "lists", "-r", tmp_path / "ref", "--optimizer", "powell", "--json"
    )
    assert found.json()["after"] > mert.after - 0.5


def test_a_recipe_keeps_groups_whole_and_widens_its_intervals_for_them(folder):
    (folder / "docs").write_text("".join(f"doc{n // 5}\n" for n in range(15)))
    grouped = EXPERIMENT.replace('references = ["', 'groups = "docs"\nreferences = ["')
    runs = TuningRuns(Workspace(experiment(folder, text=grouped)), 2)
    assert [len(half) for half in runs._tuning_sets[:2]] in ([5, 10], [10, 5])

    def width(text):
        systems = Systems(Experiment.load(experiment(folder, text=text)), 1)
        gold = read_lines(folder / "test.en.0")
        outputs = {"a": [[*gold[:5], *[""] * 10]], "b": [[*gold[:10], *["a"] * 5]]}
        paper = Paper({"a": (1,), "b": (2,)}, ("bleu",), "b")
        return np.ptp(systems.compared("", outputs, paper).rows["b"]["95% interval"])

    assert width(grouped) > 1.5 * width(EXPERIMENT)
