"""Lists as a table with a row for each hypothesis: CSV, TSV, JSON lines, Parquet or a frame."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from rerank.data.fields import LABEL
from rerank.data.lists import NBestLists
from rerank.data.reasoning import has_any_reasoning
from rerank.formats.common.candidates import would_be_cleaned
from rerank.formats.common.json_lines import json_line
from rerank.formats.tables.cells import is_numeric
from rerank.formats.tables.delimited import delimited_lines
from rerank.formats.tables.printed import guarded
from rerank.formats.tables.roles import column_for, column_for_field, score_among
from rerank.formats.tables.table import AS_WRITTEN, VERBATIM
from rerank.runtime.errors import NeedsWholeError
from rerank.runtime.files import PathLike
from rerank.runtime.outputs import open_output


def columns_of(lists: NBestLists) -> dict[str, list[Any]]:
    """Sparse features are dicts, in the column `features`."""
    sentences = lists.sentence_numbers().tolist()
    columns: dict[str, list[Any]] = {"id": sentences}
    if lists.ids is not None:
        are_numbers = all(id.isascii() and id.isdigit() and id[0] != "0" for id in lists.ids)
        ids = [int(id) if are_numbers and len(id) < 19 else id for id in lists.ids]
        ids = ids if len(set(map(type, ids))) == 1 else list(lists.ids)
        columns["id"] = [ids[sentence] for sentence in sentences]
    if lists.groups is not None:
        columns["group"] = [lists.groups[sentence] for sentence in sentences]
    if lists.source is not None:
        sources = lists.source.exact_lines()
        columns["source"] = [sources[sentence] for sentence in sentences]
    columns["hypothesis"] = lists.exact_texts()
    columns |= {column_for(name): lists.column(name).tolist() for name in lists.names}
    if lists.sparse:
        columns["features"] = [lists.sparse[row] for row in range(len(sentences))]
    total_column = score_among(lists.names)
    if lists.scores is not None and not (
        total_column and np.array_equal(lists.column(total_column), lists.scores)
    ):
        columns["total"] = lists.scores.tolist()
    for name, values in lists.fields.items():
        column = (
            "label" if name == LABEL else column_for_field(name, is_numeric(values), [*columns])
        )
        columns[column] = list(values)
    texts = columns["hypothesis"]
    if has_any_reasoning(texts) or any(map(would_be_cleaned, [texts, columns.get("source", [])])):
        columns[VERBATIM] = [AS_WRITTEN] * len(texts)
    return columns


def table_lines(lists: NBestLists, format: str, blanks: dict[str, Any]) -> Iterator[str]:
    """For one part of a table. The first part fills in `blanks`, which the others must keep to.

    It has the table's columns, each with its value in a part that lacks it.
    """
    columns, header = columns_of(lists), []
    if format != "jsonl":
        if "features" in columns:
            columns["features"] = list(map(json_line, columns["features"]))
        columns = guarded(columns)
    if not blanks:
        header = [list(columns)]
        known = {VERBATIM: AS_WRITTEN} | dict.fromkeys(map(column_for, lists.names), 0.0)
        blanks |= {name: known.get(name) for name in columns}
    if new := [name for name in columns if name not in blanks]:
        raise NeedsWholeError(f"the table that is written needs the further column '{new[0]}'")
    count = len(lists.hypotheses)
    rows = zip(*(columns.get(name) or [blanks[name]] * count for name in blanks), strict=True)
    if format == "jsonl":
        return (json_line(dict(zip(blanks, row, strict=True))) for row in rows)
    return delimited_lines(chain(header, rows), "," if format == "csv" else "\t")


def write_parquet(lists: NBestLists, path: PathLike) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    kinds = {"features": pa.map_(pa.string(), pa.float64())}
    columns = {}
    for name, cells in columns_of(lists).items():
        try:
            columns[name] = pa.array(cells, kinds.get(name))
        except (pa.ArrowException, OverflowError):  # A field may mix numbers with text.
            columns[name] = pa.array([cell if cell is None else str(cell) for cell in cells])
    with open_output(path) as stream:
        pq.write_table(pa.table(columns), stream)
