"""Features that learn from lists apart from dev, and the decoder's jackknife."""

import json
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein
from sklearn.linear_model import Ridge

from rerank import (
    Feature,
    NBestLists,
    References,
    Reranker,
    RerankError,
    Sentences,
    TrainingLists,
    read_lists,
    write_lists,
)
from rerank.experiments import Experiment, repeat_run, run_bakeoff, try_features
from rerank.experiments.demo.corpus import write_corpus
from rerank.experiments.steps.workspace import Workspace
from rerank.features.discriminative import Discriminative
from rerank.runtime.arrays import centred
from support import candidates, cli, noisy_lists, write_experiment

SECTION = "[train_lists]\nnbest = '{0}.nbest'\nreferences = '{0}.ref'\nsource = '{0}.src'\n"


def with_training_lists(folder, more="", name="train"):
    path = write_experiment(folder, SECTION.format(name) + more)
    write_lists(noisy_lists(0, 300)[0], folder / "train.nbest", "cdec")
    return path


def training(path, needs=("train_lists",)):
    return Workspace(path).provider.training_text(needs)


def test_a_habitual_mistake_is_learnt_saved_and_repeated(tmp_path):
    path = with_training_lists(tmp_path)
    results = run_bakeoff(path, ["discriminative"])
    (row,) = results.rows
    assert row.significant
    assert row.delta > 10
    for name in ("train.nbest", "train.ref"):
        (tmp_path / name).rename(tmp_path / f"{name}.away")
    chosen = Reranker.load(results.combination.saved).predict(tmp_path / "test.nbest")
    before = read_lists(tmp_path / "test.nbest").texts()
    assert 3 * " ".join(chosen).count("oops") < " ".join(before).count("oops")
    for name in ("train.nbest", "train.ref"):
        (tmp_path / f"{name}.away").rename(tmp_path / name)
    assert repeat_run(path, row.run).same


def test_the_model_follows_the_training_references(tmp_path):
    path = with_training_lists(tmp_path)
    first = try_features(path, ["discriminative"])
    assert try_features(path, ["discriminative"]).rows[0].cached
    lines = (tmp_path / "train.ref").read_text().splitlines()
    (tmp_path / "train.ref").write_text("".join(f"oops {line} oops\n" for line in lines))
    assert try_features(path, ["discriminative"]).rows[0].test != first.rows[0].test


def test_no_feature_learns_from_dev_or_test(tmp_path, caplog):
    path = with_training_lists(tmp_path, name="mixed")
    parts = [noisy_lists(0, 30), noisy_lists(1, 5), noisy_lists(2, 7)]
    lists = NBestLists.concatenate([part[0] for part in parts])
    write_lists(lists, tmp_path / "mixed.nbest", "cdec")
    (tmp_path / "mixed.src").write_text("\n".join(lists.source.lines()))
    (tmp_path / "mixed.ref").write_text("\n".join(r for _, own in parts for r in own.streams[0]))
    assert training(path).references == parts[0][1]
    assert "12 of 42 training lists are also in dev or test" in caplog.text
    refused = cli("try", "discriminative", "-e", with_training_lists(tmp_path, name="test"))
    assert refused.code == 2
    assert "no training list is left" in refused.err


def test_training_lists_are_expanded_and_aligned_as_dev_is(tmp_path):
    path = with_training_lists(tmp_path, "[lists]\nexpand = 3")
    train = training(path, ("train_lists", "train", "alignments"))
    assert (len(train), train.lists.alignments is None) == (300, False)
    assert not len(training(path))
    expanded = Workspace(path).expanded.provider.training_text(["train_lists"])
    assert expanded.lists.are_new().any()
    assert len(expanded.gains) == len(expanded.lists.hypotheses) > len(train.gains)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[train_lists]\nnbest = 'dev.nbest'", "[train_lists] lacks the key 'references'"),
        ("[train_lists]\nreferences = 'dev.ref'", "[train_lists] needs nbest"),
    ],
)
def test_an_incomplete_section_is_refused(tmp_path, text, complaint):
    with pytest.raises(RerankError, match=complaint.replace("[", r"\[")):
        Experiment.load(write_experiment(tmp_path, text))


def test_without_training_lists_the_feature_is_skipped(tmp_path):
    (row,) = try_features(write_experiment(tmp_path), ["discriminative"]).rows
    assert (row.status, row.reason) == ("skipped", "needs training lists; see [train_lists]")


def test_a_reranker_learns_from_a_frame_of_labels(tmp_path):
    def frame(seed, count):
        rows = [
            (n, text)
            for n, own in enumerate(candidates(noisy_lists(seed, count)[0]))
            for text in own
        ]
        return pd.DataFrame(rows, columns=["id", "text"]).eval("good = ~text.str.contains('oops')")

    reranker = Reranker("discriminative", order="none")
    with pytest.raises(RerankError, match="pass train_lists= to fit"):
        reranker.fit(frame(1, 40), labels="good")
    reranker.fit(frame(1, 40), labels="good", train_lists=frame(0, 100)).save(tmp_path)
    assert Reranker.load(tmp_path).select(["w1 oops w2", "w1 w3 w2", "oops w3 w2"]).index == 1


