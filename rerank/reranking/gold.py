"""Whether a caller's lists are judged by references or by labels, and so by which metric."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.formats.common.options import ReadOptions
from rerank.formats.gathering import Given
from rerank.formats.labels import labelled
from rerank.metrics import Metric
from rerank.metrics.labels import MeanLabel
from rerank.metrics.registry import metric_or_default
from rerank.runtime.errors import RerankError


class Gold(NamedTuple):
    lists: NBestLists
    references: References
    metric: Metric
    columns: dict[str, Sequence[str]]
    """The columns of the table that were named for each role."""


def gold_of(
    given: Given,
    reading: ReadOptions,
    metric: Metric | None,
    usual: Mapping[str, Sequence[str]] | None = None,
) -> Gold:
    """What was passed comes first. Of a table's columns, a named metric takes the references."""
    wanted = metric.labels if metric else None
    if given.labels is not None and given.references is not None and not wanted:
        raise RerankError("give references or labels, not both")
    is_labelled = wanted or (not metric and "label" in reading.fields)
    read, found, columns = given.gather(
        reading, usual, wants_gold=not is_labelled, labels=wanted if given.labels is None else None
    )
    lists, references = read.lists, found or References([[""] * len(read.lists)])
    has_choice = given.references is None and not (
        metric and (found or not metric.needs_references)
    )
    if not (wanted or given.labels is not None or (has_choice and read.labels is not None)):
        if found is None and (metric is None or metric.needs_references):
            cause = "there is nothing to learn from; pass references or labels"
            raise RerankError(f"{cause}, or the name of a column that has them")
        return Gold(lists, references, metric_or_default(metric, references), columns)
    if read.labels is None:
        raise RerankError("there are no labels; pass them, or the name of their column, as labels=")
    references = labelled(references, lists, read.labels, "the labels")
    if metric and wanted:
        return Gold(lists, references, metric, columns)
    if metric and metric.sign < 0:
        cause = f"with labels, {metric.name} is not computed; say which way the labels run"
        raise RerankError(f'{cause}, with metric="scores" or "scores:lower"')
    name = "accuracy" if metric and metric.name == "accuracy" else "scores"
    return Gold(
        lists, references, MeanLabel(has_scale=False, name=name).suited_to(references), columns
    )
