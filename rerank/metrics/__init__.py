"""Metrics by name."""

from rerank.errors import RerankError, unknown
from rerank.metrics.base import Metric
from rerank.metrics.bleu import Bleu

__all__ = ["METRICS", "Bleu", "Metric", "get_metric"]

METRICS = {Bleu.name: Bleu}


def get_metric(name: str = "bleu", tokenize: str = "13a", lowercase: bool = False) -> Metric:
    if name.lower() not in METRICS:
        raise RerankError(unknown("metric", name, METRICS))
    return METRICS[name.lower()](tokenize=tokenize, lowercase=lowercase)
