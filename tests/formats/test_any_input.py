"""Lists, references and sources go through one reader, and structure is never taken for prose."""

import gzip
import random
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shapes
from rerank import Bitext, RerankError, read_lists, read_references
from rerank.formats import texts
from rerank.formats.common.options import ReadOptions
from rerank.formats.detect import detect_format
from rerank.formats.readings import settled
from rerank.runtime.files import read_lines
from shapes import (
    FIRSTS,
    KEYED_LISTS,
    KEYED_TEXTS,
    REFERENCES,
    SET,
    UNKEYED_LISTS,
    UNKEYED_TEXTS,
    json_lines,
    lines,
)
from support import DATA, candidates, cli, read_together

WORDS = ["the", "größe", "日本", "it's", "a,", '"so"', "R&D", "<b>", "{x}", "[noise]", "3", "(hm)"]
WORDS += ["=1+1", "well;", "a\\b", "-", "null"]
sentences = st.lists(st.sampled_from(WORDS), max_size=5).map(lambda w: " ".join(["we", *w, "go"]))
ID_STYLES = [
    "spk{0}-utt{1:04}",
    "call_{1}_b{0}",
    "103-{0}24{1}-000{1}",
    "4k{0}c030{1}",
    "说话人{0}号_00{1}",
]


@st.composite
def sets(draw, is_even=False):
    """Five sentences or more, whose ids are in no order."""
    style, size = draw(st.sampled_from(ID_STYLES)), draw(st.integers(2, 3))
    made = []
    for number in draw(st.permutations(range(draw(st.integers(5, 7))))):
        texts = draw(st.lists(sentences, min_size=size if is_even else 1, max_size=size))
        scores = [-rank - number / 8 - 0.5 for rank in range(len(texts))]
        id = style.format(number % 2, number)
        made.append(shapes.Sentence(id, draw(sentences), draw(sentences), texts, scores))
    return made


def read_text(path, role):
    return settled(lambda reading: texts.read_text(path, role, reading), ReadOptions())


def written(folder, name, content):
    path = Path(tempfile.mkdtemp(dir=folder), name)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("shape", [*KEYED_LISTS, "espnet"])
@settings(max_examples=12)
@given(set_=sets(), texts=st.sampled_from(sorted(KEYED_TEXTS)), order=st.randoms())
def test_lists_with_ids_read_back_and_find_their_references(tmp_path, shape, set_, texts, order):
    if shape == "espnet":
        path = shapes.write_espnet(Path(tempfile.mkdtemp(dir=tmp_path)), set_)
    else:
        path = written(tmp_path, "list", KEYED_LISTS[shape](set_))
    shuffled = order.sample(set_, len(set_))
    gold = written(tmp_path, texts, KEYED_TEXTS[texts]([(s.id, s.reference) for s in shuffled]))
    source = written(tmp_path, "src", KEYED_TEXTS["text"]([(s.id, s.source) for s in set_[::-1]]))
    lists, references = read_together(path, ReadOptions(), [gold], source)
    found = zip(
        lists.ids, lists.source.lines(), *references.streams, candidates(lists), strict=True
    )
    assert sorted(found) == sorted((s.id, s.source, s.reference, s.candidates) for s in set_)


@pytest.mark.parametrize("shape", UNKEYED_LISTS)
@settings(max_examples=12)
@given(set_=sets(is_even=True))
def test_lists_without_ids_read_back(tmp_path, shape, set_):
    path = written(tmp_path, "list", UNKEYED_LISTS[shape](set_))
    assert candidates(read_lists(path, sentences=len(set_))) == [s.candidates for s in set_]


@pytest.mark.parametrize("shape", [*KEYED_TEXTS, *UNKEYED_TEXTS])
@settings(max_examples=12)
@given(set_=sets(), role=st.sampled_from(["reference", "source", "hypothesis"]))
def test_a_text_reads_back_in_every_role(tmp_path, shape, set_, role):
    texts = [sentence.reference for sentence in set_]
    if shape in KEYED_TEXTS:
        content = KEYED_TEXTS[shape]([(sentence.id, sentence.reference) for sentence in set_])
    else:
        content = UNKEYED_TEXTS[shape](texts)
    # These say whose text they hold.
    role = "reference" if shape in ("a.xml", "a.sgm", "a.csv") else role
    assert read_text(written(tmp_path, shape, content), role).streams == [texts]


