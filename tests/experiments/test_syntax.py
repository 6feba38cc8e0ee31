"""Syntax in experiments, and its commands."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from rerank import NBestLists, feature, read_lists, write_lists
from rerank.data.links import LINK
from rerank.experiments import diagnose_features
from rerank.experiments.demo.corpus import write_corpus
from rerank.models.syntax import read_treebank
from rerank.models.syntax.writer import format_annotations
from rerank.runtime.files import read_lines
from rerank.runtime.ragged import Ragged
from support import cli, write_experiment

EXPERIMENT = """
[train]
source = "train.de"
target = "train.en"
[dev]
source = "dev.de"
references = ["dev.en.0", "dev.en.1"]
nbest = "dev.nbest"
[test]
source = "test.de"
references = ["test.en.0", "test.en.1"]
nbest = "test.nbest"
[tuning]
seeds = 2
restarts = 2
[bakeoff]
repeats = 1
[syntax]
"""
TREEBANKS = 'source_treebank = "train.de.conllu"\ntarget_treebank = "train.en.conllu"\n'


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Lists with no alignments, of references with two words exchanged, and one intact."""
    folder, rng = tmp_path_factory.mktemp("corpus"), np.random.default_rng(0)
    write_corpus(folder, train=300, dev=40, test=40)
    for split in ("dev", "test"):
        candidates = []
        for line in read_lines(folder / f"{split}.en.0"):
            words = line.split()
            places = rng.choice(len(words) - 1, 4, replace=False)
            swaps = [[*words[:i], words[i + 1], words[i], *words[i + 2 :]] for i in places]
            candidates.append([*map(" ".join, swaps), ""])
            candidates[-1].insert(rng.integers(1, 4), line)
        words = [len(text.split()) for texts in candidates for text in texts]
        scores = {"Noise": rng.normal(size=len(words)).round(2), "Words": words}
        write_lists(NBestLists.from_texts(candidates, scores), folder / f"{split}.nbest", "cdec")
    return folder


@pytest.fixture
def experiment(corpus, tmp_path):
    def make(syntax=TREEBANKS):
        shutil.copytree(corpus, tmp_path, dirs_exist_ok=True)
        (tmp_path / "exp.toml").write_text(EXPERIMENT + syntax)
        return tmp_path / "exp.toml"

    return make


def rows(run):
    return {row["feature"]: row for row in run.json()["rows"]}


def test_the_combination_annotates_and_aligns_new_lists(experiment, tmp_path):
    results = cli("bakeoff", experiment(), "-f", "tag-bigram", "--json").json()
    assert results["combination"]["features"] == ["tag-bigram"]
    assert results["rows"][0]["delta"] > 10
    moved = shutil.move(tmp_path / "exp.work/combination", tmp_path / "moved")
    shutil.rmtree(tmp_path / "exp.work")
    for path in tmp_path.glob("train.*"):
        path.unlink()
    out, lists = tmp_path / "out", tmp_path / "test.nbest"
    assert "give it with --source" in cli("apply", lists, "-w", moved).error()
    assert cli("apply", lists, "-w", moved, "-s", tmp_path / "test.de", "-o", out).code == 0
    score = cli("eval", out, *(f"-r{tmp_path}/test.en.{n}" for n in (0, 1)), "--json").json()
    assert score["bleu"]["score"] == pytest.approx(results["combination"]["saved_scores"]["test"])


def test_only_what_is_needed_is_computed_and_only_once(experiment, tmp_path):
    def steps(name):
        computed = cli("try", name, "-e", path, "--json").json()["computed"]
        return [step for step in computed if step.startswith(("annot", "align"))]

    path = experiment()
    assert steps("length") == []
    assert sorted(steps("pos-lm")) == [
        *(f"annotation {name} target" for name in ("dev", "test", "train")),
        "annotator target",
    ]
    assert steps("parse-probability") == []
    assert {"aligner", "alignment dev", "annotator source"} < set(steps("projected-pos-lm"))
    # Shorter lists hold no new string.
    for split in ("dev", "test"):
        lines = read_lines(tmp_path / f"{split}.nbest")
        (tmp_path / f"{split}.nbest").write_text("\n".join(lines[::2]))
    assert steps("pos-lm") == []
    treebank = tmp_path / "train.en.conllu"
    treebank.write_text(treebank.read_text().replace("\tPROPN\t", "\tNOUN\t") + "\n")
    assert "annotation dev target" in steps("pos-lm")


