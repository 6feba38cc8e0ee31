"""The formats of neural toolkits and LLM servers, and each trap that they are known for."""

import json
import math

import pytest

from rerank import RerankError, read_lists
from support import DATA, candidates

LN2 = math.log(2)


def read(write, text, **options):
    return read_lists(write("list", text), **options)


def json_lines(*records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def test_marian(write):
    lists = read(
        write,
        "0 ||| a ||| 2 |0-1| b|c ||| 0-0 1-5 ||| WordScores= -1 -2 -1 ||| F0= -4 F1= -2 ||| -1.5\n"
        "0 |||  ||| 0-0 ||| WordScores= -9 ||| F0= -9 F1= -8 ||| -9\n",
    )
    assert (lists.format, lists.names) == ("marian", ("F0", "F1"))
    assert candidates(lists) == [["a ||| 2 |0-1| b|c", ""]]
    assert lists.scores.tolist() == [-1.5, -9]
    assert [row.tolist() for row in lists.alignments] == [[(0, 0)], []]


def test_marians_soft_alignments_are_no_features(write):
    lists = read(write, "0 ||| a ||| 0.9,0.1 0.2,0.8 ||| F0= -4 ||| -2\n")
    assert (lists.names, lists.texts(), lists.alignments) == (("F0",), ["a"], None)


def test_marian_lines_that_ran_together(write):
    line = "0 ||| a ||| F0= -4 ||| -2"
    with pytest.raises(RerankError, match=r"list:2: .*run together"):
        read(write, f"{line}\n{line}{line}\n")


def test_travatar(write):
    lists = read(write, "0 ||| a ||| -4.7 ||| lm=-6.2 w=1\n0 ||| b ||| -5 ||| lm=-7\n")
    assert (lists.format, lists.scores.tolist()) == ("travatar", [-4.7, -5])
    assert lists.features.tolist() == [[-6.2, 1], [-7, 0]]


FAIRSEQ = (
    "2024-01-01 | INFO | fairseq_cli.generate | loading model\n"
    "S-1\tzwei\nT-1\t<<unk>> two\n"
    "H-1\t-1.0\ttw@@ o\nD-1\t-1.0\ttwo\nP-1\t-0.5 -2.0 -0.5\n"
    "H-1\t-3.0\t\nD-1\t-3.0\nP-1\t-3.0\n"
    "2024-01-01 | INFO | half way\n"
    " 50%|###   |\rS-0\teins\nH-0\t-2.0\tone\nD-0\t-2.0\tone\nP-0\t-1.0 -3.0\n"
    "Generate test with beam=2: BLEU4 = 37.94\n"
)


def test_fairseq(write):
    lists = read(write, FAIRSEQ)
    assert (lists.format, candidates(lists)) == ("fairseq", [["one"], ["two", ""]])
    assert lists.source.lines() == ["eins", "zwei"]
    assert lists.scores == pytest.approx([-2 * LN2, -LN2, -3 * LN2])
    assert lists.column("logprob") == pytest.approx([-4 * LN2, -3 * LN2, -3 * LN2])
    assert lists.column("tokens").tolist() == [2, 3, 1]
    assert not lists.in_file_order


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("S-2\tdrei\n", "list:16: no hypothesis for sentence 2"),
        ("H-3\t-1\ta\nD-3\t-1\ta\nP-3\t-1\n", "list:16: no hypothesis for sentence 2"),
        ("H-2\t-1\ta\nD-2\t-1\ta\n", "list:16: .*lacks the P- line"),
        ("H-2 -1 a\n", "list:16: expected a tab"),
        ("H-2\tx\ta\n", "list:16: expected a finite number"),
        ("P-1\t-1\n", "list:16: this P-1 follows no H-1"),
        ("S-0\tanders\n", "list:16: sentence 0 had another source on line 11"),
    ],
)
def test_faulty_fairseq(write, more, message):
    with pytest.raises(RerankError, match=message):
        read(write, FAIRSEQ + more)


def test_an_excerpt_keeps_its_ids_and_says_what_it_lacks(write, caplog):
    lists = read(write, "H-90\t-1\tb\nH-7\t-1\ta\n")
    assert (lists.texts(), lists.ids) == (["a", "b"], ("7", "90"))
    assert "no hypothesis for sentence 0, 1 and 87 more" in caplog.text
    assert len(read(write, "H-90\t-1\tb\nH-7\t-1\ta\n", allow_missing=True)) == 91


