"""One text for each sentence, from a table."""

from collections import Counter
from collections.abc import Mapping, Sequence

from rerank.data.reasoning import has_reasoning, without_reasoning
from rerank.formats.common.candidates import cleaned, numbered_runs
from rerank.formats.common.ids import named
from rerank.formats.common.options import ReadOptions, Role
from rerank.formats.tables import cells, roles
from rerank.formats.tables.fields import (
    Fields,
    has_field,
    prose_paths,
    which_field,
    with_fields,
    with_known_layout,
)
from rerank.formats.tables.table import Table
from rerank.formats.text import Text
from rerank.runtime.errors import counted
from rerank.runtime.progress import log

_OTHER_IDS = "key uid audio utterance file file_name filename path example_id request_id".split()
# Names that a data set may give its references, though a list's would be hypotheses.
_AMBIGUOUS = ("translation", "output", "text", "response", "completion", "hypotheses")


def table_text(table: Table, role: Role, reading: ReadOptions) -> Text:
    if not table.lines:
        return Text(table.file, role, [[]], format=table.format)
    given: dict[str, Sequence[str]] = {
        key: names for key, names in reading.fields.items() if key == role
    }
    for key in ("id", "group"):
        if any(has_field(table, name) for name in reading.fields.get(key, ())):
            given[key] = reading.fields[key]
    table, fields = with_fields(with_known_layout(table), given, are_lists=False)
    names = _text_fields(table, role, fields)
    table, _ = with_fields(table, {role: names}, are_lists=False)
    streams = cells.streams(table, names)
    if len(streams) > 1 and role != "reference":
        raise table.error(several_hypotheses(len(streams), role))
    texts, is_exact = list(streams.values()), table.is_verbatim
    texts = texts if is_exact else [cleaned(stream, table.lines, table.file) for stream in texts]
    if thoughts := sum(map(has_reasoning, texts[0])) * (role == "hypothesis" and not is_exact):
        log.warning(
            "%s: the reasoning before an answer is left out (%d in all)", table.file, thoughts
        )
        texts = [list(map(without_reasoning, texts[0]))]
    _warn_of_blanks(table, role, names, texts)
    id_name, ids = _ids(table, fields, names)
    notes = table.notes_on({role: names, "id": [id_name] if ids else []})
    usual = [] if "group" in reading.fields else roles.matching("group", table.columns)[:1]
    column = fields.get("group") or usual
    groups = cells.groups(
        table, column, ids or numbered_runs([1] * len(texts[0])), "group" in fields
    )
    text = Text(table.file, role, texts, ids, table.format, notes, groups)
    return _without_repeats(text, table) if ids else text


def several_hypotheses(count: int, role: Role) -> str:
    """The refusal of a list where there should be one text for each sentence."""
    cause = f"it is an n-best list, with up to {count:,} texts for a sentence"
    if role != "hypothesis":
        return f"{cause}, so it cannot serve as the {role}"
    return f"{cause}; score such lists with `rerank oracle`, or pool those with --lists"


def _text_fields(table: Table, role: Role, fields: Fields) -> list[str]:
    """The fields that are named for the role, or else the only one that could hold it."""
    paths = prose_paths(table)
    is_text = {path.partition(".")[0] for path in paths} | set(paths)
    fixed = {name for other, names in fields.items() if other != role for name in names}
    free = [name for name in table.columns if name not in fixed]
    names = fields.get(role) or roles.likely(role, free)
    if role == "hypothesis" and "pred_text" in free and names in (["beams"], ["nbest"]):
        return ["pred_text"]
    if role == "reference" and not roles.matching(role, names) and role not in fields:
        names = [name for name in names if name in is_text]  # A `label` may be a class.
    if len(names) > 1 and role != "reference":
        raise which_field(table, role, names, are_named=True)
    nested = [name for name in names if any(map(_has_objects, table.columns[name][:20]))]
    if names and not nested:
        return names
    if nested:
        paths = [path for path in paths if path.startswith(tuple(f"{name}." for name in nested))]
    inner = [path for path in paths if roles.matching(role, [path.rpartition(".")[2]])]
    if inner and (len(inner) == 1 or role == "reference"):
        return inner
    left = [path for path in paths if not _is_taken(path.rpartition(".")[2], role)]
    if len(left) != 1:
        raise which_field(table, role, paths)
    return left


def _has_objects(cell: object) -> bool:
    return isinstance(cell, Mapping) or (isinstance(cell, list) and any(map(_has_objects, cell)))


def _is_taken(name: str, role: Role) -> bool:
    """Whether a field's name says that it holds some other role's text."""
    others = {"hypothesis", "reference", "source", "system", "group"} - {role}
    is_ambiguous = roles.plain(name).removesuffix("_text") in _AMBIGUOUS
    return not is_ambiguous and any(roles.likely(r, [name]) for r in others)


def _ids(table: Table, fields: Fields, texts: list[str]) -> tuple[str, list[str] | None]:
    """Their column, and the ids. Numbers that start again in each document get its name too."""
    free = [name for name in table.columns if name not in (*texts, *prose_paths(table, True))]
    others = (name for name in free if roles.plain(name) in _OTHER_IDS)
    names = fields["id"] if "id" in fields else roles.matching("id", free) or list(others)
    if not names or _has_objects(table.columns[names[0]][0]):
        return "", None
    ids = cells.labels(table, names[0])
    if len(set(ids)) < len(ids) and (groups := roles.matching("group", free)):
        both = list(map("{}:{}".format, cells.labels(table, groups[0]), ids))
        if len(set(both)) == len(both):
            return f"{groups[0]} and {names[0]}", both
    # Such a name as `file` may be a document's, or a recording's with many segments.
    is_unsure = "id" not in fields and not roles.matching("id", free) and len(set(ids)) < len(ids)
    return names[0], None if is_unsure else ids


def _without_repeats(text: Text, table: Table) -> Text:
    """A table with a row for each candidate repeats its references and sources, unaltered."""
    ids, firsts = text.ids or [], dict[str, int]()
    doubled = []
    for row, id in enumerate(ids):
        first = firsts.setdefault(id, row)
        is_same = all(lines[row] == lines[first] for lines in text.streams)
        if first != row and not (is_same and len(table.columns) > 2 and text.role != "hypothesis"):
            doubled.append(row)
    if not doubled:
        return text.take(list(firsts.values()))
    times = Counter(ids)
    if text.role == "hypothesis" and 2 * sum(n > 1 for n in times.values()) > len(times):
        raise table.error(several_hypotheses(max(times.values()), text.role), doubled[0])
    which = list(dict.fromkeys(ids[row] for row in doubled))
    cause = f"it repeats {named(which)}, first seen on line {table.lines[firsts[which[0]]]}"
    raise table.error(cause, doubled[0])


def _warn_of_blanks(table: Table, role: Role, names: list[str], texts: list[list[str]]) -> None:
    nulls = [row for row, cell in enumerate(table.columns[names[0]]) if cell is None]
    if not any(line.strip() for lines in texts for line in lines):
        raise table.error(f"'{names[0]}' is empty in every row, so it holds no {role}")
    if nulls := [row for row in nulls if not any(lines[row] for lines in texts)]:
        count = counted(len(nulls), "row")
        cause = f"this row has no '{names[0]}', so that text counts as empty ({count} in all)"
        log.warning("%s", table.error(cause, nulls[0]))
