"""Writing lists of `id ||| hypothesis ||| ...`."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.data.lists import NBestLists
from rerank.formats.weights import moses_labels
from rerank.runtime import progress
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.errors import RerankError, some
from rerank.runtime.parallel import thread_map
from rerank.runtime.ragged import Ragged

_BATCH = 50_000
_LARGEST_PLAIN = 1e9
# Arrow's own allocator would keep tens of megabytes beside those that numpy's has freed.
_POOL = pa.system_memory_pool()
_BARS = "&#124;" * 3
_ORDERS = {"marian": ("links", "features", "total"), "travatar": ("total", "features")}


def moses_text(lists: NBestLists, start: int, format: str) -> Iterator[tuple[int, Any]]:
    """For each batch, the number of its sentences and their lines, numbered from `start`.

    Only Moses and Marian have a field for word alignments, and only Moses one for phrases.
    """
    if "|||" in lists.hypotheses.words:
        cause = "the word ||| is written as Moses escapes it, %s"
        progress.log.warning(cause, _BARS, extra={"once": cause})
    prefixes = _prefixes(lists, format)
    labels = _sparse_labels(lists, format)
    words = _texts([_BARS if word == "|||" else word for word in lists.hypotheses.words])

    def render(numbered: tuple[int, NBestLists]) -> tuple[int, Any]:
        first, batch = numbered
        ids = batch.hypotheses.ids
        values = [
            part
            for prefix, column in zip(prefixes, batch.features.T, strict=True)
            for part in (prefix, _strings(column))
        ]
        if batch.sparse:
            entries = _taken(labels, batch.sparse.features), _strings(batch.sparse.values)
            values.append(_join_rows(batch.sparse.entries, _joined(*entries, ""), ""))
        fields = {"features": values}
        if format in ("moses", "marian") and batch.alignments is not None:
            source, target = (_strings(batch.alignments.values[s]) for s in ("source", "target"))
            links = _joined(source, target, "-")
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
        line = [_strings(start + first + batch.sentence_numbers()), " ||| "]
        line.append(_join_rows(ids, _taken(words, ids.values)))
        for name in _ORDERS.get(format, ("features", "total", "phrases", "links")):
            line += [" |||", *fields[name]] if name in fields else []
        lines = _joined(*line, "\n", "")
        size = np.frombuffer(lines.buffers()[1], np.int32)[len(lines)]
        return len(batch), lines.buffers()[-1][:size]

    return thread_map(render, lists.batches(_BATCH))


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
        cause = "sparse features need their names, which the format 'joshua' leaves out"
        raise RerankError(f"{cause}; write the format 'cdec' or 'moses'")
    gap = " " if format in ("moses", "marian") else ""
    return _texts([f" {name}={gap}" for name in names])


def _phrase_pairs(pairs: Array) -> Any:
    sides = (
        _joined(_strings(pairs[f"{side}_start"]), _strings(pairs[f"{side}_end"] - 1), "-")
        for side in ("source", "target")
    )
    return _joined(*sides, "=")


def _one_word(names: Sequence[str]) -> list[str]:
    return [re.sub(r"\s", "-", name) for name in names]


def _strings(numbers: Array) -> Any:
    # Counts are the commonest features, and whole numbers are written several times as fast.
    if (np.abs(numbers) < _LARGEST_PLAIN).all() and (numbers == np.rint(numbers)).all():
        numbers = numbers.astype(np.int64)
    return pc.cast(_column(numbers), pa.string(), memory_pool=_POOL)


def _join_rows(rows: Ragged, strings: Any, gap: str = " ") -> Any:
    offsets = _column(rows.offsets.astype(np.int32))
    return pc.binary_join(
        pa.ListArray.from_arrays(offsets, strings), _texts([gap])[0], memory_pool=_POOL
    )


def _joined(*parts: Any) -> Any:
    """Row by row, of columns and strings. The last part is the separator."""
    given = (_texts([part])[0] if isinstance(part, str) else part for part in parts)
    return pc.binary_join_element_wise(*given, memory_pool=_POOL)


def _taken(strings: Any, rows: Array) -> Any:
    return pc.take(strings, _column(rows), memory_pool=_POOL)


def _column(numbers: Array) -> Any:
    """From its buffer, since `pa.array` and `pa.scalar` import pandas."""
    kind, data = pa.from_numpy_dtype(numbers.dtype), pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(kind, len(numbers), [None, data])


def _texts(texts: Sequence[str]) -> Any:
    encoded = [text.encode() for text in texts]
    offsets = offsets_of(list(map(len, encoded))).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)
