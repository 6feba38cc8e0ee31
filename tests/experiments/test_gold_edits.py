"""References from an M2 file, in each command and in Python."""

import json
from pathlib import Path

import numpy as np
import pytest

from rerank import Reranker, evaluate, read_lists, read_references
from rerank.experiments import experiment_from, try_features
from support import cli

COUNT = 60
PLUGIN = """from rerank import feature

@feature
def changed(hyp):
    return sum(a != b for a, b in zip(hyp.tokens, hyp.source.tokens))
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, gold, rows = np.random.default_rng(0), [], []
    for n in range(COUNT):
        gold.append(f"S she walk to the old school{n} now .")
        gold.append("A 1 2|||SVA|||walks|||REQUIRED|||-NONE-|||0")
        gold.append(f"A {n % 2 * 5 + 1} {n % 2 * 5 + 2}|||X|||ran|||REQUIRED|||-NONE-|||1\n")
        for verb in ("walk", "walks", "ran"):
            text = f"she {verb} to the old school{n} {rng.choice(['now', 'ran'])} ."
            noisy = (verb == "walks") + rng.normal()
            rows.append(f"{n} ||| {text} ||| f={noisy:.3f} g={rng.normal():.3f} ||| 0")
    Path("gold.m2").write_text("\n".join(gold))
    Path("list").write_text("\n".join(rows) + "\n")
    Path("changed.py").write_text(PLUGIN)


def run(command):
    return cli(*command.split(), "--json").json()


@pytest.mark.parametrize("optimizer", ["mert", "expected-bleu", "pro", "mira"])
def test_the_tuned_score_is_that_of_the_saved_weights(optimizer):
    tuned = run(f"tune list -r gold.m2 -o weights --optimizer {optimizer}")
    cli("apply", "list", "-w", "weights", "-o", "out")
    found = run("eval out -r gold.m2")["m2"]
    assert found["score"] == pytest.approx(tuned["after"])
    assert tuned["before"] < tuned["after"] <= run("oracle list -r gold.m2")["rows"][-1]["opt"]
    precision, recall = found["precision"], found["recall"]
    assert found["score"] == pytest.approx(1.25 * precision * recall / (precision / 4 + recall))


def test_another_metric_reads_the_corrected_sentences():
    Path("out").write_text("\n".join(read_references("gold.m2").streams[1]))
    found = run("eval out -r gold.m2 --metric bleu,m2")
    assert [found[name]["score"] for name in ("bleu", "m2")] == pytest.approx([100, 100])


def test_an_experiment_takes_its_metric_and_source_from_the_file():
    Path("e.toml").write_text('[dev]\nnbest = "list"\nreferences = "gold.m2"\n')
    for command in ("try changed.py -e e.toml", "try changed.py -e list -r gold.m2"):
        found = run(command)
        assert found["rows"][0]["status"] == "ok"
        assert "beta:0.5" in json.dumps(found)


def test_an_experiment_in_memory():
    found = try_features(experiment_from(read_lists("list"), "gold.m2"), ["changed.py"])
    assert "beta:0.5" in str(found)


@pytest.mark.parametrize("given", [str, read_references])
def test_a_saved_reranker(given):
    reranker = Reranker(["consensus", "changed.py"]).fit("list", given("gold.m2"))
    reranker.save("saved")
    loaded = Reranker.load("saved")
    texts = loaded.predict("list", source="gold.m2")
    assert texts == reranker.predict("list", source="gold.m2")
    found = evaluate(texts, "gold.m2")
    assert "beta:0.5" in found.signature
    assert found.score > evaluate(read_lists("list").texts(), "gold.m2").score
