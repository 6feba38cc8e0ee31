"""Writing lists of `id ||| hypothesis ||| ...`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.data.lists import NBestLists
from rerank.formats.weights import moses_labels
from rerank.runtime import progress
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, some
from rerank.runtime.files import PathLike, display_name, open_output
from rerank.runtime.parallel import thread_map
from rerank.runtime.ragged import Ragged

_BATCH = 50_000
_ORDERS = {"marian": ("links", "features", "total"), "travatar": ("total", "features")}


def write_moses(lists: NBestLists, path: PathLike, format: str) -> None:
    """Only Moses and Marian have a field for word alignments, and only Moses one for phrases."""
    prefixes = _prefixes(lists, format)
    labels = _sparse_labels(lists, format)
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
        if batch.sparse:
            entries = labels.take(batch.sparse.features), _strings(batch.sparse.values)
            values.append(
                _join_rows(batch.sparse.entries, pc.binary_join_element_wise(*entries, ""), "")
            )
        fields = {"features": values}
        if format in ("moses", "marian") and batch.alignments is not None:
            source, target = (_strings(batch.alignments.values[s]) for s in ("source", "target"))
            links = pc.binary_join_element_wise(source, target, "-")
            fields["links"] = [" ", _join_rows(batch.alignments, links)]
        if format == "moses" and batch.phrases is not None:
            fields["phrases"] = [
                " ",
                _join_rows(batch.phrases, _phrase_pairs(batch.phrases.values)),
            ]
        # Without a total, a reader would take a lone number for one.
        is_lone = len(prefixes) == 1 and format == "joshua"
        if batch.scores is not None or is_lone or len(fields) > 1 or format in _ORDERS:
            fields["total"] = [" ", _strings(batch.totals())]
        line = [_strings(first + batch.sentence_numbers()), " ||| "]
        line.append(_join_rows(ids, words.take(ids.values)))
        for name in _ORDERS.get(format, ("features", "total", "phrases", "links")):
            line += [" |||", *fields[name]] if name in fields else []
        lines = pc.binary_join_element_wise(*line, "\n", "")
        size = pc.sum(pc.binary_length(lines)).as_py()
        return len(batch), lines.buffers()[-1][:size]

    description = f"Writing {display_name(path).replace('<stdin>', 'the lists')}"
    with open_output(path) as stream, progress.task(description, len(lists)) as advance:
        for sentences, text in thread_map(render, lists.batches(_BATCH)):
            stream.write(text)
            advance(sentences)


def _prefixes(lists: NBestLists, format: str) -> list[str]:
    """What stands before each column's value."""
    if format == "joshua":
        return [" "] * len(lists.names)
    names = _one_word(lists.names)
    if format in ("cdec", "travatar"):
        return [f" {name}=" for name in names]
    odd = [name for name in names if "_" in name]
    if odd and format == "moses" and lists.format != "moses":
        cause = "Moses takes a label with '_' for a sparse feature, so '-' replaces it in %s"
        # Our own decoder's names are no news to anybody.
        if lists.derivations is None and lists.phrases is None:
            progress.log.info(cause, some(odd))
        names = [name.replace("_", "-") for name in names]
    return [f" {label}= " if label else " " for label in moses_labels(names)]


def _sparse_labels(lists: NBestLists, format: str) -> Any:
    names = _one_word(lists.sparse.names if lists.sparse else ())
    if names and format == "joshua":
        raise RerankError("sparse features need their names; write cdec or moses")
    gap = " " if format in ("moses", "marian") else ""
    return pa.array([f" {name}={gap}" for name in names], pa.string())


def _phrase_pairs(pairs: Array) -> Any:
    sides = (
        pc.binary_join_element_wise(
            _strings(pairs[f"{side}_start"]), _strings(pairs[f"{side}_end"] - 1), "-"
        )
        for side in ("source", "target")
    )
    return pc.binary_join_element_wise(*sides, "=")


def _one_word(names: Sequence[str]) -> list[str]:
    return [re.sub(r"\s", "-", name) for name in names]


def _strings(numbers: Array) -> Any:
    return pa.array(np.ascontiguousarray(numbers)).cast(pa.string())


def _join_rows(rows: Ragged, strings: Any, gap: str = " ") -> Any:
    return pc.binary_join(pa.ListArray.from_arrays(rows.offsets.astype(np.int32), strings), gap)
