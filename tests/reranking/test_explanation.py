"""Why one candidate won: the shares of its margins, and the oracle's place."""

import json
import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sacrebleu

from rerank import Model, NBestLists, Ranker, Reranker, Sparse, write_lists
from rerank.reranking.pipeline import Learnt, Pipeline
from rerank.tuning import FeatureTable, Trees
from rerank.tuning.model import Ensemble, WeightedSum
from rerank.tuning.rules import Rule
from rerank.tuning.shares import margin_shares
from support import cli, noisy_lists

STORED = Path(__file__).parents[1] / "stored"


class Formula(Model, Ranker):
    def __init__(self, formula):
        self.formula = formula

    def fit(self, problem, seed):
        return self

    def score(self, table):
        return self.formula(table)


def of(model):
    return Reranker.of(Pipeline(Learnt(model)))


def table_of(columns):
    size = len(next(iter(columns.values())))
    return FeatureTable(NBestLists.from_texts([[f"t{n}" for n in range(size)]], columns))


def shapley(model, columns, winner):
    """By the sum over subsets, with a table of its own for each."""

    def margins(own):
        flat = {n: v if n in own else np.full(len(v), v[winner]) for n, v in columns.items()}
        scores = table_of(flat).scores(model)
        return scores[winner] - scores

    count = len(columns)
    return {
        name: sum(
            (margins({*rest, name}) - margins(rest)) / count / math.comb(count - 1, size)
            for size in range(count)
            for rest in combinations(columns.keys() - {name}, size)
        )
        for name in columns
    }


def assert_sums(why):
    for candidate in why.candidates:
        assert sum(candidate.shares.values()) == pytest.approx(candidate.margin, abs=1e-9)


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: Ensemble([model, model])])
def test_a_weights_share_is_the_weight_times_the_difference(wrap):
    lists = noisy_lists(0)[0].slice(3, 4)
    size = len(lists.hypotheses)
    lists = lists.with_columns({"": Sparse.from_dicts({"odd": n % 2} for n in range(size))})
    weights = {"Good": 2.0, "Noise": 0.0, "@score": 0.5, "@rank": -0.1, "odd": 0.3, "+x": -1.0}
    table = FeatureTable(lists, {"+x": np.arange(size) ** 2.0})
    shares = margin_shares(wrap(WeightedSum(weights)), table, 2)
    assert shares.keys() == {"Good", "@score", "@rank", "@sparse", "+x"}
    for name in weights.keys() - {"Noise"}:
        values = table.matrix([name])[:, 0]
        found = shares["@sparse" if name == "odd" else name]
        assert found == pytest.approx(weights[name] * (values[2] - values))


def test_the_shares_of_trees_are_shapley_values():
    rng = np.random.default_rng(0)
    fields = {name: rng.normal(size=(80, 6)) for name in "abc"}
    labels = (fields["a"] * fields["b"] + fields["c"]).tolist()
    reranker = Reranker(ranker=Trees(count=15), resamples=2, order="none")
    texts = [f"t{n}" for n in range(6)]
    reranker.fit([texts] * 80, labels=labels, fields={n: v.tolist() for n, v in fields.items()})
    new = {name: rng.normal(size=6) for name in "abc"}
    why, choice = reranker.explain(texts, fields=new), reranker.select(texts, fields=new)
    assert reranker.weights is None
    assert [c.score for c in why.candidates] == sorted(choice.scores, reverse=True)
    assert why.candidates[0].index == choice.index
    expected = shapley(reranker.model, new, choice.index)
    for candidate in why.candidates:
        assert candidate.shares == pytest.approx({n: expected[n][candidate.index] for n in new})


def test_sampled_orders_come_near_for_many_columns():
    rng = np.random.default_rng(1)
    columns = {name: rng.normal(size=5) for name in "abcdefgh"}

    def formula(table):
        a, b, c, d, e, f, g = table.matrix("abcdefg").T
        return a * b + np.tanh(c + d + e) + np.maximum(f, g)

    model, table = Formula(formula), table_of(columns)
    shares, expected = margin_shares(model, table, 0), shapley(model, columns, 0)
    assert shares.keys() == set("abcdefg")
    assert sum(shares.values()) == pytest.approx(formula(table)[0] - formula(table))
    for name, values in shares.items():
        assert values == pytest.approx(expected[name], abs=0.1)


def test_a_vote_is_explained_by_votes_and_by_what_weighs_them():
    texts, fields = ["b", "a", "a", "a"], {"reward": [7, 1, 1, 1]}
    why = of(Rule("majority")).explain(texts, fields=fields)
    assert (why.candidates[-1].text, why.candidates[-1].shares) == ("b", {"@votes": 0.5})
    assert "ties with 2 others" in str(why)
    why = of(Rule("vote:reward")).explain(texts, fields=fields)
    assert why.candidates[1].shares == pytest.approx({"reward": 0.9, "@votes": -0.5})


def test_a_model_may_read_the_text_and_rule_candidates_out():
    def formula(table):
        lengths = table.lists.hypotheses.lengths
        return np.where(lengths > 3, -np.inf, lengths + table.lists.features @ [1.0])

    why = of(Formula(formula)).explain(["a", "a b c", "a b c d"], fields={"x": [1, 0, 0]})
    assert why.candidates[1].shares == {"x": -1, "@other": 2}
    last = json.loads(json.dumps(why.to_dict(), allow_nan=False))["candidates"][2]
    assert (last["score"], last["margin"]) == (None, None)
    assert "-inf" in str(why)


def test_one_candidate_and_no_columns():
    why = of(Rule("random")).explain(["a"], "a")
    assert (why.oracle, why.candidates[0].shares) == (0, {})
    assert "is the winner" in str(why)


