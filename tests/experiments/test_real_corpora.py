"""The figures that the project stands on, from the default settings."""

import pytest

from support import DATA, cli, corpus_experiment

pytestmark = pytest.mark.corpora

CONSTANT = """
import numpy as np
from dataclasses import dataclass
from rerank import Feature

@dataclass
class Constant(Feature):
    def score(self, lists):
        return np.ones(len(lists.scores))
"""


@pytest.mark.parametrize(
    ("corpus", "cdec"),
    [("multi30k-de-en", 40.82), ("tanaka-ja-en", 26.73), ("fisher-es-en", 37.36)],
)
def test_our_baseline_is_not_far_below_cdec(tmp_path, corpus, cdec):
    """On multi30k it is 0.7 below on average, and one tuning run strays up to 0.2 from that."""
    path = corpus_experiment(tmp_path, corpus, given_lists=False)
    margin = 0.9 if corpus == "multi30k-de-en" else 0.5
    assert cli("decode", path, "-n", 1, "--json").json()["bleu"] >= cdec - margin


def test_the_phrase_decoder_is_within_a_point_of_hiero(tmp_path):
    path = corpus_experiment(tmp_path, "multi30k-de-en", given_lists=False)
    path.write_text(f"{path.read_text()}[decoder]\nmodel = 'phrase'\n")
    assert cli("decode", path, "-n", 1, "--json").json()["bleu"] >= 40.38 - 1.0


def test_mert_matches_moses_on_multi30k():
    lists, references = (
        DATA / "lists/multi30k-de-en/dev.kbest.xz",
        DATA / "corpora/multi30k-de-en/dev.en",
    )
    tuned = cli("tune", lists, "-r", references, "--tokenize", "none", "--json").json()
    assert tuned["before"] == pytest.approx(42.66, abs=0.005)
    assert tuned["after"] >= 42.85


def test_signal_and_a_constant_on_cdecs_tanaka_lists(tmp_path, write):
    path, plugin = (
        corpus_experiment(tmp_path, "tanaka-ja-en", given_lists=True),
        write("noise.py", CONSTANT),
    )
    model1, constant = cli("try", "model1", f"{plugin}:constant", "-e", path, "--json").json()[
        "rows"
    ]
    assert model1["delta"] >= 1.0
    assert model1["significant"]
    assert (constant["delta"], constant["p"]) == (0, 1)
