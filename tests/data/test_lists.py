import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import NBestLists, RerankError, Sentences
from rerank.data.distinct import distinct
from rerank.data.text import ids_in, split
from rerank.runtime.ragged import Ragged

ROWS = st.lists(st.lists(st.integers(0, 9), max_size=4), min_size=1, max_size=6)
TEXT = st.lists(st.sampled_from("ab"), max_size=2).map(" ".join)
CANDIDATES = st.lists(st.lists(TEXT, min_size=1, max_size=5), min_size=1, max_size=5)


def as_lists(ragged):
    return [row.tolist() for row in ragged]


@given(ROWS, st.data())
def test_ragged_acts_as_nested_lists(rows, data):
    ragged = Ragged.from_rows(rows, np.int32)
    picks = data.draw(st.lists(st.integers(0, len(rows) - 1)))
    assert as_lists(ragged.take(picks)) == [rows[pick] for pick in picks]
    assert as_lists(ragged.slice(1, 3)) == rows[1:3]
    assert as_lists(ragged.reversed()) == [row[::-1] for row in rows]
    assert as_lists(ragged.filter(ragged.values > 4)) == [[v for v in r if v > 4] for r in rows]
    assert as_lists(Ragged.concatenate([ragged, ragged])) == rows + rows
    assert ragged.sum_rows(ragged.values).tolist() == [sum(row) for row in rows]


@given(CANDIDATES, st.integers(1, 6))
def test_batches_and_tops_keep_the_texts(candidates, size):
    lists = NBestLists.from_texts(candidates)
    rejoined = NBestLists.concatenate([batch for _, batch in lists.batches(size)])
    assert rejoined.hypotheses.lines() == [text for texts in candidates for text in texts]
    assert rejoined.sizes.tolist() == list(map(len, candidates))
    assert lists.top(size).hypotheses.lines() == [t for texts in candidates for t in texts[:size]]


@given(CANDIDATES)
def test_distinct_keeps_the_first_of_each_string(candidates):
    lists = NBestLists.from_texts(candidates)
    unique, rows = distinct(lists)
    assert unique.hypotheses.lines() == [t for texts in candidates for t in dict.fromkeys(texts)]
    assert unique.texts(rows) == lists.hypotheses.lines()


def test_distinct_can_tell_features_apart():
    lists = NBestLists.from_texts([["a"] * 4], {"f": [1, -1, 1, -1], "g": [2, -2, 2, 2]})
    assert distinct(lists, with_features=True)[1].tolist() == [0, 1, 0, 2]


def test_tokens_split_at_ascii_space_only():
    assert Sentences.from_lines([" a\u00a0b\tc\rd  e\u2028f "])[0] == [
        "a\u00a0b",
        "c",
        "d",
        "e\u2028f",
    ]


def test_lists_cannot_be_changed_or_left_without_a_hypothesis():
    with pytest.raises(ValueError, match="read-only"):
        NBestLists.from_texts([["a"]], {"f": [1]}).features[0, 0] = 2
    with pytest.raises(RerankError, match="sentence 1 has no hypothesis"):
        NBestLists.from_texts([["a"], []])


@given(st.lists(st.text(" \t\n\x0b\x1c\x85\u2028\xa0aé\ud800"), max_size=9))
def test_many_lines_are_split_as_few_are(monkeypatch, lines):
    monkeypatch.setattr("rerank.data.text._WORTH_A_KERNEL", 0)
    found, expected = Sentences.from_lines(lines), Sentences.from_tokens(map(split, lines))
    assert (found.words, list(found)) == (expected.words, list(expected))
    assert found.ids.values.dtype == expected.ids.values.dtype


@given(st.lists(st.text(" \t\nab", max_size=4), min_size=1, max_size=3))
def test_texts_come_back_exactly(texts):
    lists = NBestLists.from_texts([texts])
    assert lists.exact_texts() == texts
    assert (lists.hypotheses.written is None) == (lists.hypotheses.lines() == texts)


def test_a_vocabulary_is_indexed_once_and_not_kept_alive():
    class Word(str):
        hashed = 0

        def __hash__(self):
            Word.hashed += 1
            return super().__hash__()

    vocabulary = (Word("a"), Word("b"))
    for _ in range(3):
        assert ids_in(vocabulary, ["b", "c"], -2).tolist() == [1, -2]
        ids_in(tuple("xy"), ["x"])
    assert Word.hashed == 2
    word = weakref.ref(vocabulary[0])
    del vocabulary
    ids_in(tuple("xy"), ["x"])
    assert word() is None


def test_a_vocabulary_that_can_change_is_read_anew():
    vocabulary = ["a"]
    assert ids_in(vocabulary, ["b"]).tolist() == [-1]
    vocabulary.append("b")
    assert ids_in(vocabulary, ["b"]).tolist() == [1]


def test_splitting_outgrows_its_table():
    lines = [f"w{number} and w{number // 2}" for number in range(40_000)]
    assert Sentences.from_lines(lines).lines() == lines


def test_a_column_of_the_wrong_length_is_named():
    with pytest.raises(ValueError, match=r"'short' has the shape \(1,\), not a value for each of"):
        NBestLists.from_texts([["a", "b"]], {"short": [1]})