FRAMES = st.sampled_from(
    [
        *(f"{{0}}{mark}{{1}}" for mark in ("\t", " ||| ", "|", " || ", " ### ", " [SEP] ")),
        *(f"{{id}}{mark}{{0}}" for mark in (" ", "\t", "|", ",", ";", ": ", " ||| ")),
        *(f"{{0}}{mark}{{id}}" for mark in (" ", "\t", "|")),
        *(f"{{score}}{mark}{{0}}" for mark in (" ", "\t", " ||| ")),
        *(f"{{0}}{mark}{{score}}" for mark in (" ", "\t", ",", " ||| ")),
        *("{n} {0}", "{n}\t{0}\t{1}", "[{n}] {0}", "{n}) {0}", "{0} ({id})", "{id} {score} {0}"),
        *("{score}", "{score} {score}", "{score},{score}", "{id} 1 0.5{n} 0.25 word"),
        *("{id} A spk 0.5 1.{n} {0}", "<seg id={n}>{0}</seg>", "<p>{0}</p>", "b'{0}'"),
        *('{{"a": "{0}", "b": "{1}"}}', "{{'a': '{0}'}}", '["{0}", "{1}"]', '"{0}","{1}"'),
        *("- source: {0}\n  target: {1}", "{n}\n00:00:0{n},000 --> 00:00:09,000\n{0}\n"),
        *("S {0}\nA 1 2|||R|||{1}|||REQUIRED|||-NONE-|||0\n", "H-{n}\t{score}\t{0}"),
    ]
)
plain = st.lists(st.sampled_from(["we", "go", "größe", "home", "now"]), min_size=2, max_size=6)


@settings(max_examples=400)
@given(
    frame=FRAMES,
    rows=st.lists(st.tuples(*[plain.map(" ".join)] * 2), min_size=3, max_size=8),
    style=st.sampled_from(ID_STYLES),
    role=st.sampled_from(["reference", "source", "hypothesis"]),
)
def test_a_structured_file_is_never_scored_as_prose(tmp_path, frame, rows, style, role):
    content = lines(
        frame.format(*row, n=n, id=style.format(n % 2, n), score=f"-{n}.25")
        for n, row in enumerate(rows)
    )
    try:
        text = read_text(path := written(tmp_path, "file", content), role)
    except RerankError as error:
        assert error.file == str(path)  # noqa: PT017
        return
    assert text.lines in [list(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        "A line\twith a tab.\nAnd one without.\nAnd another.",
        "{laughter} So it goes.\n{noise} Yes.\nNo.",
        '{"Odd" as it is} we start.\nThen go on.\nAnd end.',
        "[[Link]] to a page.\n[1] A note.\n[applause]",
        '["Sic"] he wrote.\nShe did not.',
        '"Yes," he said.\n"No."\n"Why?"',
        '"Yes."\n"No."\n"Why?"',
        "1990 was warm.\n2004 was not.\n3 cats sat.",
        "COVID-19 spread.",
        "A380 jets are large.\nCO2 is a gas.",
        "H-1 visas ran out.\nThey always do.",
        "It closed at 3.5\nIt opened at 4.25",
        "He left (2019)\nShe came (Reuters)",
        "Home | About us\nWelcome to our page.\nContact",
        "First, text\nSecond, source\nLast, line",
        "Well, input, output and model, in that order.\nYes.",
        "a|DT cat|NN sat|VB\nthe|DT dog|NN ran|VB\nit|PR is|VB so|RB",
        "यह घर है |\nवह आया |\nहम गए |",
        "<s> a cat </s>\n<s> a dog </s>\n<s> a cow </s>",
        "Click <b>Save</b> now.\n<b>Note</b> this.\nDone.",
        "12 7 99\n4 18\n7 7 3 21",
        "w1 w2 w3\nw2 w9\nw3 w4\nw4 w1\nw5 w8\nw6 w2",
        "@user1 hello there\n@user2 good day",
        "text\nsource\nreference",
        "12,000 came.\n1,500 left.",
    ],
)
@pytest.mark.parametrize("role", ["reference", "hypothesis"])
def test_prose_with_a_stray_mark_is_prose(write, caplog, text, role):
    assert read_text(write("file", text + "\n"), role).lines == text.split("\n")
    assert not caplog.text


