"""CSV and TSV with a header, as scripts and spreadsheets save them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from rerank.formats.common.attempts import decide
from rerank.formats.common.list_file import ListFile
from rerank.formats.common.numbers import looks_numeric
from rerank.formats.tables.arrow import ArrowColumn
from rerank.formats.tables.header import Header, find_header
from rerank.formats.tables.table import Table, check_column_count, check_names
from rerank.runtime import limits
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log

_QUOTED = rb'(?<![^%b\n])"(?:[^"]++|"")*+"(?![^%b\r\n])'
_STRAY_RETURN = re.compile(rb"\r(?!\n)")


class Rows(NamedTuple):
    columns: list[ArrowColumn]
    """As many as the longest row has. Shorter rows have empty cells."""
    lines: Array
    widths: Array


def read_delimited(file: ListFile) -> Table:
    header, start = _header(file), list(islice(file.blocks, 2))
    # A piece of a file has the file's first lines, and then skips to its own.
    skipped = start[1][0] - 1 - start[0][1].count(b"\n") if start[1:] else 0
    texts = (text for _, text in chain(start, file.blocks))
    return _read(b"".join(texts), header, file.first_lines, file.name, skipped)


def whole_rows(file: ListFile, text: bytes) -> bytes:
    """Lines from the start of a row on, without a last row that ends inside quotes."""
    if b'"' not in text:
        return text
    mark = re.escape(_header(file).separator).encode()
    fields = rb'(?:[^"\n]++|%b|(?<=[^%b\n])")*+' % (_QUOTED % (mark, mark), mark)
    found = re.fullmatch(rb'(?:%b\n)*+(%b"(?:[^"]++|"")*+)' % (fields, fields), text)
    return text[: found.start(1)] if found and len(found[1]) < limits.LINE_BYTES else text


def _header(file: ListFile) -> Header:
    lines, fields = file.first_lines, file.options.fields
    header = find_header(lines, file.options.format_of(file.role), fields)
    header = header or find_header(lines, file.format, fields)
    if header is None:
        cause = "expected a header that names the columns, such as id, hypothesis and score"
        raise RerankError(f"{cause}; --field {file.role}=COLUMN takes another name", file.name, 1)
    return header


def _read(text: bytes, header: Header, lines: list[str], file: str, skipped: int) -> Table:
    separator, first = header.separator, header.row + 1
    if any(line.strip(f"{separator} ") for line in lines[: header.row]):
        log.info("%s: the header is line %d; skipping what is above", file, first)
    names = list(header.names)
    while not names[-1]:
        names.pop()
    text = text.split(b"\n", header.row)[-1] if header.row else text
    rows = split_rows(text, separator, len(header.names), file, first + skipped, header.names[0])
    width = len(
        names := check_names([n or f"unnamed {i}" for i, n in enumerate(names)], file, first)
    )
    is_odd = rows.widths < width
    for column in rows.columns[width:]:
        is_odd |= np.array([bool(cell.strip()) for cell in column], bool)
    for row in np.flatnonzero(is_odd)[:1]:
        hint = "is it truncated" if rows.widths[row] < width else "does a field lack its quotes"
        cause = f"{counted(rows.widths[row], 'field')} here, but {width} in the header; {hint}?"
        raise RerankError(cause, file, int(rows.lines[row]))
    columns = dict[str, Sequence[Any]](zip(names, rows.columns, strict=False))
    format = "tsv" if separator == "\t" else "csv"
    return Table(file, format, columns, rows.lines.tolist(), first, separator == ";")


def delimited_lines(rows: Iterable[Sequence[object]], separator: str) -> Iterator[str]:
    needs_quotes = re.compile(f'^ |["\r\n{separator}]')

    def field(value: object) -> str:
        text = "" if value is None else str(value)
        return '"' + text.replace('"', '""') + '"' if needs_quotes.search(text) else text

    return (separator.join(map(field, row)) for row in rows)


def split_rows(
    text: bytes, separator: str, width: int, file: str, first: int = 1, name: str | None = None
) -> Rows:
    """The rows that are not blank. Most have `width` fields, and `first` is the first one's line.

    If `name` is given, the first row is a header that starts with it, and is left out throughout.
    """
    import pyarrow.compute as pc

    start, mark = text[: text.find(b"\n") + 1], re.escape(separator).encode()
    # Where a line feed alone ends the rows, a CRLF between quotes is part of a text.
    text = text.replace(b"\r\n", b"\n") if start.endswith(b"\r\n") else text
    if separator != "\t" and f"{separator} ".encode() in start:
        text = re.sub(rb'(?:^|(?<=%b)) *("(?:[^"]++|"")*+")?' % mark, rb"\1", text)
    is_quoted = b'"' in text and _has_quotes(text, separator, file, first)
    decide("quotes", is_quoted if b'"' in text else None)
    # pyarrow would end a row at a stray CR. No text holds NUL, so that can stand in for it.
    text, returns = _STRAY_RETURN.subn(b"\0", text) if b"\r" in text else (text, 0)
    table, widths = _parsed(text, separator, width, is_quoted, file)
    heights = np.ones(table.num_rows, np.int64)
    if is_quoted and table.num_rows != text.count(b"\n") + (not text.endswith(b"\n")):
        heights += sum(np.array(pc.count_substring(c, "\n").to_pylist()) for c in table.columns)
    lines, is_data = first + offsets_of(heights)[:-1], np.ones(table.num_rows, bool)
    firsts, header = pc.utf8_trim_whitespace(table.column(0)), list[str]()
    for row in pc.indices_nonzero(
        pc.or_(pc.equal(firsts, ""), pc.equal(firsts, name or ""))
    ).to_pylist():
        cells = [column[row].as_py().strip() for column in table.columns]
        header = cells if row == 0 and name is not None else header
        is_data[row] = any(cells) and cells != header
    is_data[:1] &= name is None
    table = table.slice(1) if is_data[1:].all() and not is_data[0] else table.filter(is_data)
    columns = [pc.replace_substring(c, "\0", "\r") if returns else c for c in table.columns]
    return Rows(list(map(ArrowColumn, columns)), lines[is_data], widths[is_data])


def _parsed(
    text: bytes, separator: str, width: int, is_quoted: bool, file: str
) -> tuple[Any, Array]:
    """Every row as text, and its number of fields."""
    import pyarrow as pa
    from pyarrow import csv

    check_column_count(width, file, None)
    names, odd = list(map(str, range(width))), dict[int, list[Any]]()

    def set_aside(row: Any) -> str:
        odd.setdefault(row.actual_columns, []).append(row)
        return "skip"

    reading = csv.ReadOptions(
        column_names=names, use_threads=False, block_size=2 * limits.LINE_BYTES
    )
    parsing = csv.ParseOptions(
        delimiter=separator,
        quote_char='"' if is_quoted else False,
        newlines_in_values=is_quoted,
        ignore_empty_lines=False,
        invalid_row_handler=set_aside,
    )
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False)
    try:
        table = csv.read_csv(
            pa.BufferReader(text + b"\n" * (not text.endswith(b"\n"))), reading, parsing, as_text
        )
    except pa.ArrowException as error:
        raise RerankError(f"not valid CSV: {error}", file) from None
    widths, parts = np.full(table.num_rows + sum(map(len, odd.values())), width), [table]
    if not odd:
        return table, widths
    for count, rows in odd.items():
        widths[[row.number - 1 for row in rows]] = count
        own = "".join(f"{row.text}\n" for row in rows).encode()
        parts.append(_parsed(own, separator, count, is_quoted, file)[0])
    places = np.concatenate([np.flatnonzero(widths == count) for count in (width, *odd)])
    table = pa.concat_tables(parts, promote_options="default").take(places.argsort())
    return pa.table([c.fill_null("") for c in table.columns], table.column_names), widths


def _has_quotes(text: bytes, separator: str, file: str, first: int) -> bool:
    """Whether the quotation marks are CSV's own. `paste` and scripts leave them as text."""
    mark, is_tsv = re.escape(separator).encode(), separator == "\t"
    quoted = _QUOTED % (mark, mark)
    inside = b"" if is_tsv else rb'|(?<=[^%b\n])"' % mark
    valid = re.compile(rb'(?:[^"]++|%b%b)*+' % (quoted, inside)).match(text)
    if valid and valid.end() < len(text):
        if is_tsv:
            return False
        line = first + text.count(b"\n", 0, valid.end())
        raise RerankError("not valid CSV; is a quote left open, or not doubled?", file, line)
    if _joins_rows(text, separator.encode()):
        return False
    if not is_tsv or b'"' in text[: text.find(b"\n")]:
        return True
    fields = [match[0][1:-1] for match in islice(re.finditer(quoted, text), 1000)]
    if any(re.search(b'["\t\r\n]|^ |^$', field) for field in fields):
        return True
    # Nothing needed quotes, but Excel gives them to every text that has a comma.
    if is_excel := all(b"," in field for field in fields):
        line = first + text.count(b"\n", 0, text.index(b'"'))
        log.warning("%s:%d: quotes around a whole field are taken as not part of it", file, line)
    return is_excel


def _joins_rows(text: bytes, separator: bytes) -> bool:
    """Whether two stray quotes would make one field of lines that are each a row like the rest."""
    if re.fullmatch(rb'(?:[^"]++|"[^"\n]*+")*+', text):
        return False
    header, *lines = filter(bytes.strip, text.splitlines())
    if any(line.count(separator) != header.count(separator) for line in lines):
        return False
    columns = zip(*(line.decode().split(separator.decode()) for line in lines), strict=True)
    return separator == b"\t" or any(all(map(looks_numeric, column)) for column in columns)
