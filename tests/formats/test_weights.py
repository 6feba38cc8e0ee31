from dataclasses import replace

import pytest

from rerank import NBestLists, RerankError, choose, read_weights, write_weights
from rerank.data.weights import matched_weights

WEIGHTS = {"LM0": 0.5, "TM0[0]": 0.2, "TM0[1]": -1e-07}


@pytest.mark.parametrize("name", ["weights", "weights.json"])
def test_round_trip_is_exact(tmp_path, name):
    weights = WEIGHTS | {"third": 1 / 3, "@rank": -1.0}
    write_weights(weights, tmp_path / name)
    assert read_weights(tmp_path / name) == weights


@pytest.mark.parametrize(
    "text",
    [
        "# tuned\nLM0= 0.5\nTM0= 0.2 -1e-07  # both\n",
        "[feature]\nKENLM name=LM0 order=3\n\n[weight]\nLM0= 0.5\nTM0= 0.2 -1e-07\n[threads]\n2\n",
        '{"LM0": 0.5, "TM0[0]": 0.2, "TM0[1]": -1e-07}',
    ],
)
def test_other_tools_files(write, text):
    assert read_weights(write("w", text)) == WEIGHTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 1\nb 2\na 3\n", "w:3: 'a' has the weight 3 here and 1.0 on line 1"),
        ("a 1\nb nan\n", "w:2: the weight of 'b' is 'nan'"),
        ("a 0,5\n", "w:1: the weight of 'a' is '0,5'"),
        ("a 1 2\n", "w:1: expected 'name value'"),
        ("# nothing\n", "holds no weights"),
        ('{"a": 1,\n"b": }', "w:2: not valid JSON"),
        ("# rerank weights, version 2\na 1\n", "upgrade rerank"),
    ],
)
def test_malformed_files(write, text, message):
    with pytest.raises(RerankError, match=message):
        read_weights(write("w", text))


def test_weights_must_fit_the_lists(caplog):
    lists = NBestLists.from_texts([["a"]], {"LM0": [1], "TM0[0]": [1], "TM0[1]": [1]})
    with pytest.raises(RerankError, match="'TM0' has 3 weights, but 2 values"):
        matched_weights(lists, WEIGHTS | {"TM0[2]": 1.0})
    with pytest.raises(RerankError, match="weights are for x, but the lists have LM0"):
        matched_weights(lists, {"x": 1.0})
    with pytest.raises(RerankError, match="needs the column Rare"):
        matched_weights(lists, {"LM0": 1.0, "Rare": 1.0})
    matched_weights(replace(lists, omits_zeros=True), {"LM0": 1.0, "Rare": 1.0})
    assert "counted as 0: Rare" in caplog.text
    assert "ignored: TM0[0], TM0[1]" in caplog.text


def test_a_tie_goes_to_the_earlier_hypothesis():
    lists = NBestLists.from_texts([["a", "b", "c"], ["d", "e"]], {"f": [1, 2, 2, 0, 0]})
    assert lists.texts(choose(lists, {"f": 1.0})) == ["b", "d"]


def test_weights_fit_lists_that_were_written_for_moses():
    assert matched_weights(["LM-OOV", "a_b"], {"LM_OOV": 1, "a_b": 2}) == {"LM-OOV": 1, "a_b": 2}
