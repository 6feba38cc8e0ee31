import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerank import RerankError, read_lists, write_lists
from rerank.data.groups import divide, summed

IDS = ["ann-1", "ann-2", "bo-1"]


def table(column, values):
    rows = [
        f"{id}\t{value}\t{text}" for id, value in zip(IDS, values, strict=True) for text in "ab"
    ]
    return "\n".join([f"id\t{column}\ttext", *rows, ""])


@pytest.mark.parametrize("column", ["doc_id", "Document", "speaker", "prompt_id", "group"])
def test_a_tables_column_gives_the_groups_and_is_no_feature(write, column):
    lists = read_lists(write("l.tsv", table(column, [7, 7, 9])))
    assert (lists.groups, lists.names) == (("7", "7", "9"), ())


def test_any_column_can_be_named_and_survives_writing(write, tmp_path):
    lists = read_lists(write("l.tsv", table("talk", "xxy")), fields={"group": "talk"})
    for name in ("out.csv", "out.jsonl", "out.parquet"):
        write_lists(lists, tmp_path / name)
        assert read_lists(tmp_path / name).groups == ("x", "x", "y")
    assert lists.slice(1, 3).top(1).groups == ("x", "y")


def test_a_column_that_divides_a_sentence_is_no_grouping(write):
    path = write("l.tsv", "id\tprompt_id\ttext\n0\tp\ta\n0\tq\tb\n")
    assert read_lists(path).groups is None
    with pytest.raises(RerankError, match="the group differs from that on line 2"):
        read_lists(path, fields={"group": "prompt_id"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\nx\ny\n", ("x", "x", "y")),
        ("news\tx\r\nnews\tx\r\nnews\ty\r\n\r\n", ("news\tx", "news\tx", "news\ty")),
        ("bo-1 y\nann-2 x\nzed-1 z\nann-1 x\n", ("x", "x", "y")),
        ("x\nx\n", "3 sentences"),
        ("x\n\ny\n", "groups:2: this sentence has no group"),
        ("ann-1 x\nann-2 x\n", "no group for the id 'bo-1'"),
    ],
)
def test_a_file_of_groups(write, text, expected):
    path, groups = write("l.tsv", table("note", "abc")), write("groups", text)
    if isinstance(expected, tuple):
        assert read_lists(path, groups=groups).groups == expected
    else:
        with pytest.raises(RerankError, match=expected):
            read_lists(path, groups=groups)


def test_a_pattern_finds_them_in_the_ids(write, caplog):
    path = write("l.tsv", table("note", "abc"))
    assert read_lists(path, group_pattern="^(.*)-").groups == ("ann", "ann", "bo")
    with pytest.raises(RerankError, match="'bo-1' does not match"):
        read_lists(path, group_pattern="(ann)")
    read_lists(path, group_pattern="(.*)")
    assert "no two sentences share a group" in caplog.text


@given(st.lists(st.integers(0, 9), min_size=1), st.integers(2, 6))
def test_folds_hold_out_every_group_once_and_whole(groups, count):
    groups = np.array(groups)
    folds = divide(np.arange(len(groups)), groups, count, 1, np.random.default_rng(0))
    assert sorted(np.concatenate([fold.held_out for fold in folds])) == list(range(len(groups)))
    assert not any(set(groups[fold.held_out]) & set(groups[fold.tuned_on]) for fold in folds)
    sizes = summed(np.ones(len(groups)), groups)
    assert sizes.tolist() == np.unique(groups, return_counts=True)[1].tolist()
