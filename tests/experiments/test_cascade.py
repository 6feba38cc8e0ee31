"""Costly features on only the best of each list."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import NBestLists, RerankError, evaluate, read_lists
from rerank.data.pruning import top_rows
from rerank.experiments import Experiment, Reranker, run_bakeoff
from rerank.experiments.compare import cascade
from support import cli, noisy_lists, plugin_text, write_experiment

# It notes how many hypotheses it is shown.
COSTLY = """
from pathlib import Path
from rerank import Feature

class Oops(Feature):
    def score(self, lists):
        with Path({log!r} + ".log").open("a") as log:
            each = (lists.slice(s, s + 1).exact_texts() for s in range(len(lists)))
            print(max(len(set(texts)) for texts in each), file=log)
        return [tokens.count("oops") for tokens in lists.hypotheses]
"""


@given(
    st.lists(
        st.lists(st.tuples(st.sampled_from("abcd"), st.integers(0, 3)), min_size=1), min_size=1
    ),
    st.integers(1, 4),
)
def test_the_best_strings_are_kept_with_all_their_rows(rows, top):
    lists = NBestLists.from_texts([[text for text, _ in one] for one in rows])
    expected = []
    for start, one in zip(lists.offsets, rows, strict=False):
        best = {text: max(score for other, score in one if other == text) for text, _ in one}
        kept = sorted(best, key=lambda text: (-best[text], one.index((text, best[text]))))[:top]
        expected += [start + place for place, (text, _) in enumerate(one) if text in kept]
    scores = np.array([score for one in rows for _, score in one], float)
    assert top_rows(lists, scores, top).tolist() == expected


@pytest.fixture(scope="module")
def baked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cascade")
    (folder / "oops.py").write_text(COSTLY.format(log=str(folder / "shown")))
    (folder / "broken.py").write_text(plugin_text("broken", "1 / 0"))
    (folder / "bad.py").write_text(plugin_text("bad", "hyp.tokens.count('bad')"))
    more = '[bakeoff]\nfeatures = "bad.py"\nselection = "all"\n'
    more += '[cascade]\nfeatures = ["broken.py", "oops.py"]\ntop = [2, 4, 100]\n'
    path = write_experiment(folder, more)
    results = run_bakeoff(path, report=True)
    return path, results, (folder / "shown.log").read_text().split()


def test_a_costly_feature_sees_only_the_top_and_gains_more_with_more(baked):
    _, results, shown = baked
    rows = results.cascade.rows
    assert (shown[1:10:2], [row.top for row in rows]) == (["2", "2", "4", "4", "12"], [2, 4, 12])
    assert 0 < rows[0].added < rows[1].added < rows[2].added
    assert rows[2].added == pytest.approx(rows[2].delta - results.combination.delta)
    assert [(row.feature, row.status) for row in results.cascade.left_out] == [("broken", "failed")]


def test_with_whole_lists_it_is_the_ordinary_combination(baked, tmp_path):
    path, results, _ = baked
    experiment = Experiment.load(path).model_copy(update={"work": tmp_path})
    features = [path.with_name(name) for name in ("bad.py", "oops.py")]
    plain, row = run_bakeoff(experiment, features, cascade=[]).combination, results.cascade.rows[-1]
    assert (row.dev, row.test, row.ci) == (plain.dev, plain.test, plain.ci)


def test_the_saved_cascade_chooses_as_the_bakeoff_did(baked):
    path, results, _ = baked
    row, (_, references) = results.cascade.rows[0], noisy_lists(1, 60)
    lists, reranker = read_lists(path.with_name("dev.nbest")), Reranker.load(row.saved)
    printed = cli("apply", path.with_name("dev.nbest"), "-w", row.saved).out.splitlines()
    assert evaluate(printed, references, samples=1).score == pytest.approx(row.dev)
    assert path.with_name("shown.log").read_text().split()[-1] == "2"
    cheap, _ = Reranker.load(results.combination.saved).reranked(lists)
    kept, rows = reranker.reranked(lists)
    assert (kept.texts(), kept.exact_texts()) == (printed, lists.texts(rows))
    for sentence, text in enumerate(printed):
        assert text in list(dict.fromkeys(cheap.slice(sentence, sentence + 1).exact_texts()))[:2]


def test_the_table_the_json_and_the_page_show_each_k(baked):
    path, results, _ = baked
    stored = json.loads((path.with_suffix(".work") / "results.json").read_text())
    assert [row["hypotheses"] for row in stored["cascade"]["rows"]] == sorted(
        {row.hypotheses for row in results.cascade.rows}
    )
    page = (path.with_suffix(".work") / "report.html").read_text()
    for text in (str(results), page):
        assert all(word in text for word in ("top 2", "top 4", "ms a list", "broken failed"))


def test_with_one_set_no_sentence_is_cut_by_its_own_reference(tmp_path, monkeypatch):
    path, cuts = write_experiment(tmp_path, sentences=30), []
    monkeypatch.setattr(cascade, "top_rows", lambda *a: cuts.append(a[1]) or top_rows(*a))
    lists, references = read_lists(tmp_path / "dev.nbest"), (tmp_path / "dev.ref").read_text()
    for first in (references.splitlines()[0], "bad oops bad"):
        (tmp_path / "dev.ref").write_text(f"{first}\n{references.partition(chr(10))[2]}")
        experiment = Experiment.of_lists(
            tmp_path / "dev.nbest", [path.with_name("dev.ref")], tmp_path / "dev.src"
        )
        experiment = experiment.overriding("cascade", top=[3]).overriding("tuning", resamples=6)
        assert run_bakeoff(experiment, [], cascade=["length"]).cascade.rows[0].top == 3
    own = slice(lists.offsets[1])
    assert cuts[0][own].tolist() == cuts[1][own].tolist()
    assert cuts[0].tolist() != cuts[1].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--top", "4"], "--top is for a cascade"),
        (["--cascade", "length", "--top", "1,x"], "--top takes whole numbers from 2"),
        (["--cascade", "length", "-f", "length"], "length is in the cascade, so leave it out"),
    ],
)
def test_mistakes_are_named(tmp_path, options, message):
    assert message in cli("bakeoff", write_experiment(tmp_path), *options).error()


def test_a_damaged_first_stage_is_refused(tmp_path):
    index = {"version": 2, "features": [], "weights": {"Good": 1}}
    index["first_stage"] = {"weights": {"Good": 1}, "features": 0, "top": 0}
    (tmp_path / "reranker.json").write_text(json.dumps(index))
    with pytest.raises(RerankError, match="top and features must be counts"):
        Reranker.load(tmp_path)
