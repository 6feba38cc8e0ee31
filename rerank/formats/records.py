"""Reading the formats that are taken candidate by candidate: all but those with `|||`."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from rerank.formats.common.candidates import Candidates
from rerank.formats.common.json_lines import json_values
from rerank.formats.common.list_file import ListFile, Read
from rerank.formats.common.options import JSON, UNNUMBERED, ReadOptions
from rerank.formats.tables.delimited import read_delimited
from rerank.formats.tables.reader import table_candidates
from rerank.formats.tables.table import Table
from rerank.formats.toolkits.fairseq import read_fairseq
from rerank.formats.toolkits.openai import is_openai, read_openai
from rerank.formats.toolkits.sockeye import is_sockeye, read_sockeye
from rerank.formats.toolkits.unnumbered import read_unnumbered
from rerank.runtime.errors import RerankError
from rerank.runtime.files import (
    PathLike,
    display_name,
    lines_in,
)


def read_records(file: ListFile) -> Read:
    options, sentences = file.options, file.sentences
    if file.format == "parquet":
        return table_candidates(_parquet(file.path), options, sentences).assemble(options)
    lines = lines_in(file.blocks)
    return _candidates(lines, file.name, file.format, options, sentences).assemble(options)


def read_object(given: Any, options: ReadOptions, sentences: range | None) -> Read:
    """From a data frame, an Arrow table, or a list of candidates or records."""
    return table_candidates(_table(given), options, sentences).assemble(options)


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


def _candidates(
    lines: Iterator[str], file: str, format: str, reading: ReadOptions, sentences: range | None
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
