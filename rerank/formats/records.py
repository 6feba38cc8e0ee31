"""Reading the formats that are taken record by record: all but those with `|||`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, islice, tee
from pathlib import Path
from typing import Any

from rerank.formats.common.candidates import Candidates
from rerank.formats.common.json_lines import json_values
from rerank.formats.common.list_file import Expected, ListFile, Read
from rerank.formats.common.numbering import Numbering
from rerank.formats.common.options import BATCHES, JSON, KEYED, UNNUMBERED, ReadOptions
from rerank.formats.llm.batches import batch_format, read_batch
from rerank.formats.tables import arrow
from rerank.formats.tables.delimited import read_delimited
from rerank.formats.tables.documents import document_table
from rerank.formats.tables.folders import read_folder
from rerank.formats.tables.headerless import read_headerless, with_ranks
from rerank.formats.tables.printed import as_meant
from rerank.formats.tables.reader import table_candidates
from rerank.formats.tables.sgml import read_sgml
from rerank.formats.tables.table import Table, check_column_count
from rerank.formats.toolkits.fairseq import read_fairseq
from rerank.formats.toolkits.sockeye import is_sockeye, read_sockeye
from rerank.formats.toolkits.unnumbered import read_unnumbered
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, display_name, lines_in

_SAMPLE = 100


def read_records(file: ListFile) -> Read:
    options, expected = file.options, file.expected
    found = table_or_candidates(file)
    if isinstance(found, Table):
        if found.format in KEYED and options.id_pattern is None:
            found = with_ranks(found, expected.ids)
        found = table_candidates(found, options, expected)
    return found.assemble(options, expected)


def read_object(given: Any, options: ReadOptions, expected: Expected) -> Read:
    """From a data frame, an Arrow table, or a list of candidates, records or responses."""
    found = _in_memory(given, options)
    if isinstance(found, Table):
        found = replace(found, in_memory=True, numbering=Numbering(are_names=expected.keeps_order))
        found = table_candidates(found, options, expected)
    return found.assemble(options, expected)


def table_or_candidates(file: ListFile, one_each: bool = False) -> Table | Candidates:
    """A format whose fields have fixed roles gives candidates, and any other a table.

    `one_each` says that the file should have one text for each sentence.
    """
    format, name = file.format, file.name
    if format == "parquet":
        return _parquet(file.path)
    if not file.first_lines:
        return read_folder(Path(file.path), format)
    if format in (*JSON, *BATCHES):
        return _json(file, one_each)
    if format in (*KEYED, "columns"):
        return as_meant(read_headerless(file))
    if format == "sgml":
        return read_sgml(list(lines_in(file.blocks)), name)
    if format == "fairseq":
        return read_fairseq(lines_in(file.blocks), name)
    if format in UNNUMBERED:
        options = replace(file.options, per_sentence=1) if one_each else file.options
        counts = None if one_each else file.expected.counts
        return read_unnumbered(lines_in(file.blocks), name, format, options, counts)
    return read_delimited(file)


def _in_memory(given: Any, options: ReadOptions) -> Table | Candidates:
    if hasattr(given, "column_names") and hasattr(given, "schema"):
        return Table.from_arrow(given, "<table>", "parquet")
    if hasattr(given, "iloc") and hasattr(given, "columns"):
        return as_meant(Table.from_frame(given))
    if batch_format([given := _plain(given)]):
        given = [given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping | bytes):
        kinds = "a path, a data frame, a provider's response or a list"
        raise RerankError(f"candidates come as {kinds}, not as a {type(given).__name__}")
    records = list(enumerate(map(_plain, given), 1))
    if all(isinstance(item, list | tuple) for _, item in records):
        # A provider that gives one reply for each request needs several for a sentence.
        each = [(n, {"id": n - 1, "response": _plain(r)}) for n, item in records for r in item]
        records = each if batch_format([record for _, record in each[:1]]) else records
    format = batch_format([record for _, record in records[:_SAMPLE]])
    if format and "hypothesis" not in options.fields:
        return read_batch(records, "<responses>", format, options)
    return _of_records(records, "<lists>")


def _plain(item: Any) -> Any:
    """The providers' libraries return pydantic's models."""
    if hasattr(item, "model_dump"):
        return item.model_dump(mode="json", warnings=False)
    return item.tolist() if hasattr(item, "tolist") else item


def _of_records(records: Iterable[tuple[int, Any]], file: str) -> Table:
    records = iter(records)
    head = list(islice(records, _SAMPLE))
    records = chain(head, records)
    if head and all(isinstance(text, str) for _, text in head):
        records = ((line, {"text": text}) for line, text in records)
    return Table.from_records(records, file, "jsonl")


def _json(file: ListFile, one_each: bool) -> Table | Candidates:
    name, options, given = file.name, file.options, file.options.format_of(file.role)
    # The first records are looked at, and then the file is read from its start.
    first_blocks, blocks = tee(file.blocks)
    head = list(islice(json_values(lines_in(first_blocks), name), _SAMPLE))
    del first_blocks
    sample = [record for _, record in head]
    records = head if len(head) < _SAMPLE else json_values(lines_in(blocks), name)
    # A path to the text says that the user knows the layout better.
    is_free = given is None and file.role not in options.fields
    if format := given if given in ("openai", *BATCHES) else is_free and batch_format(sample):
        return read_batch(records, name, format, options)
    if given == "sockeye" or (is_free and sample and is_sockeye(sample)):
        return read_sockeye(records, name)
    if len(head) == 1 and (table := document_table(sample[0], head[0][0], name, options, one_each)):
        return table
    if types := arrow.column_types(sample):
        whole = list(blocks)
        texts = [text for _, text in whole]
        is_large = not arrow.IN_PYTHON.covers(sum(map(len, texts)))
        if is_large and (found := arrow.json_columns(texts, types)):
            check_column_count(len(types), name, 1)
            return Table(name, "jsonl", *found, header_line=1)
        records = json_values(lines_in(whole), name)
    return _of_records(records, name)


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