def test_sockeye(write):
    text = json_lines(
        {"sentence_id": 1, "translation": "a", "score": 0.5}
        | {"translations": ["a", "b"], "scores": [[0.5, 9], [0.75, 9]]},
        {"sentence_id": 2, "translation": "", "score": -math.inf},
        {"sentence_id": 3, "translation": "c", "score": 2},
    )
    lists = read(write, text)
    assert (lists.format, candidates(lists)) == ("sockeye", [["a", "b"], [""], ["c"]])
    assert lists.scores.tolist() == [-0.5, -0.75, 0, -2]
    alone = read(write, text.split("\n", 2)[2].replace("3", "1"))
    assert (alone.format, alone.scores.tolist()) == ("sockeye", [-2])
    with pytest.raises(RerankError, match="list:4: sentence 1 comes again"):
        read(write, text + text)


@pytest.mark.parametrize(
    ("text", "format", "scores"),
    [
        ("a\t-1.5\n\t-2.0\nb c\t-0.5\nb c\t-0.75\n", "opennmt", [-1.5, -2, -0.5, -0.75]),
        ("-1.5 ||| a\n-2 ||| \n0 ||| b c\n-1 ||| b c\n", "ctranslate2", [-1.5, -2, 0, -1]),
        ("a\n\nb c\nb c\n", "lines", None),
    ],
)
@pytest.mark.parametrize("told", [{"sentences": 2}, {"per_sentence": 2}])
@pytest.mark.parametrize("end", ["", "\n"])
def test_lines_without_ids(write, text, format, scores, told, end):
    lists = read(write, text + end, **told)
    assert (lists.format, candidates(lists)) == (format, [["a", ""], ["b c", "b c"]])
    assert (lists.scores is None and scores is None) or lists.scores.tolist() == scores


def test_a_blank_last_line_is_a_candidate_if_the_count_needs_it(write):
    assert candidates(read(write, "a\nb\nc\n\n", sentences=2)) == [["a", "b"], ["c", ""]]
    assert candidates(read(write, "a\nb\n\n\n", sentences=2, per_sentence=2))[1] == ["", ""]


def test_the_count_is_checked_against_the_source(write):
    with pytest.raises(RerankError, match="list:5: the file has 5 lines, which is not the same"):
        read(write, "a\nb\nc\nd\ne\n", sentences=2)
    with pytest.raises(RerankError, match="no multiple of 2"):
        read(write, "a\nb\nc\n", per_sentence=2)


def test_a_beams_scores_tell_its_size(write, caplog):
    lists = read(write, "a\t-1.0\nb\t-2.0\nc\t-3.0\nd\t-1.0\ne\t-1.0\nf\t-4.0\n")
    assert lists.sizes.tolist() == [3, 3]
    assert "taking 3 candidates a sentence" in caplog.text


def test_mbrs_has_its_scores_in_a_parallel_file(write):
    lists = read(write, "a\nb\n", format="mbrs", per_sentence=2, scores=write("lp", "-2\n-1\n"))
    assert lists.column("score").tolist() == lists.scores.tolist() == [-2, -1]
    with pytest.raises(RerankError, match="lp:1: it has 1 score, but the lists have 2"):
        read(write, "a\nb\n", per_sentence=2, scores=write("lp", "-2\n"))


def batch(id, *contents, logprobs=None):
    choices = [
        {"index": index, "message": {"content": content}, "logprobs": None, "finish_reason": "stop"}
        for index, content in enumerate(contents)
    ]
    for choice, values in zip(choices, logprobs or (), strict=False):
        choice["logprobs"] = values and {"content": [{"logprob": value} for value in values]}
    return {"custom_id": id, "response": {"status_code": 200, "body": {"choices": choices}}}


def test_batch_output_is_joined_on_its_ids(write):
    records = [batch(f"wmt22-{n}-x", f"text {n}") for n in (10, 2, 1, 3, 4, 5, 6, 7, 8, 9)]
    lists = read(write, json_lines(*records))
    assert (lists.format, lists.scores) == ("openai", None)
    assert lists.texts() == [f"text {n}" for n in range(1, 11)]
    assert lists.ids[-1] == "wmt22-10-x"


