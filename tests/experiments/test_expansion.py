"""Expansion in a bake-off, a saved reranker, a record and a report."""

import json
import random
import re
from pathlib import Path

import pytest

from rerank import RerankError, evaluate, read_lists, read_references
from rerank.experiments import Experiment, Reranker, leaderboard, repeat_run, run_bakeoff
from rerank.experiments.steps.workspace import Workspace
from support import ROOT, cli, numbers, plugin_text, write_experiment

TREE = "from rerank import feature\n@feature(needs=['derivations'])\ndef tree(hyp):\n    return 0\n"


@pytest.fixture(scope="module")
def baked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expansion")
    (folder / "oops.py").write_text(plugin_text("oops", "hyp.tokens.count('oops')"))
    (folder / "bad.py").write_text(plugin_text("bad", "hyp.tokens.count('bad')"))
    (folder / "tree.py").write_text(TREE)
    # The same wrong word in different places would be taken for a change of word order.
    more = "[lists]\nexpand = 8\nexpand_cautious = false\n"
    more += "[bakeoff]\nfeatures = ['oops.py', 'tree.py']\nrepeats = 1\n"
    path = write_experiment(folder, more + "[cascade]\nfeatures = 'bad.py'\ntop = 3\n")
    path.write_text(path.read_text().replace("restarts = 3", ""))
    return path, run_bakeoff(path, report=True)


def test_the_baseline_and_the_features_own_rows_are_those_of_the_original_lists(baked, tmp_path):
    path, results = baked
    plain = run_bakeoff(
        Experiment.load(path)
        .overriding("lists", expand=False)
        .model_copy(update={"work": tmp_path}),
        cascade=[],
    )
    assert (results.baseline, results.oracle) == (plain.baseline, plain.oracle)
    assert [row.delta for row in results.rows[:2]] == [row.delta for row in plain.rows]
    row = results.rows[-1]
    assert (row.feature, row.significant) == ("expand", True)
    assert row.delta == pytest.approx(row.test - results.baseline.test)
    assert results.oracle.test < results.expansion.oracle.test
    assert row.dev > results.oracle.dev


def test_a_feature_scores_new_candidates_unless_it_needs_their_derivations(baked):
    results = baked[1]
    oops, tree = results.expansion.rows
    assert oops.added == pytest.approx(oops.delta - results.rows[-1].delta)
    assert (tree.feature, tree.status) == ("expand + tree", "skipped")
    assert re.search(r"expand \+ tree skipped: needs derivations.*have none", str(results))
    assert "oracle, expanded" in str(results)


def test_a_saved_reranker_expands_new_lists_in_the_same_way(baked):
    path, results = baked
    combination, nbest = results.combination, path.parent / "test.nbest"
    assert combination.features[0] == "expand"
    texts = cli("apply", nbest, "-w", combination.saved).out.splitlines()
    found = evaluate(texts, read_references([path.parent / "test.ref"]), samples=1)
    assert found.score == pytest.approx(combination.saved_scores.test)
    reranker, lists = Reranker.load(combination.saved), read_lists(nbest)
    assert reranker.rerank(lists) == texts == reranker.reranked(lists)[0].texts()
    with pytest.raises(RerankError, match="prepared"):
        reranker.choose(lists)
    staged = Reranker.load(results.cascade.rows[0].saved).rerank(lists)
    assert set(staged) - set(lists.exact_texts())


def test_its_runs_share_the_board_and_repeat(baked):
    path, results = baked
    (board,) = leaderboard(path).boards
    assert {"oops", "expand", "expand + oops"} <= {row.feature for row in board.rows}
    for run in (results.rows[-1].run, results.expansion.rows[0].run):
        assert repeat_run(path, run).same


def test_the_report_says_where_each_span_came_from(baked):
    page = Path(baked[1].report).read_text()
    changes = json.loads(re.search(r'id="changes">(.*?)</script>', page)[1])
    spans = [pair["spans"] for pair in changes["pairs"] if pair["spans"]]
    assert "Oracle, expanded" in page
    assert min(map(len, spans)) > 1
    assert all(re.fullmatch(r"place \d+", origin) for each in spans for _, origin in each)


def test_expansion_that_does_not_help_on_dev_is_not_saved(baked, tmp_path):
    path = write_experiment(tmp_path, "[lists]\nexpand = true\n[bakeoff]\nmin_gain = 99\n", 30)
    combination = run_bakeoff(path, ["length"]).combination
    assert (combination.features, Reranker.load(combination.saved).expander) == ([], None)


