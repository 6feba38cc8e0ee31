"""Reading n-best lists, whoever wrote them."""

import os
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from rerank.data.lists import NBestLists
from rerank.data.subwords import unmarked
from rerank.formats.common.list_file import Blocks, ListFile, Read
from rerank.formats.common.number_lines import NumberLines
from rerank.formats.common.options import FORMATS, JSON, MOSES_STYLE, ReadOptions
from rerank.formats.detect import detect_format
from rerank.formats.groups import with_groups
from rerank.runtime import progress, storage
from rerank.runtime.errors import RerankError
from rerank.runtime.files import (
    PathLike,
    display_name,
    lines_in,
    read_blocks,
    read_lines,
    starts_with,
)
from rerank.runtime.parallel import takes_jobs

_DETECTION_BYTES = 1 << 20
# By name, so that a file's family alone is imported, and alone counts as the code that read it.
_READERS = {
    **dict.fromkeys(FORMATS, "rerank.formats.records:read_records"),
    **dict.fromkeys(MOSES_STYLE, "rerank.formats.moses.reader:read_moses"),
    "rerank": f"{__name__}:_read_stored",
}


@takes_jobs
def read_lists(
    path: PathLike | Sequence[Any] | Any,
    *,
    sentences: int | range | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> NBestLists:
    """Read a file in any format (`-` is stdin), a pandas frame, or a list of candidates or records.

    `settings` are the fields of `ReadOptions`. `sentences` is how many there are, which a file with
    no ids needs to be told, unless it is told `per_sentence`.
    """
    counts = range(sentences, sentences + 1) if isinstance(sentences, int) else sentences
    return read_with_references(path, ReadOptions(**settings), counts)[0]


def read_with_references(given: Any, reading: ReadOptions, sentences: range | None = None) -> Read:
    """The lists, and the references in a table's own columns. Lists never hold those."""
    if isinstance(given, str | os.PathLike):
        with progress.task(f"Reading {display_name(given)}") as advance:
            format, blocks, first_lines = _opened(given, reading)
            file = ListFile(given, format, blocks, first_lines, reading, sentences, advance)
            lists, references = reader_of(format)(file)
    else:
        read_object = pkgutil.resolve_name("rerank.formats.records:read_object")
        lists, references = read_object(given, reading, sentences)
    if reading.scores is not None:
        lists = _with_scores(lists, reading.scores)
    lists.check_columns(reading.drop, "drop")
    lists = with_groups(lists.dropping(reading.drop), reading)
    return without_marks(lists, reading.remove), references


def without_marks(lists: NBestLists, marks: Sequence[str]) -> NBestLists:
    """Joining subwords moves words, so what counts positions is dropped."""
    if not marks:
        return lists
    text, source = unmarked(lists.hypotheses, marks), lists.source and unmarked(lists.source, marks)
    lists = replace(lists, written=None)
    words = [
        (text, lists.hypotheses),
        *([(source, lists.source)] if source and lists.source else []),
    ]
    if any(len(new.ids.values) != len(old.ids.values) for new, old in words):
        if lists.alignments is not None:
            progress.log.info("The lists' alignments count subwords, and are left out.")
        lists = replace(lists, alignments=None, phrases=None, derivations=None)
        lists = replace(lists, syntax=None, source_syntax=None)
    return replace(lists, hypotheses=text, source=source)


def _with_scores(lists: NBestLists, path: PathLike) -> NBestLists:
    numbers = NumberLines.parse(read_lines(path), display_name(path))
    numbers.check(len(lists.hypotheses), lists.in_file_order)
    if len(numbers.columns) > 1 or lists.scores is not None:
        cause = (
            "expected one number on each line"
            if lists.scores is None
            else "the list has scores already"
        )
        raise RerankError(f"{cause}; the feature `external` adds others", numbers.file)
    (scores,) = numbers.columns.values()
    return replace(lists.with_columns({"score": scores}), scores=scores)


def list_format(path: PathLike, reading: ReadOptions) -> str:
    """The format that a file would be read as. A family's reader may tell it more closely."""
    return _opened(path, reading)[0]


def reader_of(format: str) -> Callable[[ListFile], Read]:
    reader: Callable[[ListFile], Read] = pkgutil.resolve_name(_READERS[format])
    return reader


def _read_stored(file: ListFile) -> Read:
    return storage.load(file.path, NBestLists), []


def _opened(path: PathLike, reading: ReadOptions) -> tuple[str, Blocks, list[str]]:
    """A file's format, its text and its first lines."""
    file = display_name(path)
    if storage.is_stored(path):
        if Path(path).suffix in (".xlsx", ".ods", ".docx", ".zip"):
            raise RerankError("it is a zip archive or a spreadsheet; save the list as CSV", file)
        return "rerank", iter(()), []
    if reading.format == "parquet" or starts_with(path, b"PAR1\x15"):
        return "parquet", iter(()), []
    blocks, head = read_blocks(path), []
    for block in blocks:
        head.append(block)
        if block[1].strip() and sum(len(text) for _, text in head) >= _DETECTION_BYTES:
            break
    if not any(text.strip() for _, text in head):
        raise RerankError("the list is empty", file)
    sample = list(lines_in(head))
    format = reading.format or detect_format(sample, file, reading)
    blocks = chain(head, blocks)
    return format, blocks if format in JSON else _warning_if_cut(blocks, file), sample


def _warning_if_cut(blocks: Blocks, file: str) -> Blocks:
    for line, text in blocks:
        yield line, text
        if not text.endswith(b"\n") and text.strip():
            progress.log.warning("%s:%d: no line feed ends the file; is it truncated?", file, line)
