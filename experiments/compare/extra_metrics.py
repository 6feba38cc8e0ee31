"""Metrics that a table reports beside the one that was tuned for."""

from collections.abc import Sequence
from statistics import fmean

from rerank.data.references import References
from rerank.metrics.registry import get_metric


def extra_scores(
    names: Sequence[str],
    tokenize: str | None,
    lowercase: bool,
    runs: Sequence[Sequence[str]],
    references: References,
) -> dict[str, float]:
    """For each metric, its mean over `runs`, which each translate every sentence."""
    metrics = {name: get_metric(name, tokenize, lowercase).suited_to(references) for name in names}
    return {
        name: fmean(metric.score_texts(texts, references) for texts in runs)
        for name, metric in metrics.items()
    }