def test_the_first_sentence_of_a_long_list_does_not_decide_its_format(write):
    samples = [f"1990 was year {n}.5" for n in range(600)] + ["It was warm."] * 600
    assert read_lists(write("plain", lines(samples)), per_sentence=600).texts()[0] == samples[0]
    keyed = write("keyed", lines(f"{n // 600} {text}" for n, text in enumerate(samples)))
    assert read_lists(keyed).texts() == [samples[0], samples[600]]


@pytest.mark.corpora
def test_every_corpus_is_prose_and_so_is_nearly_any_excerpt():
    files = [*DATA.glob("corpora/*/*.*"), *DATA.glob("corpora/*/*/*"), *DATA.glob("pools/*/*")]
    rng, others = random.Random(0), []
    assert len(files) > 70
    for file in files:
        text = read_lines(file)
        assert detect_format(text[:20_000], file.name, ReadOptions()).format == "lines", file
        for size in (3, 5, 20) * 5:
            excerpt = text[(start := rng.randrange(len(text) - size)) : start + size]
            if any(map(str.strip, excerpt)):
                found = detect_format(excerpt, "excerpt", ReadOptions())
                others += [excerpt] * (found.format != "lines")
    assert others == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("S He go .\nA 1 4|||SVA|||goes|||REQUIRED|||-NONE-|||0\n\n", "ref:2: 1 4 is no span"),
        ("# text = Go\n" + "1\tGo\tgo\tVERB\t_\t_\t0\troot\t_\t_\n" * 2, "a treebank"),
        ("0.5\n0.25\n0.75\n", "ref:1: it is columns of numbers"),
        ("0-0 1-1\n0-1 1-0\n", "word alignments"),
        ("<?xml version='1.0'?>\n<xliff><source>a</source></xliff>\n", "no <seg> elements"),
        ('<?xml version="1.0"?>\n<tu><tuv lang="de"><seg>a</seg></tuv></tu>\n', "ref:2: .*TMX"),
        ('<refset>\n<seg id="1">a</seg>\n<seg id="2">b', "ref:3: this <seg> is never closed"),
        ("a { b / { c / d } } (utt-1)\ne (utt-2)\n", "ref:1: its alternations are nested"),
        ("0 ||| a ||| f=1\n0 ||| b ||| f=2\n", "it is an n-best list, with up to 2 texts"),
        ("S-0\ta\nT-0\tb\nH-0\t-1.0\tc\n", "fairseq's output, which is not read as a reference"),
        ('{"source": "a b", "hypothesis": "c d"}\n' * 2, "no column is named as references are"),
        ("id,reference\n1,\n2,\n", "'reference' is empty in every row"),
        (
            lines([*(f"utt{n} a b" for n in range(20)), "and so on"]),
            "ref:21: the other lines start",
        ),
        (b"dev.en".ljust(257, b"\0") + b"ustar\0" + b"\0" * 300, "it is a tar archive"),
    ],
)
def test_what_is_no_text_is_refused_with_its_kind(write, content, message):
    with pytest.raises(RerankError, match=message):
        read_references(write("ref", content))


def test_references_by_any_route_get_the_same_reader(write):
    records = json_lines(
        {"src": s.source, "references": [s.reference, "Other words."]} for s in SET
    )
    path = write("set.jsonl.gz", gzip.compress(records.encode()))
    streams = [REFERENCES, ["Other words."] * len(SET)]
    assert read_references(path).streams == streams
    assert Bitext.read(path, path).source.lines() == [sentence.source for sentence in SET]


