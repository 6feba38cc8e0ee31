"""Candidates from a table: a row for each, or a row for each sentence."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from rerank.data.score_names import sounds_like_a_metric
from rerank.data.sparse import Sparse
from rerank.formats.common.candidates import Candidates, numbered_runs
from rerank.formats.common.options import ReadOptions
from rerank.formats.tables import cells, roles
from rerank.formats.tables.roles import Roles
from rerank.formats.tables.table import Table
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.progress import log

SYSTEM = "system"


def system_feature(name: str) -> str:
    """The feature that is 1 for a system's own outputs."""
    return f"{SYSTEM}[{name}]"


def table_candidates(table: Table, reading: ReadOptions, sentences: range | None) -> Candidates:
    if not table.lines:
        raise RerankError("the list has no hypothesis", table.file, table.header_line)
    found, named = Candidates(table.file, table.format), _roles(table, reading.fields)
    first, *others = named["hypothesis"]
    if others or any(isinstance(cell, list) for cell in table.columns[first]):
        ids = (
            cells.labels(table, *named["id"])
            if named["id"]
            else numbered_runs([1] * len(table.lines))
        )
        lines = table.lines
        if others:
            table, rows, named = _lengthened(table, named)
        else:
            table, rows = table.exploded(first, [*named["reference"], *named["source"]])
            named = _roles_within(table, named, reading)
        found.ids = [ids[row] for row in rows]
        found.failed = [(ids[row], lines[row]) for row in sorted(set(range(len(ids))) - set(rows))]
    elif named["id"]:
        found.ids = cells.labels(table, *named["id"])
    else:
        found.ids = _ids_from_order(table, named, reading, sentences)
    found.texts, found.lines = cells.texts(table, named["hypothesis"][0], warn=True), table.lines
    found.sources = cells.texts(table, named["source"][0]) if named["source"] else None
    found.references = _references(table, named["reference"])
    found.groups = _groups(table, named["group"], found.ids, "group" in reading.fields)
    _add_numbers(found, table, named, reading)
    return found


def _roles(table: Table, given: Mapping[str, Sequence[str]]) -> Roles:
    try:
        return roles.find_roles(list(table.columns), given)
    except RerankError as error:
        raise table.error(error.cause) from None


def _roles_within(table: Table, outer: Roles, reading: ReadOptions) -> Roles:
    """Candidates that are objects bring columns of their own."""
    if not table.lines:
        raise table.error("the list has no hypothesis")
    if outer["hypothesis"][0] in table.columns:
        return outer
    return _roles(table, {role: c for role, c in reading.fields.items() if role != "hypothesis"})


def _lengthened(table: Table, named: Roles) -> tuple[Table, list[int], Roles]:
    """A table with a column for each system or rank, as one with a row for each candidate."""
    names = named["hypothesis"]
    columns = [cells.texts(table, name) for name in names]
    # Numbered columns are one system's list, which may be shorter than the table is wide.
    is_list = all(name[-1].isdigit() for name in names)
    pairs = []
    for row in range(len(table.lines)):
        filled = max((i + 1 for i, column in enumerate(columns) if column[row]), default=1)
        pairs += [(row, i) for i in range(filled if is_list else len(names))]
    rows = [row for row, _ in pairs]
    kept = {name for role in ("source", "reference", "group") for name in named[role]}
    long = replace(table, columns={name: table.columns[name] for name in kept}).take(rows)
    long.columns["@hypothesis"] = [columns[i][row] for row, i in pairs]
    long.columns["@system"] = [names[i] for _, i in pairs]
    if ignored := [n for n in table.columns if n not in {*kept, *names, *named["id"]}]:
        log.warning("%s: with a column for each candidate, ignoring %s", table.file, some(ignored))
    new_roles: Roles = {"hypothesis": ["@hypothesis"], "system": ["@system"]}
    return long, rows, named | {"rank": [], "total": [], "features": []} | new_roles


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


def _references(table: Table, names: Sequence[str]) -> dict[str, list[str]]:
    columns = {}
    for name in names:
        each = [cell if isinstance(cell, list) else [cell] for cell in table.columns[name]]
        for place in range(max(map(len, each))):
            stream = [row_texts[place] if place < len(row_texts) else None for row_texts in each]
            key = f"{name} {place + 1}" if place else name
            columns[key] = cells.texts(replace(table, columns={key: stream}), key)
    return columns


def _groups(table: Table, names: Sequence[str], ids: list[str], is_given: bool) -> list[str] | None:
    """A column that only has the name is no grouping if it has gaps, or divides a sentence."""
    if not names:
        return None
    try:
        groups = cells.labels(table, *names)
    except RerankError:
        if is_given:
            raise
        groups = []
    if not is_given and len(set(zip(ids, groups, strict=False))) != len(set(ids)):
        log.info("%s: '%s' does not give each sentence one group", table.file, *names)
        return None
    return groups


def _add_numbers(found: Candidates, table: Table, named: Roles, reading: ReadOptions) -> None:
    # A column that is to be dropped may hold anything.
    blanks = {name: [0] * len(table.lines) for name in reading.drop if name in table.columns}
    table = replace(table, columns=table.columns | blanks)
    taken = {name for columns in named.values() for name in columns}
    rest = [name for name in table.columns if name not in taken and not roles.is_counter(name)]
    dense = [name for name in named["features"] if cells.is_numeric(table.columns[name])]
    sparse = [cells.named_numbers(table, n) for n in named["features"] if n not in dense]
    if "features" not in reading.fields:
        numeric = [name for name in rest if cells.is_numeric(table.columns[name])]
        partial = [
            n for n in numeric if sounds_like_a_metric(n) and cells.has_gaps(table.columns[n])
        ]
        if partial and not reading.allow_gaps:
            log.warning("%s: leaving out %s, which some rows lack", table.file, some(partial))
        dense += [name for name in numeric if reading.allow_gaps or name not in partial]
        if unused := [name for name in rest if name not in numeric]:
            log.info("%s: not numbers, so not features: %s", table.file, some(unused))
    dense += [name for name in blanks if name not in dense]
    values = cells.numbers(table, [*dense, *named["rank"], *named["total"]], reading.allow_gaps)
    found.features = {name.removeprefix(roles.FEATURE_PREFIX): values[name] for name in dense}
    found.ranks = values[named["rank"][0]] if named["rank"] else None
    found.total = values[named["total"][0]] if named["total"] else roles.score_among(dense)
    if named["system"] and len(set(systems := cells.labels(table, *named["system"]))) > 1:
        names, places = np.unique(systems, return_inverse=True)
        ones = np.ones(len(systems), np.int64)
        sparse.append(Sparse.of(list(map(system_feature, names.tolist())), places, ones, ones))
    found.sparse = Sparse.beside(sparse) if sparse else None
