"""Writing n-best lists."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank import progress, storage
from rerank.arrays import Array
from rerank.errors import some
from rerank.files import PathLike, display_name, open_output
from rerank.formats.layout import FORMATS, check_format
from rerank.lists import NBestLists
from rerank.parallel import thread_map
from rerank.ragged import Ragged

_MEMBER = re.compile(r"(.+)\[(\d+)\]")
_BATCH = 50_000


def write_lists(
    lists: NBestLists, path: PathLike, format: str | None = None, *, jobs: int | None = None
) -> None:
    """Write `lists` to a file (compressed as its suffix says) or to `-`.

    A name ending in `.npz` keeps everything. Otherwise `format` is `moses`, `cdec` or `joshua`;
    by default the one that the lists came in, or `moses`. Of those, only `moses` holds word
    alignments, and none holds derivations.
    """
    if format is None and Path(path).suffix == ".npz":
        storage.save(path, lists)
        return
    format = format or (lists.format if lists.format in FORMATS else "moses")
    check_format(format)
    prefixes = _prefixes(lists, format)
    words = pa.array(lists.hypotheses.words, pa.string())
    if "|||" in lists.hypotheses.words:
        progress.log.warning("the word ||| is written as Moses escapes it, &#124;&#124;&#124;")
        words = pc.if_else(pc.equal(words, "|||"), "&#124;" * 3, words)

    def render(numbered: tuple[int, NBestLists]) -> tuple[int, Any]:
        first, batch = numbered
        ids = batch.hypotheses.ids
        values = [
            part
            for prefix, column in zip(prefixes, batch.features.T, strict=True)
            for part in (prefix, _strings(column))
        ]
        line = [_strings(first + batch.sentence_numbers()), " ||| "]
        line += [_join_rows(ids, words.take(ids.values)), " |||", *values]
        with_links = format == "moses" and batch.alignments is not None
        if batch.scores is not None or len(prefixes) == 1 or with_links:
            # Without a total, a reader would take a lone feature for one.
            totals = -batch.ranks() if batch.scores is None else batch.scores
            line += [" ||| ", _strings(totals)]
        if with_links and batch.alignments is not None:
            source, target = (_strings(batch.alignments.values[s]) for s in ("source", "target"))
            links = pc.binary_join_element_wise(source, target, "-")
            line += [" ||| ", _join_rows(batch.alignments, links)]
        lines = pc.binary_join_element_wise(*line, "\n", "")
        size = pc.sum(pc.binary_length(lines)).as_py()
        return len(batch), lines.buffers()[-1][:size]

    description = f"Writing {display_name(path).replace('<stdin>', 'the lists')}"
    with open_output(path) as stream, progress.task(description, len(lists)) as advance:
        for sentences, text in thread_map(render, lists.batches(_BATCH), jobs):
            stream.write(text)
            advance(sentences)


def _prefixes(lists: NBestLists, format: str) -> list[str]:
    """What stands before each column's value."""
    if format == "joshua":
        return [" "] * len(lists.names)
    names = [re.sub(r"\s+", "-", name) for name in lists.names]
    if format == "cdec":
        return [f" {name}=" for name in names]
    if lists.format != "moses" and (odd := [name for name in names if "_" in name]):
        cause = "Moses takes a label with '_' for a sparse feature, so '-' replaces it in %s"
        progress.log.info(cause, some(odd))
        names = [name.replace("_", "-") for name in names]
    return list(_moses_labels(names))


def _moses_labels(names: list[str]) -> Iterator[str]:
    """`TM[0]`, `TM[1]` go back under the one label `TM=`."""
    label, width = None, 0
    for index, name in enumerate(names):
        member = _MEMBER.fullmatch(name)
        if member and member[2] == "0" and names[index + 1 : index + 2] == [f"{member[1]}[1]"]:
            label, width = member[1], 1
            yield f" {label}= "
        elif label and name == f"{label}[{width}]":
            width += 1
            yield " "
        else:
            label = None
            yield f" {name}= "


def _strings(numbers: Array) -> Any:
    return pa.array(np.ascontiguousarray(numbers)).cast(pa.string())


def _join_rows(rows: Ragged, strings: Any) -> Any:
    return pc.binary_join(pa.ListArray.from_arrays(rows.offsets.astype(np.int32), strings), " ")