def test_coverage_is_reported_and_not_tuned(experiment):
    path, limited = experiment(), "tree-to-string:max_words=13"
    found = rows(cli("try", limited, "markov-fragments", "pos-lm", "-e", path, "--json"))
    assert 0 < found[limited]["coverage"] < 1
    assert (found["markov-fragments"]["coverage"], found["pos-lm"]["coverage"]) == (1, None)
    assert "without a fallback: 100% of the" in cli("try", "markov-fragments", "-e", path).out
    columns = [row.column for row in diagnose_features(path, [limited]).rows]
    assert columns == ["sum", "viterbi"]


def test_features_are_skipped_for_what_syntax_lacks(experiment, tmp_path):
    path = experiment('target_treebank = "tags"')
    text, syntax = read_treebank(tmp_path / "train.en.conllu")
    lines = format_annotations(text, replace(syntax, has_trees=False), "conllu")
    (tmp_path / "tags").write_text("\n".join(lines))
    found = rows(
        cli("try", "pos-lm", "parse-probability", "projected-pos-lm", "-e", path, "--json")
    )
    assert [row["reason"] for row in found.values()] == [
        None,
        "needs trees for the target text: its annotator gives tags alone",
        "needs tags for the source text: see [syntax]",
    ]


@pytest.mark.parametrize(
    ("syntax", "message"),
    [
        ('target_treebank = "nowhere"', "exp.toml:19: target_treebank in [syntax]: there is no"),
        ('target_treebank = "train.en"', "train.en:1: neither CoNLL-U"),
        ('target_model = "train.en"', "train.en: damaged, or not a file that rerank stored"),
        (f'{TREEBANKS}target_stanza = "en"', "exp.toml:21: give target_treebank or target_stanza"),
        ('target_parses = "train.en.conllu"', "train.en.conllu: there is no parse of '"),
    ],
)
def test_mistakes_in_syntax(experiment, syntax, message):
    assert message in cli("bakeoff", experiment(syntax), "-f", "pos-lm").error()


def test_the_users_own_parser(experiment, tmp_path):
    path, model, mine = (
        experiment('target_parses = "train.en.conllu"'),
        tmp_path / "m",
        tmp_path / "p",
    )
    assert cli("syntax", "strings", path, "-o", tmp_path / "todo").code == 0
    todo = read_lines(tmp_path / "todo")
    assert len(set(todo)) == len(todo) > 300
    assert not set(todo) & {"", *read_lines(tmp_path / "train.en")}
    trained = cli("syntax", "train", tmp_path / "train.en.conllu", "-o", model, "--json").json()
    assert trained["phrases"] == "projected"
    assert cli("syntax", "parse", tmp_path / "todo", "-m", model, "-o", mine).code == 0
    path.write_text(f'{EXPERIMENT}target_parses = ["train.en.conllu", "p"]')
    assert cli("syntax", "strings", path).out == ""
    given = cli("bakeoff", path, "-f", "pos-lm", "--json").json()
    assert given["combination"]["features"] == ["pos-lm"]

    (new := tmp_path / "new").write_text(
        "0 ||| dog a ||| Noise=0 Words=2\n0 ||| a dog ||| Noise=0 Words=2\n"
    )
    apply = ("apply", new, "-w", tmp_path / "exp.work/combination")
    assert "there is no parse of 'dog a'" in cli(*apply).error()
    mine.write_text("(X (NN dog) (DT a))\n(X (DT a) (NN dog))")
    assert "its tags, such as NN, DT, are not" in cli(*apply, "--parses", mine).error()
    mine.write_text("(X (NOUN dog) (DET a))\n(X (DET a) (NOUN dog))")
    assert cli(*apply, "--parses", mine).out == "a dog\n"


def test_a_combination_keeps_its_head_rules(experiment, write, tmp_path):
    path = experiment('target_treebank = "train.en.conllu"')
    todo, model, brackets = tmp_path / "todo", tmp_path / "model", tmp_path / "brackets"
    cli("syntax", "strings", path, "-o", todo)
    cli("syntax", "train", tmp_path / "train.en.conllu", "-o", model)
    cli("syntax", "parse", todo, "-m", model, "--format", "penn", "-o", brackets)
    write("rules", "* right\n")
    path.write_text(f'{EXPERIMENT}target_parses = "brackets"\ntarget_head_rules = "rules"')
    assert cli("bakeoff", path, "-f", "parse-probability", "--json").json()["combination"][
        "features"
    ]
    apply = ("apply", tmp_path / "test.nbest", "-w", tmp_path / "exp.work/combination", "--json")
    assert cli(*apply, "--parses", brackets).json() == cli(*apply).json()
    assert cli("diagnose", "pos-lm", "-e", path, "--json").json()["rows"][0]["reference"] < 0


