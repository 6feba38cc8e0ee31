"""M2 files as references and as a source."""

import pytest

from rerank import RerankError, read_lists, read_references
from rerank.data.corrections import Edit
from rerank.formats.common.options import ReadOptions
from rerank.formats.companions import read_together
from rerank.formats.texts import read_source
from rerank.runtime.storage import load, save


def edit(span, text, annotator=0, kind="X"):
    return f"A {span}|||{kind}|||{text}|||REQUIRED|||-NONE-|||{annotator}\n"


GOLD = (
    f"S She walk to to school\n{edit('3 4', '-NONE-')}{edit('1 2', 'walks||walked')}"
    f"{edit('-1 -1', '-NONE-', 1, 'noop')}\n"
    "S All is well\n\n"
    f"S a b c\n{edit('0 2', 'x', 1)}{edit('1 2', 'y', 1)}{edit('2 3', '', 1, 'Um')}"
)
SOURCES = ["She walk to to school", "All is well", "a b c"]
LIST = "".join(f"{n} ||| {text} ||| f=1\n" for n in range(3) for text in ("a b", "c d"))


@pytest.mark.parametrize(
    "content",
    [GOLD, GOLD.replace("\n", " \r\n"), GOLD.replace("\n\n", "\n"), f"\ufeff\n{GOLD}\n\n"],
)
def test_each_annotator_gives_a_reference(write, content):
    gold = read_references(write("gold", content))
    assert gold.streams == [
        ["She walks to school", "All is well", ""],
        ["She walk to to school", "All is well", "x c"],
    ]
    assert gold.corrections[0][0].edits == (Edit(1, 2, ("walks", "walked")), Edit(3, 4, ("",)))
    assert gold.corrections[0][2] is None


def test_edits_are_stored(write, tmp_path):
    save(tmp_path / "stored", gold := read_references(write("gold", GOLD)))
    assert load(tmp_path / "stored", type(gold)) == gold


def test_a_file_without_edits_is_known_by_its_name(write):
    assert read_references(write("gold.m2", "S a b\n\nS c\n")).streams == [["a b", "c"]]
    assert read_references(write("ref", "S is a letter\nA is too\n")).corrections is None


def test_the_source(write, caplog):
    lists, gold = write("list", LIST), write("gold", GOLD)
    assert read_source(gold).lines == SOURCES
    assert read_together(lists, ReadOptions(), [gold]).read.lists.source.exact_lines() == SOURCES
    assert "differs" not in caplog.text
    other = write("source", "She walk to to school\nAll is fine\na b c\n")
    found = read_together(lists, ReadOptions(), [gold], other).read.lists
    assert found.source.exact_lines()[1] == "All is fine"
    assert "S lines in 1 sentence, first in sentence 2" in caplog.text


def test_several_files(write):
    gold = write("gold", GOLD)
    assert len(read_references([gold, write("again", GOLD)]).corrections) == 4
    assert read_references([gold, write("plain", "a b\nc d\ne f\n")]).corrections is None
    with pytest.raises(RerankError, match="other: the S line of sentence 2 differs"):
        read_references([gold, write("other", GOLD.replace("well", "ill"))])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (edit("0 1", "x"), "gold:1: this edit has no S line"),
        (f"S a b\n{edit('2 1', 'x')}", "gold:2: 2 1 is no span of the sentence's 2 tokens"),
        (f"S a b\n{edit('0 1', 'x', 'me')}", "gold:2: a line of M2 is"),
        (f"S a b\n{edit('0 1', 'x')}A 1 2|||X|||y", "gold:3: a line of M2 is"),
        (f"S a b\n{edit('0 1', 'x')}\nc d\n", "gold:4: a line of M2 is"),
    ],
)
def test_bad_lines(write, content, message):
    with pytest.raises(RerankError, match=message):
        read_references(write("gold", content))


def test_a_wrong_count_is_told_in_sentences(write):
    gold = write("gold", GOLD + "\nS d\n")
    with pytest.raises(RerankError, match=r"gold: it has 4 sentences, but the list .* has 3"):
        read_together(write("list", LIST), ReadOptions(), [gold])
    with pytest.raises(RerankError, match=r"gold: it has 4 sentences, but .*plain has 2"):
        read_references([gold, write("plain", "a b\nc d\n")])


def test_marks_stay_in_the_edits(write, caplog):
    read_references(write("gold.m2", "S Well , yes .\n"), remove=["tokenization"])
    assert "not the edits that m2 reads" in caplog.text


def test_it_is_no_list(write):
    with pytest.raises(RerankError, match="not as hypotheses"):
        read_lists(write("gold", GOLD))
