"""The kenlm feature, on the real library.

`kenlm_models/` holds a 3-gram model of six made-up sentences, and the two binary forms of it that
KenLM's `build_binary` writes on a 64-bit little-endian machine.
"""

import random
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import NBestLists, PluginError, Sentences, check_feature
from rerank.features.kenlm_model import Kenlm
from rerank.features.ngram_lm import NgramLm
from rerank.models.ngram import train_ngram_model, write_arpa
from support import cli, write_experiment

pytestmark = pytest.mark.extras

MODELS = Path(__file__).with_name("kenlm_models")
WORDS = "the house is small . boat a bär grüßt zebra <s> </s> <unk> a\0b a\u00a0b a\x1cb".split(" ")
TEXTS = st.lists(st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join), min_size=1)


@pytest.fixture
def _kenlm():
    pytest.importorskip("kenlm", reason="needs the kenlm extra")


needs_kenlm = pytest.mark.usefixtures("_kenlm")


def assert_same_as_ours(model, arpa, texts, direction="forward"):
    lists, ours = NBestLists.from_texts([texts]), NgramLm(arpa=arpa, direction=direction)
    ours.fit(None)
    found, expected = Kenlm(model, direction).score(lists), ours.score(lists)
    assert list(found) == list(expected)
    assert found[direction] == pytest.approx(expected[direction], rel=1e-6)
    assert found["unknown"].tolist() == expected["unknown"].tolist()


@needs_kenlm
@pytest.mark.parametrize("name", ["toy.arpa", "toy.probing", "toy.trie"])
@given(texts=TEXTS, direction=st.sampled_from(["forward", "backward"]))
def test_it_equals_our_own_scorer(name, texts, direction):
    assert_same_as_ours(MODELS / name, MODELS / "toy.arpa", texts, direction)


@needs_kenlm
def test_a_larger_model_of_ours(tmp_path):
    rng = random.Random(0)
    lines = [" ".join(rng.choices("abcdefg", k=rng.randint(0, 15))) for _ in range(600)]
    write_arpa(train_ngram_model(Sentences.from_lines(lines[:500]), 5), tmp_path / "bär.arpa")
    assert_same_as_ours(tmp_path / "bär.arpa", tmp_path / "bär.arpa", lines[450:])


@needs_kenlm
def test_it_keeps_the_contract():
    check_feature({"use": "kenlm", "model": MODELS / "toy.trie"})


@needs_kenlm
def test_try_takes_a_model_beside_the_experiment(tmp_path):
    experiment = write_experiment(tmp_path, '[bakeoff]\nfeatures = ["kenlm:model=lm.bin"]\n')
    (tmp_path / "lm.bin").write_bytes((MODELS / "toy.probing").read_bytes())
    (row,) = cli("bakeoff", experiment, "--json").json()["rows"]
    assert row["status"] == "ok"


@needs_kenlm
@pytest.mark.parametrize(
    "content",
    [b"", b"some text\n", b"\xff\xfe\x00\n" * 99, (MODELS / "toy.probing").read_bytes()[:900]],
    ids=["empty", "text", "bytes", "truncated"],
)
def test_what_is_no_model_is_refused(write, content):
    with pytest.raises(PluginError, match=r"lm\.bin: KenLM cannot read it"):
        check_feature({"use": "kenlm", "model": write("lm.bin", content)})


@needs_kenlm
def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(PluginError, match=r"lm\.bin: there is no such file"):
        check_feature({"use": "kenlm", "model": tmp_path / "lm.bin"})


def test_a_missing_extra_is_one_clear_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "kenlm", None)
    with pytest.raises(PluginError, match=r"pip install '\.\[kenlm\]'"):
        check_feature({"use": "kenlm", "model": MODELS / "toy.trie"})


@pytest.mark.parametrize("name", ["toy.probing", "toy.trie"])
def test_ngram_lm_points_here_when_given_a_binary(name):
    with pytest.raises(PluginError, match="this is a KenLM binary; use kenlm:model="):
        check_feature({"use": "ngram-lm", "arpa": MODELS / name})
