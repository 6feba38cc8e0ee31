"""CSV and TSV with a header, as scripts and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from rerank.formats.common.list_file import ListFile
from rerank.formats.tables import arrow
from rerank.formats.tables.header import Header, find_header
from rerank.formats.tables.printed import as_meant
from rerank.formats.tables.table import Table, check_names
from rerank.runtime import limits
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import lines_in
from rerank.runtime.progress import log

_QUOTED = r'"(?:[^"]++|"")*+"'


def read_delimited(file: ListFile) -> Table:
    lines, fields = file.first_lines, file.options.fields
    header = find_header(lines, file.options.format_of(file.role), fields)
    header = header or find_header(lines, file.format, fields)
    if header is None:
        cause = "expected a header that names the columns, such as id, hypothesis and score"
        raise RerankError(f"{cause}; --field {file.role}=COLUMN takes another name", file.name, 1)
    return as_meant(_read(list(file.blocks), header, lines, file.name))


def _read(blocks: list[tuple[int, bytes]], header: Header, lines: list[str], file: str) -> Table:
    if any(line.strip(f"{header.separator} ") for line in lines[: header.row]):
        log.info("%s: the header is line %d; skipping what is above", file, header.row + 1)
    names = header.names
    while not names[-1]:
        names.pop()
    names = [name or f"unnamed {place}" for place, name in enumerate(names)]
    check_names(names, file, header.row + 1)
    format = "tsv" if header.separator == "\t" else "csv"
    table = Table(file, format, {}, [], header.row + 1, header.separator == ";")
    first, *rest = (text for _, text in blocks)
    # Where a line feed alone ends the rows, a CRLF between quotes is part of a text.
    keeps_crlf = not first.partition(b"\n")[0].endswith(b"\r") and any(
        b"\r\n" in text and b'"' in text for text in (first, *rest)
    )
    if not keeps_crlf and not arrow.IN_PYTHON.covers(len(first) + sum(map(len, rest))):
        below = first.split(b"\n", header.row + 1)[header.row + 1 :]
        found = below and arrow.delimited_columns(
            [*below, *rest], names, header.separator, header.row + 2
        )
        if found:
            return replace(table, columns=found[0], lines=found[1])
    lines, numbers = list(lines_in(blocks)), []
    columns: dict[str, list[str]] = {name: [] for name in names}
    body = lines[header.row + 1 :]
    is_quoted = header.separator != "\t" or has_csv_quotes(
        lines[header.row :], file, header.row + 1
    )
    if keeps_crlf and is_quoted:
        body = b"".join([first, *rest]).decode().removesuffix("\n").split("\n")[header.row + 1 :]
    for line, fields in split_rows(body, header.separator, is_quoted, file, header.row + 2):
        if not "".join(fields).strip() or [f.strip() for f in fields[: len(names)]] == header.names:
            continue
        if len(fields) < len(names) or "".join(fields[len(names) :]).strip():
            hint = "is it truncated" if len(fields) < len(names) else "does a field lack its quotes"
            have = counted(len(fields), "field")
            raise RerankError(f"{have} here, but {len(names)} in the header; {hint}?", file, line)
        numbers.append(line)
        for column, field in zip(columns.values(), fields, strict=False):
            column.append(field)
    return replace(table, columns=dict(columns), lines=numbers)


def delimited_lines(rows: Iterable[Sequence[object]], separator: str) -> Iterator[str]:
    needs_quotes = re.compile(f'^ |["\r\n{separator}]')

    def field(value: object) -> str:
        text = "" if value is None else str(value)
        return '"' + text.replace('"', '""') + '"' if needs_quotes.search(text) else text

    return (separator.join(map(field, row)) for row in rows)


def has_csv_quotes(lines: Sequence[str], file: str, first_line: int) -> bool:
    """pandas and spreadsheets quote in TSV as in CSV, while `paste` and scripts do not."""
    text = "\n".join(lines)
    if '"' not in text:
        return False
    field = re.compile(f"(?:^|(?<=\t)){_QUOTED}(?=\t|$)", re.MULTILINE)
    if '"' in field.sub("", text):
        return False
    if '"' not in lines[0] and not any(re.search('["\t\n]', q[1:-1]) for q in field.findall(text)):
        line = first_line + text.count("\n", 0, text.index('"'))
        log.warning("%s:%d: quotes around a whole field are taken as not part of it", file, line)
    return True


def split_rows(
    lines: Sequence[str], separator: str, is_quoted: bool, file: str, first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """(line, fields) for each row. `first` is the number of the first of `lines`."""
    if not is_quoted:
        yield from enumerate((text.split(separator) for text in lines), first)
        return
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    # Python would end a row at a stray CR. No text holds NUL, so that can stand in for it.
    reader = csv.reader(
        (text[:-1].replace("\r", "\0") + text[-1:] + "\n" for text in lines),
        delimiter=separator,
        skipinitialspace=separator != "\t",
        strict=True,
    )
    line, has_returns = first, any("\r" in text for text in lines)
    try:
        for fields in reader:
            yield line, [text.replace("\0", "\r") for text in fields] if has_returns else fields
            line = first + reader.line_num
    except csv.Error as error:
        raise RerankError(f"not valid CSV ({error}); is a quote left open?", file, line) from None
