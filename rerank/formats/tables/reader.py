"""Candidates from a table: a row for each, or a row for each sentence."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from rerank.formats.common.candidates import Candidates, numbered_runs
from rerank.formats.common.endings import ending_of
from rerank.formats.common.list_file import Expected
from rerank.formats.common.numbering import BY_POSITION
from rerank.formats.common.options import ReadOptions
from rerank.formats.tables import cells, roles
from rerank.formats.tables.columns import add_columns
from rerank.formats.tables.fields import (
    has_field,
    prose_paths,
    which_field,
    with_fields,
    with_known_layout,
)
from rerank.formats.tables.lengthening import lengthened
from rerank.formats.tables.paths import steps_of
from rerank.formats.tables.roles import Roles
from rerank.formats.tables.table import VERBATIM, Table
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log


def table_candidates(table: Table, reading: ReadOptions, expected: Expected) -> Candidates:
    if not table.lines:
        raise RerankError("the list has no hypothesis", table.file, table.header_line)
    table, named = _roles(table, reading, expected)
    found = Candidates(table.file, table.format, table.numbering if named["id"] else BY_POSITION)
    found.notes, found.is_verbatim = table.notes_on(named), table.is_verbatim
    if table.is_verbatim:
        table = replace(table, columns={n: c for n, c in table.columns.items() if n != VERBATIM})
    ids = cells.labels(table, *named["id"]) if named["id"] else None
    if longer := lengthened(table, named):
        lines, ids = table.lines, ids or numbered_runs([1] * len(table.lines))
        table, rows, named = longer
        found.ids = [ids[row] for row in rows]
        found.failed = [(ids[row], lines[row]) for row in sorted(set(range(len(ids))) - set(rows))]
    else:
        found.ids = ids or _ids_from_order(table, named, reading, expected.counts)
    found.texts, found.lines = cells.texts(table, named["hypothesis"][0], warn=True), table.lines
    found.sources = cells.texts(table, named["source"][0]) if named["source"] else None
    if expected.references_inside:
        named = named | {"reference": named["reference"] or _references(table, named)}
        found.references = cells.streams(table, named["reference"])
    found.groups = cells.groups(table, named["group"], found.ids, "group" in reading.fields)
    add_columns(found, table, named | {"group": named["group"] * bool(found.groups)}, reading)
    _report_endings(found, table)
    return found


def _roles(table: Table, reading: ReadOptions, expected: Expected) -> tuple[Table, Roles]:
    # A field that the table lacks may be meant for the references or the source.
    theirs = {*expected.roles, *["id"] * (expected.ids is not None)}
    given = {
        role: names
        for role, names in reading.fields.items()
        if role not in theirs
        or any(has_field(table, name) and (role == "id" or not name.isdigit()) for name in names)
    }
    table, fields = with_fields(with_known_layout(table), given)
    if "hypothesis" not in fields:
        fields |= _listed_candidates(table)
    try:
        named = roles.find_roles(list(table.columns), fields)
    except RerankError as error:
        raise table.error(error.cause) from None
    if expected.ids and not named["id"] and "id" not in fields:
        named["id"] = _holding(table, expected.ids)
    if named["hypothesis"]:
        return table, named
    taken = {name for names in named.values() for name in names}
    texts = [path for path in prose_paths(table) if path not in taken]
    nested = [path for path in texts if roles.matching("hypothesis", [path.rpartition(".")[2]])]
    if len(texts) == 1 and len(steps := steps_of(texts[0])) <= 2:
        is_list = steps[0] in table.columns and isinstance(table.columns[steps[0]][0], list)
        nested = texts if is_list else nested
    if len(nested) != 1:
        raise which_field(table, "hypothesis", texts)
    table, fields = with_fields(table, {"hypothesis": nested})
    return table, named | {"hypothesis": fields["hypothesis"]}


def _holding(table: Table, ids: Sequence[str]) -> list[str]:
    """The column that has another file's ids, whatever its name. Bare numbers could be anything."""
    known = {id for id in ids if not id.isdigit()}
    return [
        name
        for name, column in table.columns.items()
        if all(isinstance(cell, str) and cell in known for cell in column[:3])
    ][:1]


def _listed_candidates(table: Table) -> dict[str, list[str]]:
    """Beside a list such as `all_beams`, a lone `text` or `prediction` is not what is reranked."""
    firsts = {name: cells[:1][0] for name, cells in table.columns.items()}
    lists = [
        name
        for name, cell in firsts.items()
        if isinstance(cell, list) and roles.suggests_candidates(name) and _holds_text(cell)
    ]
    is_named = any(isinstance(firsts[name], list) for name in roles.matching("hypothesis", firsts))
    return {"hypothesis": lists} if len(lists) == 1 and not is_named else {}


def _holds_text(cell: object) -> bool:
    items = (
        cell.values() if isinstance(cell, dict) else cell if isinstance(cell, list | tuple) else ()
    )
    return isinstance(cell, str) or any(map(_holds_text, items))


def _ids_from_order(
    table: Table, named: Roles, reading: ReadOptions, sentences: range | None
) -> list[str]:
    count, size = len(table.lines), reading.per_sentence
    if size is None and named["source"]:
        return _ids_from_sources(table, named)
    if size is None and sentences:
        size = next((count // n for n in sentences if n and count % n == 0), None)
        log.info(
            "%s: no ids, so taking %s for each sentence", table.file, counted(size or 0, "row")
        )
    if size is None or count % size:
        cause = "no column says which sentence a row belongs to; name it with --field id=COLUMN"
        if size:
            cause = f"the table has {counted(count, 'row')}, which is no multiple of {size:,}"
        raise table.error(cause)
    return numbered_runs([size] * (count // size))


def _ids_from_sources(table: Table, named: Roles) -> list[str]:
    """A sentence is a run of one system's rows with the same source."""
    sources = cells.texts(table, named["source"][0])
    systems = cells.labels(table, *named["system"]) if named["system"] else [""] * len(sources)
    by_system: dict[str, list[int]] = {}
    for row, system in enumerate(systems):
        by_system.setdefault(system, []).append(row)
    ids = [""] * len(sources)
    for rows in by_system.values():
        sizes = [len(list(run)) for _, run in groupby(sources[row] for row in rows)]
        # Where all lists are equally long, a longer run is a source that comes twice in a row.
        usual, times = Counter(sizes).most_common(1)[0]
        if times > 0.8 * len(sizes) and not any(size % usual for size in sizes):
            sizes = [usual] * (len(rows) // usual)
        for row, id in zip(rows, numbered_runs(sizes), strict=True):
            ids[row] = id
    return ids


def _references(table: Table, named: Roles) -> list[str]:
    """The column that holds them under some other name."""
    taken = {name for role, names in named.items() if role != "label" for name in names}
    texts = [path for path in prose_paths(table) if path not in taken]
    columns = [name for name in texts if name in table.columns]
    found = roles.likely("reference", columns) or [name for name in columns if name == "text"]
    if len(found) != 1 and texts and not named["label"]:
        raise which_field(table, "reference", texts)
    return found if len(found) == 1 else []


def _report_endings(found: Candidates, table: Table) -> None:
    """Scripts often keep a server's reason for stopping beside each text."""
    for name in table.columns.keys() & {"finish_reason"}:
        endings = {reason: ending_of(reason) for reason in set(map(str, table.columns[name]))}
        for kind in sorted(set(endings.values()) - {"complete"}):
            pairs = zip(table.lines, table.columns[name], strict=True)
            lines = [line for line, reason in pairs if endings[str(reason)] == kind]
            found.report(kind, lines, f"the column '{name}' says that a candidate was {kind}")