def test_alignments_in_one_split_alone_are_ignored(experiment, tmp_path):
    path = experiment()
    before = rows(cli("try", "projected-pos-lm", "-e", path, "--json"))["projected-pos-lm"]
    lists = read_lists(tmp_path / "dev.nbest")
    links = Ragged.from_rows([[(0, 0)][:length] for length in lists.hypotheses.lengths], LINK)
    write_lists(replace(lists, alignments=links), tmp_path / "dev.npz")
    path.write_text(path.read_text().replace("dev.nbest", "dev.npz"))
    run = cli("try", "projected-pos-lm", "-e", path, "--json")
    assert "only the dev lists have alignments" in run.err
    assert rows(run)["projected-pos-lm"]["delta"] == before["delta"]


def test_parse_and_eval(corpus, write, tmp_path):
    model, text = tmp_path / "model.npz", write("text", "the dog sleeps .\n\n")
    assert cli("syntax", "train", corpus / "train.en.conllu", "-o", model, "--like", text).code == 0
    found = {
        kind: cli("syntax", "parse", text, "-m", model, "--format", kind).out.splitlines()
        for kind in ("tags", "chunks", "penn")
    }
    assert found["tags"] == ["the_DET dog_NOUN sleeps_VERB ._PUNCT", ""]
    assert found["chunks"] == ["[NP the dog] [VP sleeps] .", ""]
    assert found["penn"][1] == "(ROOT ())"
    assert (
        cli("syntax", "eval", corpus / "train.en.conllu", "-m", model, "--json").json()["uas"] > 95
    )
    assert "give either --model" in cli("syntax", "parse", text).error()
    assert "also an input" in cli("syntax", "train", text, "-o", text).error()


def test_diagnostics_compare_first_best_oracle_and_references(experiment, tmp_path):
    path, golds = experiment(""), set()

    @feature
    def probe(hyp):
        return {"words": len(hyp.tokens), "gold": hyp.text in golds, "rank": -hyp.rank}

    references = [read_lines(tmp_path / f"dev.en.{n}") for n in (0, 1)]
    golds.update(*references)
    diagnosis = diagnose_features(path, [probe, "pos-lm"])
    words, gold, rank = diagnosis.rows
    lengths = [np.mean([len(line.split()) for line in lines]) for lines in references]
    assert (words.first_best, words.reference) == pytest.approx((lengths[0], np.mean(lengths)))
    assert (words.prefers_oracle, words.ties, rank.prefers_oracle, rank.ties) == (0, 1, 0, 0)
    assert [row.prefers_first_best for row in diagnosis.rows] == [0, 0, 1]
    assert (gold.first_best, gold.oracle, gold.reference, gold.prefers_oracle) == (0, 1, 1, 1)
    assert diagnosis.notes == ["pos-lm skipped: needs tags for the target text: see [syntax]"]


SPY = """
from pathlib import Path
from rerank import feature

@feature
def spy(hyp):
    with open(Path(__file__).with_suffix(".log"), "a") as log:
        print(hyp.text, file=log)
    return 0

@feature
def noise(hyp):
    return hyp.features["Noise"]
"""


def test_only_diagnostics_hand_over_references_and_they_tune_nothing(experiment, write, tmp_path):
    path, spy = experiment(), write("spy.py", SPY)
    secret = read_lines(tmp_path / "dev.en.1")[0]
    found = cli("diagnose", spy, "tag-bigram", "-e", path, "--json").json()
    assert secret in read_lines(tmp_path / "spy.log")
    assert [row["reference"] for row in found["rows"][:2]] == [0, None]
    assert found["notes"][0].startswith("noise cannot score references")
    assert found["rows"][2]["prefers_oracle"] > 0.6
    assert not (tmp_path / "exp.work/cache/tuning").exists()
    (tmp_path / "spy.log").unlink()
    assert cli("bakeoff", path, "-f", spy, "--refresh").code == 0
    assert secret not in read_lines(tmp_path / "spy.log")
    assert "oracle higher" in cli("diagnose", "length", "-e", path, "--split", "test").out


def test_references_that_a_feature_keeps_do_not_outlive_a_diagnosis(tmp_path):
    seen = set()

    @feature
    def remembers(hyp):
        seen.add(hyp.text)
        return len(hyp.tokens)

    path = write_experiment(tmp_path, sentences=20)
    assert diagnose_features(path, [remembers]).rows[0].reference > 0
    assert seen == set(read_lists(tmp_path / "dev.nbest").exact_texts())
