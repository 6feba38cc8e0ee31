"""Pairing the sentences of several files: by id where two have ids, and else by position."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

from rerank.data.lists import NBestLists
from rerank.data.overlap import fits_far_better
from rerank.formats.common.attempts import use
from rerank.formats.common.ids import Numbered, absent, difference, shared_keys
from rerank.formats.common.numbering import refuse_missing
from rerank.formats.common.options import ReadOptions
from rerank.formats.common.text import Text
from rerank.runtime.errors import RerankError
from rerank.runtime.files import equally_long
from rerank.runtime.progress import log


def paired(texts: Sequence[Text], reading: ReadOptions) -> list[Text]:
    """All in the order of the first, and equally long."""
    ids = ids_of(texts)
    texts = [keyed_like(text, ids) for text in texts]
    anchor, ordered = texts[0], [texts[0]]
    for text in texts[1:]:
        if (rows := rows_in_order(text, anchor, reading)) is not None:
            text = text.take(rows, anchor.ids)
        if anchor.ids is None and text.ids:
            anchor = replace(anchor, ids=text.ids, file=text.file)
        ordered.append(text)
    for text, other in permutations(ordered, 2):
        if text.format == "m2":
            text.check_count(other.counts, other.file)
    streams = [lines for text in ordered for lines in text.streams]
    fitted = iter(equally_long(streams, [text.file for text in ordered for _ in text.streams]))
    return [replace(text, streams=[next(fitted) for _ in text.streams]) for text in ordered]


def ids_of(texts: Sequence[Text]) -> list[str] | None:
    """Those of the first that has any."""
    return next((text.ids for text in texts if text.ids), None)


def counts_of(texts: Sequence[Text]) -> range:
    """The numbers of sentences that all of these equally long texts allow."""
    return range(max(text.counts.start for text in texts), len(texts[0]) + 1)


def text_of(lists: NBestLists, file: str) -> Text:
    """The first hypotheses, for other files to be paired with."""
    return Text(file, "hypothesis", [lists.texts()], list(lists.ids or ()) or None, lists.format)


def rows_in_order(text: Text, anchor: Text, reading: ReadOptions) -> list[int] | None:
    """The row of `text` for each sentence of `anchor`, or -1. None if that is their own order."""
    if reading.file_order:
        return None
    if not text.ids:
        # The other way round: plain text may follow the numbers of an anchor that does not.
        order = (
            rows_in_order(anchor, text, reading)
            if anchor.ids and len(anchor) == len(text)
            else None
        )
        return None if order is None else sorted(range(len(order)), key=order.__getitem__)
    numbered = Numbered.of(text.ids)
    if anchor.ids:
        use("id_pattern")
        if keys := shared_keys(text.ids, anchor.ids, reading.id_pattern):
            return _by_id(text, anchor, *keys, reading)
        if not any(side and side.is_count for side in (numbered, Numbered.of(anchor.ids))):
            cause = (
                f"none of its ids, such as '{text.ids[0][:100]}', is in {anchor.file}, which has "
                f"'{anchor.ids[0][:100]}'; if they are the same sentences in the same order, give "
                "--file-order"
            )
            raise RerankError(cause, text.file)
        log.info("%s: its ids are not those of %s; pairing by position", text.file, anchor.file)
    if numbered and fits_far_better(text.take(numbered.order).lines, text.lines, anchor.lines):
        log.info("%s: taking its sentences in the order of their ids' numbers", text.file)
        return numbered.order
    return None


def keyed_like(text: Text, ids: Sequence[str] | None) -> Text:
    """Ids that look like words show for what they are once another file has them."""
    if text.format != "lines" or not ids or all(map(str.isdigit, ids)):
        return text
    rows, known = [line.split(None, 1) for line in text.lines if line.strip()], set(ids)
    own = [row[0] for row in rows]
    if 2 * sum(id in known for id in set(own)) <= len(own) or len(set(own)) < len(own):
        return text
    lines, notes = ["".join(row[1:]) for row in rows], ["its lines start with the other file's ids"]
    return replace(text, streams=[lines], ids=own, format="kaldi", notes=notes)


def _by_id(
    text: Text, anchor: Text, ours: list[str], theirs: list[str], reading: ReadOptions
) -> list[int]:
    left_over, missing = (
        absent(text.ids or (), ours, theirs),
        absent(anchor.ids or (), theirs, ours),
    )
    if left_over or (missing and text.role != "hypothesis"):
        raise RerankError(difference(left_over, missing, anchor.file), text.file)
    if missing:
        refuse_missing(missing, text.file, None, reading.allow_missing)
    rows = {key: row for row, key in enumerate(ours)}
    return [rows.get(key, -1) for key in theirs]
