"""CSV and TSV with a header, as scripts and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rerank.formats.common.options import ReadOptions
from rerank.formats.tables import roles
from rerank.formats.tables.table import Table, check_names
from rerank.runtime import limits
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log

_TITLE_LINES = 20
_QUOTED = r'"(?:[^"]++|"")*+"'


class Header(NamedTuple):
    row: int
    separator: str
    names: list[str]


def find_header(lines: Sequence[str], reading: ReadOptions) -> Header | None:
    """The first line that names the hypotheses' column; failing that, some other column of ours."""
    wanted = reading.fields.get("hypothesis")
    separators = {"csv": ",;|", "tsv": "\t"}.get(reading.format or "", "\t,;|")
    headers = [
        Header(row, separator, names)
        for row, line in enumerate(lines[:_TITLE_LINES])
        for separator in separators
        if len(names := _names(line, separator)) > (1 if reading.format is None else 0)
    ]

    def named(header: Header) -> tuple[bool, int]:
        texts = set(wanted or ()) & set(header.names) or roles.matching("hypothesis", header.names)
        others = ("id", "source", "reference", "rank", "system", "total")
        known = sum(bool(roles.matching(role, header.names)) for role in others)
        known += roles.score_among(header.names) is not None
        if (texts and known) or (reading.format and (texts or known)):
            return bool(texts), known
        # A sentence may hold `, text,` too, but the lines after it do not have its commas.
        rows = (
            [line for line in lines[header.row :][:_TITLE_LINES] if line.strip()]
            if texts or known
            else []
        )
        fitting = [len(_names(line, header.separator)) == len(header.names) for line in rows]
        return (bool(texts), known) if sum(fitting) > 0.7 * len(rows) else (False, 0)

    best = max(headers, key=named, default=None)
    return best if best and any(named(best)) else None


def read_delimited(lines: Iterable[str], file: str, reading: ReadOptions) -> Table:
    lines = list(lines)
    if (header := find_header(lines, reading)) is None:
        cause = "expected a header that names the columns, such as id, hypothesis and score"
        raise RerankError(f"{cause}; --field hypothesis=COLUMN takes another name", file, 1)
    if any(line.strip(f"{header.separator} ") for line in lines[: header.row]):
        log.info("%s: the header is line %d; skipping what is above", file, header.row + 1)
    names, body = header.names, lines[header.row + 1 :]
    while not names[-1]:
        names.pop()
    names = [name or f"unnamed {place}" for place, name in enumerate(names)]
    columns: dict[str, list[str]] = {name: [] for name in check_names(names, file, header.row + 1)}
    numbers = []
    is_quoted = header.separator != "\t" or _is_quoted(lines[header.row :], file, header.row + 1)
    for line, fields in _rows(body, header, is_quoted, file):
        if not "".join(fields).strip() or [f.strip() for f in fields[: len(names)]] == header.names:
            continue
        if len(fields) < len(names) or "".join(fields[len(names) :]).strip():
            hint = "is it truncated" if len(fields) < len(names) else "does a field lack its quotes"
            have = counted(len(fields), "field")
            raise RerankError(f"{have} here, but {len(names)} in the header; {hint}?", file, line)
        numbers.append(line)
        for column, field in zip(columns.values(), fields, strict=False):
            column.append(field)
    format = "tsv" if header.separator == "\t" else "csv"
    return Table(file, format, columns, numbers, header.row + 1, header.separator == ";")


def delimited_lines(rows: Iterable[Sequence[object]], separator: str) -> Iterator[str]:
    needs_quotes = re.compile(f'^ |["\r\n{separator}]')

    def field(value: object) -> str:
        text = str(value)
        return '"' + text.replace('"', '""') + '"' if needs_quotes.search(text) else text

    return (separator.join(map(field, row)) for row in rows)


def _names(line: str, separator: str) -> list[str]:
    try:
        fields = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [name.strip() for name in fields] if any(map(str.strip, fields)) else []


def _is_quoted(lines: Sequence[str], file: str, first_line: int) -> bool:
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


def _rows(
    lines: Sequence[str], header: Header, is_quoted: bool, file: str
) -> Iterator[tuple[int, list[str]]]:
    first = line = header.row + 2
    if not is_quoted:
        yield from enumerate((text.split("\t") for text in lines), first)
        return
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    reader = csv.reader(
        (f"{text}\n" for text in lines),
        delimiter=header.separator,
        skipinitialspace=header.separator != "\t",
        strict=True,
    )
    try:
        for fields in reader:
            yield line, fields
            line = first + reader.line_num
    except csv.Error as error:
        raise RerankError(f"not valid CSV ({error}); is a quote left open?", file, line) from None
