"""Below a size, numpy or plain Python stands in for a kernel. Both must give the same bits."""

from unittest import mock

from hypothesis import example, given, settings
from hypothesis import strategies as st

from rerank import Bleu, Mert, NBestLists, References, RerankError, read_lists, tune
from rerank.formats.moses.layout import FEATURES, TOTAL
from rerank.formats.moses.plain import scan_plainly
from rerank.runtime import storage
from rerank.runtime.kernels import Allowance
from support import noisy_lists


def both_ways(function):
    found = []
    for is_small in (True, False):
        with mock.patch.object(Allowance, "covers", return_value=is_small):
            try:
                found.append(storage.digest(function()))
            except RerankError as error:
                found.append(str(error))
    assert found[0] == found[1]


texts = st.lists(st.sampled_from("aabbc"), max_size=9).map(" ".join)


@given(st.lists(st.tuples(st.lists(texts, min_size=1, max_size=4), texts, texts), min_size=1))
def test_bleu_statistics(sentences):
    candidates, *streams = zip(*sentences, strict=True)
    both_ways(lambda: Bleu().statistics(NBestLists.from_texts(candidates), References(streams)))


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(2, 30), st.booleans())
def test_mert(seed, size, has_ties):
    lists, references = noisy_lists(seed, 25, size)
    if has_ties:  # As in a pool, whose features say only which system a row is from.
        marks = {f"system{n}": lists.ranks() % 3 == n for n in range(3)}
        lists = lists.without(["Noise"]).with_columns(
            marks | {"Few": lists.column("Noise").round()}
        )
    both_ways(lambda: tune(lists, references, tuner=Mert(3), seed=seed).weights)


numbers = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.from_regex(r"[-+]?[0-9]{0,18}\.?[0-9]{0,18}([eE][-+]?[0-9]{1,3})?", fullmatch=True),
    st.decimals(-99, 99, places=3).map(str),
)
pieces = st.one_of(
    numbers,
    st.tuples(st.sampled_from(["a=", "b=", "a= ", "c: ", "x=y=", "=", ":", "d:"]), numbers).map(
        "".join
    ),
    st.sampled_from(
        ["|||", "a", "a=", "é", "a|||b", "\t", "\r", "\xa0", "\x1c", "0-1", "nan", "1_0"]
    ),
)
fields = st.lists(pieces, max_size=3).map(" ".join)
lines = st.tuples(st.sampled_from(["0", "0", "1", " 1", "1\t", "x", ""]), fields, fields, numbers)


@settings(max_examples=400)
@given(st.lists(lines, max_size=2), st.sampled_from([" ||| ", " ||| ", "|||", "\t||| "]))
@example([("1", "a b", "a=0.1234567890123456789 b= 1e-3", "-1.5")], " ||| ")
def test_reading(tmp_path, rows, separator):
    path = tmp_path / "list"
    text = "".join(separator.join(row) + "\n" for row in rows)
    path.write_bytes(f"0 ||| b a ||| b=1 ||| 2\n{text}".encode())
    both_ways(lambda: read_lists(path))


@settings(max_examples=300)
@given(numbers)
def test_numbers(tmp_path, number):
    (tmp_path / "list").write_text(f"0 ||| a ||| f=1 ||| 1\n0 ||| a ||| f={number} ||| {number}\n")
    both_ways(lambda: read_lists(tmp_path / "list"))


def test_ordinary_lines_need_no_kernel():
    text = b"0 |||  ||| LM0= -1 -2.5e-3 d: 1 ||| -3\r\n\n1||| a ||| x=1 ||| 4\n".replace(
        b"1|", b"1 |"
    )
    found = scan_plainly(text, 7, [FEATURES, TOTAL])
    assert (found.line_numbers.tolist(), found.totals.tolist()) == ([7, 9], [-3, 4])
    assert found.values.values["number"].tolist() == [-1, -0.0025, 1, 1]
