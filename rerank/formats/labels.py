"""Labels: a score for each candidate that is known to be right, such as a rating."""

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import LabelSource, References
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.progress import log
from rerank.runtime.ragged import Ragged


def read_labels(source: LabelSource, lists: NBestLists) -> Array:
    """A label or NaN for each hypothesis, from a file."""
    from rerank.formats.scores import Scores

    if not source.file:
        raise RerankError("name the file of scores, as in scores:FILE")
    columns = Scores.read(source.file, source.column, are_ratings=True).of(lists)
    if len(columns) > 1:
        cause = f"it has several columns; choose one of {some(columns)} with column=NAME"
        raise RerankError(cause, source.file)
    return next(iter(columns.values()))


def labelled(references: References, lists: NBestLists, values: Array, file: str) -> References:
    """The references with these labels, which came from `file`.

    With one candidate unrated, nobody knows what choosing it is worth, so its whole list gets NaN.
    """
    gaps = np.add.reduceat(np.isnan(values), lists.offsets[:-1], dtype=np.int64)
    if gaps.all():
        raise RerankError("no sentence has a score for each of its candidates", file)
    if unrated := np.count_nonzero(gaps):
        partly = np.count_nonzero(gaps % lists.sizes)
        log.warning(
            "%s: leaving out %s of %s as unrated%s",
            *(file, f"{unrated:,}", counted(len(lists), "sentence")),
            f" ({partly:,} only for some candidates)" if partly else "",
        )
    values = np.where(np.repeat(gaps, lists.sizes), np.nan, values)
    return References(references.streams, Ragged(values, lists.offsets), references.corrections)