def test_beams_on_one_line_are_told_from_a_source_and_its_translation(write, caplog):
    caplog.set_level("INFO", "rerank")
    beams = write("beams", lines("\t".join(sentence.candidates) for sentence in SET))
    assert candidates(read_lists(beams)) == [sentence.candidates for sentence in SET]
    assert "with --field hypothesis=1,2, as no other reading fits" in caplog.text
    with pytest.raises(RerankError, match="no header names its columns"):
        read_lists(write("pairs", lines(f"{s.source}\t{s.reference}" for s in SET)))


def test_a_list_of_words_is_one_reference(write, caplog):
    path = write("ref", json_lines({"reference": text.split()} for text in REFERENCES))
    assert read_references(path).streams == [REFERENCES]
    assert "for the words of one text" in caplog.text


def test_sgml_has_a_stream_for_each_translator_and_joins_documents_in_any_order(write):
    def document(id, system, text):
        return f'<doc docid="{id}" sysid="{system}"><seg id=1>{text}</seg></doc>\n'

    texts = [("a", "A", "R&D &amp; co"), ("b", "A", "two"), ("b", "B", "2"), ("a", "B", "1")]
    gold = write("ref", f"<refset>\n{''.join(document(*row) for row in texts)}</refset>\n")
    ours = write("hyp", f"<tstset>\n{document('b', 'x', 'B')}{document('a', 'x', 'A')}</tstset>\n")
    lists, references = read_together(ours, ReadOptions(), [gold])
    assert (lists.texts(), references.streams) == (["B", "A"], [["two", "R&D & co"], ["2", "1"]])


@pytest.mark.parametrize("shape", ["text", "a.jsonl", "ref.trn", "manifest.json"])
def test_eval_reads_both_sides_and_joins_them(write, shape):
    plain = cli("eval", write("h", lines(FIRSTS)), "-r", write("r", lines(REFERENCES)), "--json")
    ours = write("hyp", KEYED_TEXTS[shape]([(s.id, s.candidates[0]) for s in SET[::-1]]))
    gold = write("ref", KEYED_TEXTS["tabbed"]([(s.id, s.reference) for s in SET]))
    assert cli("eval", ours, "-r", gold, "--json").json() == plain.json()


def test_one_file_can_hold_every_role(write):
    expected = cli("eval", write("h", lines(FIRSTS)), "-r", write("r", lines(REFERENCES))).out
    manifest = json_lines(
        {"audio_filepath": "long.wav", "offset": n, "text": s.reference}
        | {"pred_text": s.candidates[0], "beams": s.pairs}
        for n, s in enumerate(SET)
    )
    assert cli("eval", path := write("manifest", manifest), "-r", path).out == expected
    own = [replace(s, source="") for s in SET]
    for content in (
        manifest,
        json_lines({"input": s.candidates, "output": s.reference} for s in own),
        json_lines({"hyps": s.candidates, "target": s.reference} for s in own),
        json_lines(
            {"tgt_text": {"refA": s.reference, "X": s.candidates[0], "Y": s.reference}} for s in own
        ),
    ):
        lists, gold = read_together(path := write("all", content), ReadOptions(), [path])
        assert (candidates(lists), gold.streams) == ([s.candidates for s in SET], [REFERENCES])


def test_the_limit_on_words_holds_for_eval(write):
    long, short = write("long", "ok\n" + "a " * 120_000 + "\n"), write("short", "ok\nb\n")
    for metric in ("wer", "ter"):
        message = cli("eval", long, "-r", short, "--metric", metric).error()
        assert "long:2: a hypothesis of 120,000 words; the limit is 100,000" in message
    assert "long:2: a reference of 120,000 words" in cli("eval", short, "-r", long).error()
    letters = write("letters", "ok\n" + "abc " * 30_000 + "\n")
    assert "the limit is 100,000" in cli("eval", letters, "-r", short, "--metric", "cer").error()