def test_labels_that_come_with_the_lists_are_no_field(tmp_path):
    class Spy(Feature):
        needs = ("train_lists",)

        def fit(self, train):
            assert "label" not in {*train.lists.all_names, *train.lists.fields}
            assert (train.gains > 0).tolist() == [t == "yes" for t in train.lists.exact_texts()]

        def score(self, lists):
            return lists.hypotheses.lengths

    for name in ("dev", "train"):
        rows = [
            {"id": n, "source": f"{name}{n}", "hypothesis": text, "label": int(text == "yes")}
            for n in range(20)
            for text in ("yes", "no")[:: 1 if n % 2 else -1]
        ]
        (tmp_path / f"{name}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    text = "[dev]\nnbest = 'dev.jsonl'\n[train_lists]\nnbest = 'train.jsonl'\n"
    (tmp_path / "exp.toml").write_text(text + "[metric]\nname = 'scores'")
    assert try_features(tmp_path / "exp.toml", [Spy]).rows[0].status == "ok"


@pytest.mark.parametrize("model", ["hiero", "phrase"])
def test_the_decoder_never_translates_what_it_learnt_from(tmp_path, model):
    write_corpus(tmp_path, train=90, dev=6, test=6)
    for side, mark in (("de", "q"), ("en", "z")):
        # Each pair has a word of its own, and comes twice.
        lines = (tmp_path / f"train.{side}").read_text().splitlines()
        names = map("".join, product(mark, "abcdefghij", "abcdefghij"))
        marked = "".join(f"{line} {next(names)}\n" for line in lines)
        (tmp_path / f"train.{side}").write_text(marked * 2)
    (path := tmp_path / "exp.toml").write_text(
        "[train]\nsource = 'train.de'\ntarget = 'train.en'\n"
        "[dev]\nsource = 'dev.de'\nreferences = 'dev.en.0'\n"
        f"[decoder]\nmodel = '{model}'\nrounds = 0\nn = 5\n"
        "[train_lists]\nsentences = 40\nn = 3\nfolds = 2"
    )
    train, baseline = training(path), Workspace(path).maker.baseline
    assert (len(train.lists), train.lists.sizes.max()) == (40, 3)
    own = [reference.split()[-1] for reference in train.references.streams[0]]
    assert own == [source[-1].replace("q", "z") for source in train.lists.source]
    seen = baseline.decoder_of(train.lists.source, "seen").decode(baseline.weights, 3)

    def recalled(lists):
        return sum(w in " ".join(c).split() for w, c in zip(own, candidates(lists), strict=True))

    assert recalled(train.lists) == 0 < 20 < recalled(seen)


WORDS = st.lists(st.sampled_from("abc"), max_size=5)


@given(st.lists(st.tuples(WORDS, st.lists(WORDS, min_size=1, max_size=4)), min_size=1, max_size=5))
def test_the_weights_are_those_of_a_plain_ridge_regression(given_lists):
    def grams(words):
        ends = ["<s>", *words, "</s>"]
        return [*ends[1:], *pairwise(ends)]

    def counts(words, source, others):
        shares = Counter(gram for other in others for gram in grams(other))
        pivot = max(others, key=lambda o: sum(2 * shares[g] - len(others) for g in grams(o)))
        base = source if Levenshtein.normalized_distance(pivot, source) < 0.5 else pivot
        edits = [op[1:] for op in Levenshtein.opcodes(base, words).as_list() if op[0] != "equal"]
        spelt = [(tuple(base[a:b]), tuple(words[c:d])) for a, b, c, d in edits]
        return Counter([*grams(words), *spelt, *((b - a, d - c) for a, b, c, d in edits)])

    texts = [list(map(" ".join, own)) for _, own in given_lists]
    lists = NBestLists.from_texts(texts, source=[" ".join(source) for source, _ in given_lists])
    gains = centred(np.random.default_rng(0).normal(size=len(lists.hypotheses)), lists.sizes)
    nothing, references = Sentences.from_lines([]), References([lists.texts()])
    train = TrainingLists(nothing, nothing, lists=lists, gains=gains, references=references)
    (model := Discriminative()).fit(train)
    rows = [counts(words, source, own) for source, own in given_lists for words in own]
    keys = list({key for row in rows for key in row})
    matrix = centred(np.array([[row[key] for row in rows] for key in keys], float), lists.sizes).T
    shares = np.repeat(1 / lists.sizes, lists.sizes)
    peer = Ridge(3.0, fit_intercept=False).fit(matrix, gains - train.explained_gains(), shares)
    assert model.score(lists) == pytest.approx(peer.predict(matrix), abs=5e-3)
