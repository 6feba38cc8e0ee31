import bz2
import gzip
import io
import lzma
import sys

import pytest

from rerank import RerankError
from rerank.runtime import files
from rerank.runtime.outputs import write_lines
from support import cli

TEXT = "größe eins\n\nlone\rcr \u2028 and \x85 stay\n"
LINES = ["größe eins", "", "lone\rcr \u2028 and \x85 stay"]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode()[:-1],
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-32"),
        gzip.compress(TEXT.encode(), mtime=0),
        lzma.compress(TEXT.encode("utf-16")),
        bz2.compress(TEXT.encode()),
    ],
)
@pytest.mark.parametrize("block", [5, 1 << 20])
def test_every_way_of_saving_reads_alike(write, monkeypatch, content, block):
    monkeypatch.setattr(files, "_BLOCK_BYTES", block)
    assert files.read_lines(write("text", content)) == LINES


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("a\rb\r\rc", ["a", "b", "", "c"]),
        ('a\r"b\nc"\rd\r', ["a", '"b', 'c"', "d"]),
        ("a\rb\rc\nd\n", ["a\rb\rc", "d"]),
    ],
)
def test_a_carriage_return_ends_lines_only_where_line_feeds_do_not(write, content, lines):
    assert files.read_lines(write("text", content)) == lines


def test_compressed_stdin(monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode(), mtime=0)))
    )
    assert files.read_lines("-") == LINES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ok\ngröße\n".encode("latin-1"), "text:2: byte 0xf6 is not UTF-8"),
        ("日本 ok\n".encode("utf-16-le"), "text:1: holds a NUL byte"),
        (gzip.compress(TEXT.encode() * 50, mtime=0)[:-12], "truncated"),
        (lzma.compress(TEXT.encode() * 50)[:-12], "truncated"),
        (lzma.compress(TEXT.encode())[:20] + b"x" * 99, "damaged"),
    ],
)
def test_unreadable_text_names_the_cause(write, content, message):
    with pytest.raises(RerankError, match=message):
        files.read_lines(write("text", content))


def test_missing_file(tmp_path):
    with pytest.raises(RerankError, match="absent: cannot read it: no such file"):
        files.read_lines(tmp_path / "absent")


def test_parallel_files_must_match_but_for_blank_lines_at_the_end():
    short, names = ["a", ""], ["short", "long"]
    assert files.equally_long([short, ["x", "y", "", " "]], names) == [["a", ""], ["x", "y"]]
    with pytest.raises(RerankError, match=r"long:3: the file has 3 lines, but .*short has 2"):
        files.equally_long([short, ["x", "y", "z"]], names)


@pytest.mark.parametrize("name", ["out", "out.gz", "out.xz", "out.bz2", "new/folder/out"])
def test_written_lines_read_back(tmp_path, name):
    write_lines(tmp_path / name, LINES)
    assert files.read_lines(tmp_path / name) == LINES


def test_a_failed_write_leaves_the_old_file_and_nothing_else(write, tmp_path):
    def lines():
        yield "new"
        raise OSError(28, "No space left on device")

    path = write("out", "old\n")
    with pytest.raises(RerankError, match="out: cannot write it: no space left"):
        write_lines(path, lines())
    assert path.read_text() == "old\n"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("start", "filler"),
    [
        ("", b" \t\r\n"),
        ("0 ||| a ||| f=1\n", b"\n"),
        ('{"id": 0, "text": "a"}\n', b"\n"),
        ("id,text\n0,a\n", b"\n" * 9999 + b"x\n"),
    ],
    ids=["spaces", "moses", "json", "stray words"],
)
def test_endless_blank_lines_are_refused_before_the_end_is_read(write, start, filler):
    blank = gzip.compress(filler * (4_000_000 // len(filler)), 1)
    path = write("blank.gz", gzip.compress(start.encode()) + blank * 25 + b"never reached")
    assert "2,000,000 lines from here on are blank" in cli("inspect", path).error()
