"""Sparse features in tuning: those that cannot matter, MERT's columns, and threads."""

import logging
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from rerank import Bleu, Mert, NBestLists, References, Sparse, choose, pool, tune
from rerank.runtime.arrays import offsets_of
from rerank.runtime.parallel import default_jobs
from rerank.tuning import SPARSE_TUNER, TUNERS, Pro, Problem, get_tuner, system_weights
from rerank.tuning.varying import varying
from support import noisy_lists

BLEU = Bleu("none")
SPARSE_TUNERS = [name for name, kind in TUNERS.items() if kind.takes_sparse]

ROWS = st.dictionaries(st.sampled_from("abc"), st.sampled_from([0.0, 1.0, 1.0, -2.5]))


def problem_of(lists, references):
    return Problem.of(lists, BLEU.statistics(lists, references), BLEU)


def noise(rows, features, fired):
    block = features // fired
    places = np.random.default_rng(0).integers(block, size=(rows, fired)) + block * np.arange(fired)
    names = [f"noise{number}" for number in range(features)]
    return Sparse.of(names, places.ravel(), np.ones(places.size), np.full(rows, fired))


@given(st.lists(st.lists(ROWS, min_size=1, max_size=3), min_size=1, max_size=4))
def test_only_values_that_differ_within_a_list_are_kept(lists):
    sparse = Sparse.from_dicts(row for rows in lists for row in rows)
    kept = varying(sparse, offsets_of([len(rows) for rows in lists]))
    expected = [
        {k: v for k, v in row.items() if v and any(other.get(k) != v for other in rows)}
        for rows in lists
        for row in rows
    ]
    assert [kept[row] for row in range(len(kept))] == expected
    assert set(kept.names) == {name for row in expected for name in row}


@pytest.mark.parametrize("name", TUNERS)
def test_sparse_features_that_are_constant_within_lists_change_nothing(name):
    lists, references = noisy_lists(3)
    problem, tuner = problem_of(lists, references), get_tuner(name)(2, 2)
    constant = Sparse.from_dicts({f"topic{s % 3}": s / 10} for s in lists.sentence_numbers())
    weights = tuner.tune(problem.with_sparse(constant))
    assert {name: weight for name, weight in weights.items() if weight} == tuner.tune(problem)


@pytest.mark.parametrize("name", ["pro", "expected-bleu"])
def test_the_threads_of_blas_change_nothing(name):
    lists, references = noisy_lists(3, sentences=80)
    problem = problem_of(lists, references).with_sparse(noise(len(lists.scores), 50_000, 50))
    found = [get_tuner(name)().tune(problem)]
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(get_tuner(name)().tune(problem))
    assert found[0] == found[1] == found[2]


def test_pro_leaves_the_warning_filters_alone():
    problem = problem_of(*noisy_lists(3))
    Pro().tune(problem)
    before = list(warnings.filters)
    with default_jobs(4):
        Pro().tune_all([(problem, seed) for seed in range(16)])
    assert warnings.filters == before


def test_mert_tunes_a_few_sparse_features_as_columns():
    lists, references = noisy_lists(2)
    names = ["oops", "never", "bad"]
    counts = np.array([[words.count(name) for name in names] for words in lists.hypotheses])
    sparse = lists.with_columns({"": Sparse.from_dense(names, counts)})
    dense, initial = lists.with_columns(dict(zip(names, counts.T, strict=True))), {"Noise": 1.0}
    assert (
        tune(sparse, references, BLEU, initial=initial).weights
        == tune(dense, references, BLEU, Mert(), initial=initial).weights
    )


def test_tune_leaves_mert_only_when_it_must_and_says_so(caplog):
    lists, references = noisy_lists(2)
    lists = lists.with_columns({"": noise(len(lists.scores), 3000, 3)})
    with caplog.at_level(logging.INFO, "rerank"):
        tuned = tune(lists, references, BLEU)
    assert tuned == tune(lists, references, BLEU, get_tuner(SPARSE_TUNER)())
    assert SPARSE_TUNER in caplog.text


def test_totals_that_come_from_sparse_features_become_a_feature():
    lists, _ = noisy_lists(5)
    sparse = noise(len(lists.scores), 50, 5)
    totals = sparse.dot({name: np.sin(number) for number, name in enumerate(sparse.names)})
    lists = replace(lists, scores=totals, sparse=sparse)
    assert system_weights(lists) == {"Good": 0, "Noise": 0, "@score": 1}


@pytest.mark.parametrize("name", SPARSE_TUNERS)
def test_a_pools_best_system_is_found_though_it_comes_last(name):
    rng, gold = np.random.default_rng(0), [f"w{number}" for number in range(12)]

    def outputs(errors):
        return [" ".join(np.where(rng.random(12) < errors, "bad", gold)) for _ in range(60)]

    lists = pool({f"s{number}": outputs(0.1 if number == 9 else 0.3) for number in range(10)})
    tuned = tune(lists, References([[" ".join(gold)] * 60]), BLEU, get_tuner(name)())
    assert np.array_equal(choose(lists, tuned.weights), lists.offsets[1:] - 1)


@pytest.mark.parametrize("name", SPARSE_TUNERS)
def test_lists_whose_only_features_are_sparse(name):
    sparse = Sparse.from_dicts([{"bad": 1}, {"good": 1}] * 20)
    lists = NBestLists.from_texts([["a b x y", "a b c d"]] * 20).with_columns({"": sparse})
    tuned = tune(lists, References([["a b c d"] * 20]), BLEU, get_tuner(name)())
    assert tuned.after == pytest.approx(100)