def test_batch_output_with_nulls_and_line_breaks(write, caplog):
    texts = ["one\n\ntwo\u2028three", None, "b"]
    lists = read(write, json_lines(batch("0", *texts, logprobs=[[-1, -2], None, [-5]])))
    assert lists.exact_texts() == ["one\n\ntwo\u2028three", "", "b"]
    assert lists.texts() == ["one\n\ntwo\u2028three"]
    assert lists.column("logprob").tolist() == [-3, -4, -5]
    assert "list:1: null content" in caplog.text
    assert "list:1: a candidate has no finite 'logprob'" in caplog.text


@pytest.mark.parametrize(
    "response", [None, {"status_code": 429, "body": {"error": {}}}, {"body": {"choices": []}}]
)
def test_a_failed_request_is_named(write, response):
    text = json_lines(batch("r0", "a"), {"custom_id": "r1", "response": response, "error": {}})
    with pytest.raises(RerankError, match="list:2: no hypothesis for sentence r1"):
        read(write, text)
    assert read(write, text, allow_missing=True).texts() == ["a", ""]


def test_completions_and_half_a_character(write, caplog):
    choice = {"text": "a \ud83d", "logprobs": {"token_logprobs": [None, -1, -2]}}
    choices = [choice | {"finish_reason": "length"}]
    text = json.dumps({"custom_id": 0, "response": {"body": {"choices": choices}}})
    lists = read(write, text + "\n")
    assert (lists.texts(), lists.features.tolist()) == (["a \ufffd"], [[-3, 2, 1]])
    assert "U+FFFD" in caplog.text


def test_ids_with_no_order_need_to_be_given_one(write):
    text = json_lines(batch("pear", "b"), batch("apple", "c"), batch("fig", "a"))
    with pytest.raises(RerankError, match="do not say what order"):
        read(write, text)
    requests = json_lines(*({"custom_id": id, "body": {}} for id in ("fig", "pear", "apple")))
    for order in (requests, "fig\npear\napple\n"):
        assert read(write, text, ids=write("ids", order)).texts() == ["a", "b", "c"]
    with pytest.raises(RerankError, match="list:2: the id 'apple' is not in"):
        read(write, text, ids=write("ids", "fig\npear\n"))
    with pytest.raises(RerankError, match="the batch's input"):
        read(write, requests)


def test_samples_as_requests_of_their_own(write):
    text = json_lines(*(batch(f"s{n}-k{k}", f"{n} {k}") for k in (0, 1) for n in (1, 0)))
    with pytest.raises(RerankError, match="--id-pattern"):
        read(write, text)
    assert candidates(read(write, text, id_pattern=r"s(\d+)")) == [["0 0", "0 1"], ["1 0", "1 1"]]


@pytest.mark.parametrize(
    ("text", "remove", "expected"),
    [
        ("un@@ believ@@ able a@b end@@", "bpe", "unbelievable a@b end"),
        ("\u2581un believ able \u2581 <0xC3> <0xA9>", "sentencepiece", "unbelievable é"),
        ("it &apos;s &amp;lt; &#91; &#124;", "escapes", "it 's &lt; [ |"),
        ("&ap@@ os;s", "escapes,bpe", "'s"),
        ("no marks here", "sentencepiece,bpe,escapes", "no marks here"),
    ],
)
def test_removing_marks(write, text, remove, expected):
    assert read(write, f"0 ||| {text} ||| f=1\n", remove=remove).texts() == [expected]


def test_alignments_of_subwords_do_not_outlive_them(write):
    line = "0 ||| a@@ b &apos; ||| F0= 1 ||| 0 ||| 0-0 0-2\n".replace("F0", "f")
    assert read(write, line, remove="bpe").alignments is None
    assert len(read(write, line, remove="escapes").alignments[0]) == 2


@pytest.mark.corpora
@pytest.mark.parametrize(
    ("name", "format", "hypotheses", "features"),
    [
        ("marian.nbest", "marian", 500, ("F0",)),
        ("marian-aligned-word-scores.nbest", "marian", 90, ("F0",)),
        ("fairseq-generate.txt", "fairseq", 200, ("score", "logprob", "tokens")),
    ],
)
def test_lists_as_the_tools_wrote_them(name, format, hypotheses, features):
    lists = read_lists(DATA / "formats" / name)
    assert (lists.format, len(lists.hypotheses), lists.names) == (format, hypotheses, features)
    if format == "fairseq":
        mean = lists.column("logprob") / lists.column("tokens")
        assert mean == pytest.approx(lists.scores, abs=1e-3)
