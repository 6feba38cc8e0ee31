"""Reading n-best lists, whoever wrote them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from rerank import progress, storage
from rerank.errors import RerankError
from rerank.files import PathLike, display_name, lines_in, read_blocks, read_lines, starts_with
from rerank.formats.barred import read_barred
from rerank.formats.candidates import Candidates
from rerank.formats.delimited import read_delimited
from rerank.formats.detect import detect_format
from rerank.formats.fairseq import read_fairseq
from rerank.formats.json_lines import json_values
from rerank.formats.number_lines import NumberLines
from rerank.formats.openai import is_openai, read_openai
from rerank.formats.reading import BARRED, JSON, UNNUMBERED, Reading
from rerank.formats.sockeye import is_sockeye, read_sockeye
from rerank.formats.table import Table
from rerank.formats.tabular import table_candidates
from rerank.formats.unnumbered import read_unnumbered
from rerank.lists import NBestLists
from rerank.subwords import unmarked

Blocks = Iterator[tuple[int, bytes]]
Read = tuple[NBestLists, list[list[str]]]

_DETECTION_BYTES = 1 << 20


def read_lists(
    path: PathLike | Sequence[Any] | Any,
    *,
    sentences: int | range | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> NBestLists:
    """Read a file in any format (`-` is stdin), a pandas frame, or a list of candidates or records.

    `settings` are the fields of `Reading`. `sentences` is how many there are, which a file with no
    ids needs to be told, unless it is told `per_sentence`.
    """
    counts = range(sentences, sentences + 1) if isinstance(sentences, int) else sentences
    return read_with_references(path, Reading(**settings), counts, jobs)[0]


def read_with_references(
    given: Any, reading: Reading, sentences: range | None = None, jobs: int | None = None
) -> Read:
    """The lists, and the references in a table's own columns. Lists never hold those."""
    is_file = isinstance(given, str | os.PathLike)
    if is_file:
        with progress.task(f"Reading {display_name(given)}") as advance:
            lists, references = _from_file(given, reading, sentences, jobs, advance)
    else:
        lists, references = table_candidates(_table(given), reading, sentences).assemble(reading)
    if reading.scores is not None:
        lists = _with_scores(lists, reading.scores)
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


def _table(given: Any) -> Table:
    if hasattr(given, "column_names") and hasattr(given, "schema"):
        return Table.from_arrow(given, "<table>", "parquet")
    if hasattr(given, "iloc"):
        return Table.from_frame(given)
    if not isinstance(given, Iterable) or isinstance(given, dict | bytes):
        raise RerankError(f"expected a path, a frame or a list, not a {type(given).__name__}")
    records = list(given)
    if records and all(isinstance(text, str) for text in records):
        records = [{"hypothesis": text} for text in records]
    return Table.from_records(enumerate(records, 1), "<lists>", "jsonl")


def _from_file(
    path: PathLike,
    reading: Reading,
    sentences: range | None,
    jobs: int | None,
    advance: progress.Advance,
) -> Read:
    file = display_name(path)
    if storage.is_stored(path):
        if Path(path).suffix in (".xlsx", ".ods", ".docx", ".zip"):
            raise RerankError("it is a zip archive or a spreadsheet; save the list as CSV", file)
        return storage.load(path, NBestLists), []
    if reading.format == "parquet" or starts_with(path, b"PAR1\x15"):
        return table_candidates(_parquet(path), reading, sentences).assemble(reading)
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
    if format not in JSON:
        blocks = _warning_if_cut(blocks, file)
    if format in BARRED:
        return read_barred(blocks, sample, file, reading, jobs, advance), []
    return _candidates(lines_in(blocks), file, format, reading, sentences).assemble(reading)


def _candidates(
    lines: Iterator[str], file: str, format: str, reading: Reading, sentences: range | None
) -> Candidates:
    if format == "fairseq":
        return read_fairseq(lines, file)
    if format in UNNUMBERED:
        return read_unnumbered(lines, file, format, reading, sentences)
    if format not in JSON:
        return table_candidates(read_delimited(lines, file, reading), reading, sentences)
    records = json_values(lines, file)
    head = list(islice(records, 1))
    if format == "openai" or (not reading.format and head and is_openai(head[0][1])):
        return read_openai(chain(head, records), file)
    head += islice(records, 100)
    if format == "sockeye" or (not reading.format and head and is_sockeye(r for _, r in head)):
        return read_sockeye(chain(head, records), file)
    table = Table.from_records(chain(head, records), file, "jsonl")
    return table_candidates(table, reading, sentences)


def _parquet(path: PathLike) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = display_name(path)
    try:
        # From an open file, so that a name is never taken for an address or a folder of parts.
        with Path(path).open("rb") as stream:
            return Table.from_arrow(pq.ParquetFile(stream).read(), file, "parquet")
    except RerankError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise RerankError(f"cannot read it as Parquet: {error}".strip(), file) from None


def _warning_if_cut(blocks: Blocks, file: str) -> Blocks:
    for line, text in blocks:
        yield line, text
        if not text.endswith(b"\n") and text.strip():
            progress.log.warning("%s:%d: no line feed ends the file; is it truncated?", file, line)