def test_the_oracle_by_references_or_labels():
    reranker, fields = of(WeightedSum({"x": 1.0})), {"x": [3, 1, 2]}
    texts, references = ["a dog", "the cat sat", "a cat"], ["the cat sat down", "one cat sat"]
    why = reranker.explain(texts, references, metric="chrf", fields=fields)
    expected = [sacrebleu.sentence_chrf(c.text, references).score for c in why.candidates]
    assert [c.quality for c in why.candidates] == pytest.approx(expected, abs=1e-3)
    assert why.oracle == 2
    assert reranker.explain(texts, "a cat", metric="wer", fields=fields).oracle == 1
    assert reranker.explain(texts, labels=[0, 5, 5], fields=fields).oracle == 1
    assert reranker.explain(texts, fields=fields).oracle is None
    frame = pd.DataFrame({"id": 3, "text": texts, "stars": [1, 4, 2], **fields})
    why = reranker.explain(frame, labels="stars")
    assert [c.quality for c in why.candidates] == [1, 2, 4]
    assert list(why.to_frame()["share of x"]) == [0, 1, 2]


def test_the_oracle_by_a_saved_rule_for_answers():
    texts = ["The answer is 4", "So the answer is 4", "The answer is 5"]
    why = Reranker.load(STORED / "v5" / "vote").explain(texts, "5", metric="accuracy")
    assert (why.oracle, why.candidates[2].shares) == (2, {"@votes": pytest.approx(1 / 3)})


def test_a_cascade_shows_what_it_cut():
    reranker, texts = Reranker.load(STORED / "v2" / "cascade"), [f"a b {n}" for n in range(6)]
    given = {"source": "x y", "fields": {"Good": [0, 5, 1, 4, 2, 3], "Noise": [0] * 6}}
    why = reranker.explain(texts, "a b 2", metric="chrf", **given)
    assert why.candidates[0].index == reranker.select(texts, **given).index
    assert [c.index for c in why.candidates if c.score == -np.inf] == [0, 2, 4]
    assert why.oracle == 4


@pytest.mark.parametrize("gold", [{"references": "a b c d e"}, {"labels": [1, 2, 3]}])
def test_candidates_that_expansion_made_have_no_index_or_label(gold):
    texts = ["x b c d e", "a b y d e", "a b c d z"]
    frame = pd.DataFrame({"text": texts, "system": list("ABC")})
    why = Reranker.load(STORED / "v3" / "expansion").explain(frame, **gold)
    winner = why.candidates[0]
    assert (winner.text, winner.index) == ("a b c d e", None)
    assert winner.quality == (None if "labels" in gold else pytest.approx(100))
    assert_sums(why)


@pytest.fixture
def files(tmp_path):
    lists, references = noisy_lists(0, sentences=5)
    write_lists(lists, tmp_path / "lists", "cdec")
    (tmp_path / "ref").write_text("\n".join(references.streams[0]) + "\n")
    (tmp_path / "weights").write_text("Good 2\nNoise 0.5\n")
    return "apply", tmp_path / "lists", "-w", tmp_path / "weights"


def test_apply_explains_the_choice_that_it_prints(files, tmp_path):
    found = json.loads(cli(*files, "--why", 3, "-r", tmp_path / "ref", "--json").out)
    candidates, gold = found["candidates"], (tmp_path / "ref").read_text().splitlines()[3]
    assert candidates[0]["text"] == cli(*files).out.splitlines()[3]
    bleus = [sacrebleu.sentence_bleu(c["text"], [gold]).score for c in candidates]
    assert found["oracle"] == np.argmax(np.round(bleus, 4))
    for candidate in candidates:
        assert sum(candidate["shares"].values()) == pytest.approx(candidate["margin"])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--why", "5"], "no sentence has the id '5'; the first is '0' and the last '4'"),
        (["--why", "0", "--with-ids"], "--why prints an explanation"),
        (["--metric", "chrf"], "go with --why"),
        (["--why", "0", "--metric", "chrf"], "references"),
    ],
)
def test_apply_refuses(files, more, cause):
    run = cli(*files, *more)
    assert (run.code, run.out) == (2, "")
    assert cause in run.err


def test_text_stays_text(tmp_path):
    texts = ["[red]a[/red]\x1b[2J", "<b>b</b>\nc"]
    rows = [{"id": "q", "text": text, "x": n, "ok": 1 - n} for n, text in enumerate(texts)]
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    (tmp_path / "w").write_text("x 1\n")
    more = "--why", "q", "--field", "label=ok"
    out = cli("apply", tmp_path / "a.jsonl", "-w", tmp_path / "w", *more).out
    assert r"[red]a[/red]\x1b[2J" in out
    assert r"<b>b</b>\nc" in out
    assert "in place 2 of 2" in out
    assert "<b>" not in of(Rule("random")).explain(texts)._repr_html_()


def test_trees_that_read_few_of_the_columns_have_the_shares_of_any_model():
    values = np.random.default_rng(0).normal(size=(12, 60, 5))
    fields = {f"c{number}": column.tolist() for number, column in enumerate(values)}
    reranker = Reranker(ranker=Trees(count=8, columns=4), resamples=4)
    labels = (values[0] * values[1] + values[2]).tolist()
    model = reranker.fit([list("abcde")] * 60, labels=labels, fields=fields).model
    table = table_of({name: np.array(column[0]) for name, column in fields.items()})
    ours, plain = (margin_shares(m, table, 2) for m in (model, Formula(model.score)))
    assert ours.keys() == plain.keys() != set()
    assert all(ours[name] == pytest.approx(plain[name]) for name in ours)
