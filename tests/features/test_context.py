"""Features that read the other lists of a document."""

import math
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import Feature, NBestLists, Reranker, RerankError, check_feature, feature
from rerank.experiments import run_bakeoff
from rerank.features import document_context
from rerank.features.document_context import DocumentContext
from rerank.plugins import scoring
from rerank.plugins.fitting import with_features
from rerank.plugins.registry import load
from support import write_experiment

TEXTS = st.lists(st.sampled_from("abC"), max_size=4).map(" ".join)
GROUPED = st.lists(
    st.tuples(st.lists(TEXTS, min_size=1, max_size=3), st.sampled_from("xyz")),
    min_size=1,
    max_size=7,
)


def lists_of(grouped):
    candidates, groups = zip(*grouped, strict=True)
    return replace(NBestLists.from_texts(candidates), groups=groups)


def plain_agreement(candidates, order, is_context):
    def grams(text):
        words = ["<s>"] * (order - 1) + text.lower().split() + ["</s>"]
        return [tuple(words[i : i + order]) for i in range(len(words) - order + 1)]

    means = [Counter() for _ in candidates]
    for mean, texts in zip(means, candidates, strict=True):
        for gram in (gram for text in texts for gram in grams(text)):
            mean[gram] += 1 / len(texts)

    def value(s, gram):
        others = (mean[gram] for t, mean in enumerate(means) if t != s and is_context(s, t))
        return math.log1p(sum(others) / 0.1)

    usual = sum(value(s, g) * count for s, mean in enumerate(means) for g, count in mean.items())
    usual /= sum(mean.total() for mean in means)
    rows = [(s, text) for s, texts in enumerate(candidates) for text in texts]
    return [sum(value(s, gram) - usual for gram in grams(text)) for s, text in rows]


@given(GROUPED, st.booleans())
def test_agreement_is_that_of_the_equation(monkeypatch, grouped, has_groups):
    monkeypatch.setattr(document_context, "_ROWS_AT_ONCE", 4)
    lists, candidates = lists_of(grouped), [texts for texts, _ in grouped]
    found = DocumentContext(3, window=1).score(lists if has_groups else replace(lists, groups=None))
    scopes = {
        "set": lambda s, t: True,
        "document": lambda s, t: grouped[s][1] == grouped[t][1] if has_groups else abs(s - t) <= 1,
    }
    for name, is_context in scopes.items():
        for order in (1, 2, 3):
            expected = plain_agreement(candidates, order, is_context)
            assert found[f"{name}.{order}-grams"] == pytest.approx(expected, abs=1e-9)


def test_a_list_by_itself_has_no_agreement():
    found = DocumentContext().score(NBestLists.from_texts([["a b", "a", "c d e"]]))
    assert not any(values.any() for values in found.values())


@given(GROUPED, st.integers(1, 6))
def test_a_batch_never_cuts_a_document(grouped, size):
    class Spy(Feature):
        def score(self, lists):
            batches.append(lists.groups)
            return np.zeros(len(lists.hypotheses))

    batches, lists = [], lists_of(grouped)
    scoring.score(load(Spy)[0], Spy(), lists, batch=size)
    assert sum(batches, ()) == lists.groups
    assert sum(len(set(groups)) for groups in batches) == len(set(lists.groups))


@given(GROUPED)
def test_a_function_reads_the_lists_of_its_document_in_order(grouped):
    @feature
    def spy(hyp):
        sides = [[[h.text for h in other] for other in side] for side in (hyp.earlier, hyp.later)]
        seen[int(hyp.id)] = sides
        return 0

    seen = {}
    scoring.score(load(spy)[0], spy, lists_of(grouped), batch=1)
    for number, (_, group) in enumerate(grouped):
        sides = grouped[:number], grouped[number + 1 :]
        assert seen[number] == [[texts for texts, own in side if own == group] for side in sides]


def carried_over(hyp):
    time.sleep(0.002)
    return len(set(hyp.tokens) & set(hyp.earlier[-1][0].tokens)) if hyp.earlier else 0


def test_a_kept_score_follows_the_document(tmp_path):
    def scores(first):
        lists = lists_of([([first], "x"), (["a b"], "x")])
        return with_features(lists, load(carried_over), tmp_path).column("carried_over").tolist()

    assert [scores("a b"), scores("a")] == [[0, 2], [0, 1]]
    assert list(tmp_path.rglob("*.sqlite"))


def test_reading_a_document_needs_groups():
    assert check_feature(carried_over)
    with pytest.raises(RerankError, match="pass groups= to fit"):
        Reranker([carried_over]).fit([["a b c", "a"]] * 4, ["a b c"] * 4)


def test_a_name_is_mended_from_the_rest_of_its_document():
    def made(documents):
        candidates, references, groups = [], [], []
        for name in documents:
            for n in range(5):
                references.append(right := f"then n{name} said w{n} again")
                wrong = [right.replace(f"n{name}", f"x{name}y{n}")]
                candidates.append([*wrong, right] if n % 2 else [right, *wrong])
                groups.append(str(name))
        return candidates, references, groups

    candidates, references, groups = made(range(20))
    reranker = Reranker("document-context", metric="wer").fit(candidates, references, groups=groups)
    candidates, references, groups = made([77])
    assert reranker.predict(candidates, groups=groups) == references


def test_it_is_in_the_default_bake_off_only_with_groups(tmp_path, monkeypatch):
    from rerank.experiments.compare import features

    monkeypatch.setattr(features, "installed", lambda: {"": load("document-context")[0]})
    assert not run_bakeoff(write_experiment(tmp_path)).rows
    grouped = write_experiment(tmp_path, "[lists]\ngroup_pattern = '(.)$'")
    assert [row.status for row in run_bakeoff(grouped).rows] == ["ok"]


def test_votes_are_in_the_default_bake_off_only_where_candidates_can_vote(tmp_path, monkeypatch):
    from rerank.experiments.compare import features

    monkeypatch.setattr(features, "installed", lambda: {"": load("votes")[0]})
    assert not run_bakeoff(write_experiment(tmp_path)).rows
    unordered = write_experiment(tmp_path, "[lists]\norder = 'none'")
    assert [row.feature for row in run_bakeoff(unordered).rows] == ["votes"]