def test_the_commands(baked, tmp_path):
    nbest, gold = baked[0].parent / "dev.nbest", ("-r", baked[0].parent / "dev.ref")
    made = cli("expand", nbest, "-o", tmp_path / "new", "-n", 2, "--json").json()
    assert (made["format"], "expand.new" in made["features"]) == ("cdec", True)
    before, after = (
        cli("oracle", file, *gold, "--json").json() for file in (nbest, tmp_path / "new")
    )
    assert before["rows"][-1]["opt"] == after["unexpanded"] < after["rows"][-1]["opt"]
    one_set = cli("bakeoff", nbest, *gold, "-f", "length", "--expand-count", 2, "--json").json()
    assert numbers(one_set)["combination"]["features"][0] == "expand"
    assert (
        "expanded already"
        in cli("try", "length", "-e", tmp_path / "new", *gold, "--expand").error()
    )


@pytest.mark.parametrize(
    ("line", "format"), [("{}", "jsonl"), ("0 ||| {} ||| -1.5 2 ||| -1", "cdec")]
)
def test_a_format_with_no_room_for_named_columns_is_not_kept(write, tmp_path, line, format):
    given = write("list", "".join(line.format(text) + "\n" for text in ("a x b y c", "a X b Y c")))
    options = ["--per-sentence", 2] * (format == "jsonl")
    made = cli("expand", given, *options, "-o", tmp_path / "new", "--json").json()
    assert (made["format"], read_lists(tmp_path / "new").are_new().sum()) == (format, 2)


@pytest.mark.parametrize("value", ["'yes'", "-1", "1001", "0.5"])
def test_a_wrong_setting_is_refused_at_its_line(tmp_path, value):
    path = write_experiment(tmp_path, f"[lists]\nexpand = {value}\n", 5)
    assert re.search(r"exp.toml:\d+: .*expand takes true, false", cli("bakeoff", path).error())


def test_a_file_of_scores_cannot_judge_new_candidates(write):
    table = write("t.tsv", "id\thyp\tq\n" + "".join(f"{n // 2}\tw{n}\t{n}\n" for n in range(8)))
    done = cli("bakeoff", table, "--metric", f"scores:{table},column=q", "--expand")
    assert "no scores among the labels" in done.error()


def test_lists_of_one_name_do_not_share_their_annotations(tmp_path):
    more = f"[syntax]\ntarget_model = '{ROOT}/tests/stored/v1/annotator.npz'\n[lists]\nexpand = 2"
    workspace = Workspace(write_experiment(tmp_path, more, 5))
    for each in (workspace, workspace.expanded):
        lists = each.splits["dev"].lists
        assert len(each.provider.complete(lists, ["tags"], "dev").syntax) == len(lists.hypotheses)


def test_a_bakeoff_learns_which_edits_to_make(tmp_path):
    """Most systems add a needless comma, and only a few of them mend each misspelt word."""
    rng, text = random.Random(0), "[lists]\nexpand = true\n[metric]\nname = 'wer'\n"
    for split in ("dev", "test"):
        golds = [[f"word{rng.randrange(999)}" for _ in range(9)] for _ in range(60)]

        def typed(gold, mended=(), comma=""):
            words = [w + "x" * (n in (1, 7) and n not in mended) for n, w in enumerate(gold)]
            return " ".join([*words[:4], *comma, *words[4:]])

        records = [
            {"id": number, "hypothesis": typed(gold, mended, comma), "system": system}
            for number, gold in enumerate(golds)
            for system, mended, comma in zip(
                "ABC", rng.sample([[1], [7], []], 3), [",", ",", ""], strict=True
            )
        ]
        (tmp_path / f"{split}.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
        (tmp_path / f"{split}.src").write_text("".join(typed(gold) + "\n" for gold in golds))
        (tmp_path / f"{split}.ref").write_text("".join(" ".join(gold) + "\n" for gold in golds))
        text += f"[{split}]\nnbest = '{split}.jsonl'\nsource = '{split}.src'\n"
        text += f"references = '{split}.ref'\n"
    (tmp_path / "exp.toml").write_text(text)
    saved = run_bakeoff(tmp_path / "exp.toml", ["length"], report=True).combination.saved
    apply = ("apply", tmp_path / "test.jsonl", "-w", saved)
    assert cli(*apply, "--source", tmp_path / "test.src").out == (tmp_path / "test.ref").read_text()
    assert "--source" in cli(*apply).error()
