"""Every way out gives a candidate's text and fields as they came in."""

import json
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from rerank import NBestLists, Reranker, read_lists, write_lists
from rerank.formats.common.holding import holds
from rerank.formats.common.options import FORMATS
from support import cli, plugin_text

AWKWARD = [
    *"\n\r\t \"',;|=\\{}[]\0\ufeff\u2028\x85\xa0", "\r\n", "  ", "|||", "<think>", "</think>",
    "['a', 'b']", "&amp;", "-1.5", "None", "nan", "e\u0301", "\xe9", "def f():", "x",
]  # fmt: skip
ANY_TEXT = st.one_of(
    st.text(max_size=8), st.lists(st.sampled_from(AWKWARD), max_size=5).map("".join)
)
PAIRS = st.lists(st.lists(ANY_TEXT, min_size=2, max_size=2), min_size=1, max_size=3)
ROWS = [
    {"id": "a", "text": "def f(x):\n    return x\n", "reward": 1.0, "note": "first\n  one"},
    {"id": "a", "text": "pass", "reward": 0.0, "note": "=1+1"},
    {"id": "b", "text": "  two  spaces", "reward": 0.0, "note": "007"},
    {"id": "b", "text": "['x', 'y']", "reward": 2.0, "note": "mentions </think> only"},
]


@pytest.fixture
def table(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("w", "reward 1\n")
    return write("in.jsonl", "".join(json.dumps(row | {"ref": "secret"}) + "\n" for row in ROWS))


def records(path):
    lists = read_lists(path)
    return [(text, lists.record(row)["note"]) for row, text in enumerate(lists.exact_texts())]


@pytest.mark.parametrize("suffix", [".npz", ".jsonl", ".parquet", ".csv", ".tsv"])
@given(texts=PAIRS, other=ANY_TEXT)
def test_a_table_gives_back_any_text_source_and_field(tmp_path, suffix, texts, other):
    lists = NBestLists.from_texts(texts, source=[other] * len(texts))
    lists = replace(lists, fields={"note": ["word", *[other or "x"] * (2 * len(texts) - 1)]})
    assume(suffix not in (".csv", ".tsv") or "\0" not in "".join([other, *lists.exact_texts()]))
    write_lists(lists, path := tmp_path / f"lists{suffix}")
    back = read_lists(path)
    assert back.exact_texts() == [text for row in texts for text in row]
    assert (back.source.exact_lines(), back.fields) == ([other] * len(texts), lists.fields)


@pytest.mark.parametrize("format", FORMATS)
@given(texts=PAIRS)
def test_a_format_gives_back_any_text_that_it_claims_to_hold(tmp_path, format, texts):
    lists = NBestLists.from_texts(texts, {"score": range(0, -2 * len(texts), -1)})
    lists = replace(lists, scores=lists.column("score"))
    if (
        holds(lists, format) and lists.exact_texts()[-1].strip()
    ):  # Blank lines at the end are ignored.
        write_lists(lists, tmp_path / "lists", format)
        size = 2 if format in ("lines", "opennmt", "ctranslate2") else None
        assert (
            read_lists(tmp_path / "lists", format=format, per_sentence=size).exact_texts()
            == lists.exact_texts()
        )


@given(texts=PAIRS)
def test_a_reranker_gives_back_any_text(write, texts):
    reranker = Reranker.load(write("w", "reward 1\n"))
    rewards, seconds = [0, 1] * len(texts), [row[1] for row in texts]
    assert reranker.predict(texts, fields={"reward": rewards}) == seconds
    rows = [{"id": n, "text": text} for n, row in enumerate(texts) for text in row]
    assert reranker.predict(pd.DataFrame(rows).assign(reward=rewards)) == seconds


@pytest.mark.parametrize("suffix", [".npz", ".jsonl", ".parquet", ".csv", ".tsv"])
def test_text_and_fields_survive_convert_score_and_apply(table, write, suffix):
    expected = [(row["text"], row["note"]) for row in ROWS]
    plugin = write("notes.py", plugin_text("notes", "len(hyp.fields['note'])"))
    assert cli("convert", table, "-o", f"a{suffix}").code == 0
    assert cli("score", f"a{suffix}", "-f", plugin, "-o", f"b{suffix}").code == 0
    assert cli("apply", f"b{suffix}", "-w", "w", "-o", f"c{suffix}").code == 0
    assert records(f"a{suffix}") == records(f"b{suffix}") == expected
    assert read_lists(f"b{suffix}").column("notes").tolist() == [len(note) for _, note in expected]
    assert records(f"c{suffix}") == expected[::3]
    assert "secret" not in str(read_lists(f"c{suffix}").fields)


def test_apply_puts_no_line_break_in_plain_lines_unasked(table, tmp_path):
    assert "-o FILE.jsonl" in cli("apply", table, "-w", "w", "-o", "best.txt").error()
    assert not (tmp_path / "best.txt").exists()
    assert cli("apply", table, "-w", "w", "--to", "lines").out == "def f(x): return x\n['x', 'y']\n"
