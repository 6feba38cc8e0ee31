"""Files that earlier releases stored must keep working. Never regenerate those in `stored/`."""

import pytest

from rerank import read_lists, read_weights
from rerank.baseline_decoder import System
from rerank.experiments import Experiment, Reranker
from rerank.plugins import scoring
from support import ROOT

V1 = ROOT / "tests" / "stored" / "v1"
TEXTS = ["the boat is old .", "a zebra"]


def test_lists():
    lists = read_lists(V1 / "lists.npz")
    assert (lists.texts(), lists.source[1]) == (TEXTS, ["ein", "zebra"])
    assert lists.column("PassThrough").tolist() == [0, 1]
    assert lists.alignments[1].tolist() == [(0, 0), (1, 1)]
    assert lists.derivations.tree(0).target_span == (0, 5)


def test_system():
    assert (
        System.load(V1 / "system.npz").translate(["das boot ist alt .", "ein zebra"]).texts()
        == TEXTS
    )


def test_weights():
    assert read_weights(V1 / "weights") == read_weights(V1 / "weights.json")
    assert read_weights(V1 / "weights")["WordPenalty"] == -1.8


def test_experiment():
    assert Experiment.load(V1).dev.nbest == V1 / "lists.npz"


def test_combination():
    reranker, lists = Reranker.load(V1 / "combination"), read_lists(V1 / "lists.npz")
    assert reranker.rerank(lists) == TEXTS
    model1, ngram_lm, words = (scoring.score(*pair, lists) for pair in reranker.features)
    found = [model1["f-given-e"][0], ngram_lm["backward"][0], words[""][0]]
    assert found == pytest.approx([-10.35, -2.826, 5], abs=1e-3)  # As they were when stored.
