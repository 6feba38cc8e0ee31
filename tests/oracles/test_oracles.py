import itertools

import numpy as np
import pytest
import sacrebleu

from rerank import Bleu, NBestLists, References, get_metric, read_lists, read_references
from rerank.oracles import oracle_rows, oracle_table
from rerank.runtime.files import read_lines
from support import DATA, noisy_lists

BLEU = Bleu("none")


def sacre(texts, streams):
    return sacrebleu.corpus_bleu(texts, streams, tokenize="none").score


@pytest.mark.parametrize("worst", [False, True])
def test_greedy_search_is_nearly_always_the_exhaustive_optimum(worst):
    exact = 0
    for seed in range(30):
        lists, references = noisy_lists(seed, sentences=4, size=5)
        statistics = BLEU.statistics(lists, references)
        every = list(itertools.product(*map(range, lists.offsets[:-1], lists.offsets[1:])))
        scores = BLEU.score(statistics[every].sum(axis=1))
        rows = oracle_rows(BLEU, statistics, lists.offsets, worst=worst)
        found = BLEU.score_rows(statistics, rows)
        exact += found == pytest.approx(scores.min() if worst else scores.max())
        neighbours = scores[(np.array(every) != rows).sum(axis=1) <= 1]
        assert found == pytest.approx(neighbours.min() if worst else neighbours.max())
    assert exact >= 28


def test_every_figure_is_the_score_of_the_sentences_written(tmp_path):
    lists, references = noisy_lists(0, references=3)
    table, streams = oracle_table(lists, references, BLEU, [4, 1, 2]), references.streams
    table.write_sentences(lists, tmp_path)
    others = [streams[:index] + streams[index + 1 :] for index in range(3)]
    assert table.human == pytest.approx(np.mean(list(map(sacre, streams, others))))
    assert [row.n for row in table.rows] == [1, 2, 4]
    for row in table.rows:
        opt, worst, *rr = (
            read_lines(tmp_path / f"{kind}.{row.n}.txt")
            for kind in ("opt", "worst", "rr0", "rr1", "rr2")
        )
        assert (row.opt, row.worst) == pytest.approx((sacre(opt, streams), sacre(worst, streams)))
        assert row.rr == pytest.approx(np.mean(list(map(sacre, rr, others))))
        assert row.opt_held_out == pytest.approx(np.mean([sacre(opt, rest) for rest in others]))
        assert (lists.ranks()[row.choices["opt"]] < row.n).all()
    first, *_, last = table.rows
    assert (
        last.worst
        < first.worst
        == first.opt
        == BLEU.score_texts(lists.texts(), references)
        < last.opt
    )


def test_one_reference_has_no_round_robin():
    table = oracle_table(*noisy_lists(0, size=20), BLEU)
    assert [row.n for row in table.rows] == [1, 4, 16, 20]
    assert (table.human, table.rows[-1].rr) == (None, None)


@pytest.mark.corpora
def test_the_published_table_on_fisher():
    lists = read_lists(DATA / "lists/fisher-es-en/test.kbest.xz")
    references = read_references(sorted((DATA / "corpora/fisher-es-en").glob("test.en.*")))
    table = oracle_table(lists, references, BLEU)
    opt, rr = [37.36, 41.84, 46.12, 49.76, 52.70, 55.10], [34.43, 36.20, 37.75, 38.70, 39.24, 39.74]
    assert [row.opt for row in table.rows] == pytest.approx(opt, abs=0.15)
    assert [row.rr for row in table.rows] == pytest.approx(rr, abs=0.15)
    assert table.human == pytest.approx(52.54, abs=0.01)


@pytest.mark.parametrize("name", ["ter", "wer", "nist", "chrf"])
def test_tables_of_other_metrics_against_brute_force(name):
    metric, (lists, references) = get_metric(name), noisy_lists(1, 4, size=4, references=3)
    every = np.array(list(itertools.product(*map(range, lists.offsets[:-1], lists.offsets[1:]))))

    def merits(chosen_on):
        return metric.merit(metric.statistics(lists, chosen_on)[every].sum(axis=1, dtype=float))

    first, last = oracle_table(lists, references, metric, [1, 4]).rows
    extremes = metric.sign * np.array([merits(references).max(), merits(references).min()])
    assert (last.opt, last.worst) == pytest.approx(extremes)
    assert metric.sign * last.worst < metric.sign * first.opt < metric.sign * last.opt
    scores = []
    for index in range(3):
        # NIST's weights, too, come from one reference when choosing and the rest when scoring.
        rows, own = last.choices[f"rr{index}"], references.only(index)
        chosen = metric.sign * metric.score_texts(lists.texts(rows), own)
        assert chosen == pytest.approx(merits(own).max())
        scores.append(metric.score_texts(lists.texts(rows), references.without(index)))
    assert last.rr == pytest.approx(np.mean(scores))


def test_a_blank_reference_neither_chooses_nor_scores():
    lists = NBestLists.from_texts([["a b x d", "a b c d"], ["e f g h", ""]])
    references = References([["a b c d", ""], ["a b c d", "e f g h"], ["", ""]])
    table = oracle_table(lists, references, get_metric("wer"), [2])
    (row,) = table.rows
    assert row.choices["rr0"].tolist() == [1, 2]
    assert "rr2" not in row.choices
    assert (row.opt, row.rr, row.opt_held_out, table.human) == (0, 0, 0, 0)
    assert oracle_table(lists, references.without(0), get_metric("wer")).human is None
