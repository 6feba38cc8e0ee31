import subprocess
import sys

import pytest

from rerank import Bleu, read_lists, read_references
from rerank.experiments.demo.corpus import write_corpus
from rerank.experiments.demo.run import write_demo
from rerank.runtime.files import read_lines
from support import cli, write_experiment


@pytest.fixture
def here(tmp_path, monkeypatch):
    write_experiment(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_inspect(here):
    found = cli("inspect", "dev.nbest", "--json").json()
    assert (found["format"], found["sentences"], found["features"]) == (
        "cdec",
        60,
        ["Good", "Noise"],
    )
    assert found["hypotheses"] == len(read_lines("dev.nbest"))
    assert "Good, Noise" in cli("inspect", "dev.nbest").out


def test_tune_reports_the_score_of_applying_its_weights(here):
    tuned = cli("tune", "dev.nbest", "-r", "dev.ref", "-o", "w", "--restarts", 3, "--json").json()
    (here / "best").write_text(cli("apply", "dev.nbest", "-w", "w").out)
    (here / "first").write_text("\n".join(read_lists("dev.nbest").texts()))
    bleu = cli("eval", "best", "-r", "dev.ref", "--against", "first", "--json").json()["bleu"]
    assert bleu["score"] == tuned["after"]
    assert bleu["delta"] == pytest.approx(tuned["after"] - tuned["before"])
    assert bleu["ci"][0] < bleu["score"] < bleu["ci"][1]
    assert bleu["p"] < 0.05
    assert "tok:13a" in bleu["signature"]


def test_oracle(here):
    run = cli("oracle", "dev.nbest", "-r", "dev.ref", "--sizes", "1,4", "-o", "chosen", "--json")
    rows = run.json()["rows"]
    assert [(row["n"], row["rr"]) for row in rows] == [(1, None), (4, None)]
    assert (
        Bleu().score_texts(read_lines("chosen/opt.4.txt"), read_references(["dev.ref"]))
        == rows[1]["opt"]
    )
    assert "human" in cli("oracle", "dev.nbest", "-r", "dev.ref", "-r", "dev.ref").out


def test_features():
    needs = {item["name"]: item["needs"] for item in cli("features", "--json").json()["features"]}
    assert (needs["model1"], needs["ngram-lm"]) == (["source", "train"], ["train"])
    assert "order=5" in cli("features").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect absent", "absent: cannot read it"),
        ("inspect .", "is a directory"),
        ("inspect dev.ref", "dev.ref:1: not an n-best list"),
        ("oracle dev.nbest -r train.ref", "train.ref:61: the file has 300 lines, but the list"),
        ("oracle dev.nbest -r dev.ref --sizes 1,x", "--sizes takes whole numbers"),
        ("oracle dev.nbest -r dev.ref --sizes 0", "sizes must be 1 or more"),
        ("oracle dev.nbest -r dev.ref --metric rouge", "unknown metric 'rouge'"),
        ("eval dev.ref -r train.ref", "train.ref:61: the file has 300 lines, but dev.ref has 60"),
        ("tune dev.nbest -r dev.ref -o dev.ref", "dev.ref: it is also an input"),
        ("tune dev.nbest -r dev.ref --optimizer x", "unknown optimizer 'x'"),
        ("tune dev.nbest -r dev.ref --restarts 2 --average 3", "average is 3"),
        ("apply dev.nbest -w dev.ref", "dev.ref:1: expected 'name value'"),
        ("translate dev.src", "give either --system"),
        ("translate dev.src --system dev.ref", "not a file that rerank stored"),
        ("decode exp.toml --format xml", "unknown list format 'xml'"),
        ("try length -e exp.toml --work dev.ref", "cannot write the work folder"),
    ],
)
def test_a_mistake_is_one_message(here, arguments, message):
    assert message in cli(*arguments.split()).error()


def test_decode_then_translate_three_ways(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_corpus(tmp_path, train=400, dev=30, test=10)
    splits = "".join(
        f'[{s}]\nsource = "{s}.de"\nreferences = "{s}.en.0"\n' for s in ("dev", "test")
    )
    decoder = "[decoder]\nrounds = 2\npop_limit = 30\npass_known_words = true\n"
    decoder += "language_models = [{order = 3}, {arpa = 'lm'}]\n"
    text = f'[train]\nsource = "train.de"\ntarget = "train.en"\n{splits}{decoder}'
    (tmp_path / "exp.toml").write_text(text)
    assert cli("lm", "train.en", "--order", 2, "-o", "lm").code == 0

    done = cli("decode", "exp.toml", "-n", 20, "-o", "l.gz", "--export", "parts", "--json").json()
    lists = read_lists("l.gz")
    assert (done["sentences"], done["hypotheses"]) == (10, len(lists.hypotheses))
    assert done["bleu"] == Bleu().score_texts(lists.texts(), read_references(["test.en.0"])) > 10
    assert "LanguageModel2" in lists.names
    assert lists.alignments is not None

    assert cli("translate", "test.de", "--system", done["system"]).out.splitlines() == lists.texts()
    parts = "--grammar parts/test.grammar.gz --lm parts/lm1.arpa.gz --lm lm -w parts/weights"
    assert (
        cli("translate", "test.de", *parts.split(), "--pop-limit", 30).out.splitlines()
        == lists.texts()
    )
    (tmp_path / "own.toml").write_text(
        text.replace("[train]", '[train]\nalignment = "parts/train.alignment"')
    )
    assert cli("decode", "own.toml", "--json").json()["weights"] == done["weights"]


@pytest.mark.slow
def test_the_demo_leaves_a_gap_and_an_experiment_to_go_on_with(demo):
    folder, results = demo
    assert "<h2>Selection" in (folder / "experiment.work/report.html").read_text()
    assert results["oracle"]["test"] >= results["baseline"]["test"] + 10 > 40
    assert {row["status"] for row in results["rows"]} == {"ok"}
    again = cli(
        "try", folder / "plugins/ratio.py", "-e", folder / "experiment.toml", "--json"
    ).json()
    assert again["computed"] == []
    assert again["rows"][0]["delta"] == results["rows"][-1]["delta"]
    assert results["combination"]["significant"]


@pytest.mark.slow
def test_the_full_demo_has_every_syntactic_feature(demo):
    results = cli("bakeoff", demo[0] / "full.toml", "--json").json()
    assert results["oracle"]["test"] >= results["baseline"]["test"] + 10 > 40
    assert {row["status"] for row in results["rows"]} == {"ok"}
    assert {row["feature"] for row in results["rows"]} >= {
        *["pos-lm", "projected-pos-lm", "parse-probability", "tree-to-string", "tree-to-tree"],
        *["markov-fragments", "tag-unigram", "tag-bigram"],
    }


def test_the_demo_overwrites_nothing(write, tmp_path):
    write("mine/train.de", "mein text\n")
    assert "has a train.de of its own" in cli("demo", "--out", tmp_path / "mine").error()
    write_demo(tmp_path / "demo")
    edited = write("demo/plugins/ratio.py", "# edited\n")
    write_demo(tmp_path / "demo")
    assert edited.read_text() == "# edited\n"


def test_help_imports_nothing_heavy():
    code = "import sys, rerank.experiments.cli\n"
    code += "print({'numpy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
