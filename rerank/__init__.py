"""Choosing among the candidates of a translation system, a speech recogniser or an LLM.

Names are imported on first use, so that the command line starts at once.
"""

from typing import TYPE_CHECKING

from rerank.runtime.lazy import lazy_names
from rerank.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from rerank.data.bitext import Bitext
    from rerank.data.lists import NBestLists
    from rerank.data.references import References
    from rerank.data.sparse import Sparse
    from rerank.data.text import Sentences
    from rerank.data.weights import choose
    from rerank.expansion import expand
    from rerank.formats.companions import read_references
    from rerank.formats.gathering import read_lists
    from rerank.formats.pool import pool
    from rerank.formats.weights import read_weights, write_weights
    from rerank.formats.writer import write_lists
    from rerank.metrics import Bleu
    from rerank.metrics.evaluation import evaluate
    from rerank.metrics.registry import get_metric
    from rerank.plugins.api import Feature, PluginError
    from rerank.plugins.check import check_feature
    from rerank.plugins.function import Hypothesis, feature
    from rerank.plugins.metrics import metric
    from rerank.reranking.reranker import Choice, Reranker
    from rerank.reranking.tuning import tune
    from rerank.runtime.errors import RerankError
    from rerank.tuning import Mert, Model, Ranker

_MODULES = {
    "Bitext": "data.bitext",
    "Bleu": "metrics",
    "Choice": "reranking.reranker",
    "Feature": "plugins.api",
    "Hypothesis": "plugins.function",
    "Mert": "tuning",
    "Model": "tuning",
    "NBestLists": "data.lists",
    "PluginError": "plugins.api",
    "Ranker": "tuning",
    "References": "data.references",
    "RerankError": "runtime.errors",
    "Reranker": "reranking.reranker",
    "Sentences": "data.text",
    "Sparse": "data.sparse",
    "check_feature": "plugins.check",
    "choose": "data.weights",
    "evaluate": "metrics.evaluation",
    "expand": "expansion",
    "feature": "plugins.function",
    "get_metric": "metrics",
    "metric": "plugins.metrics",
    "pool": "formats.pool",
    "read_lists": "formats.gathering",
    "read_references": "formats.companions",
    "read_weights": "formats.weights",
    "tune": "reranking.tuning",
    "write_lists": "formats.writer",
    "write_weights": "formats.weights",
}

__all__ = [
    "Bitext",
    "Bleu",
    "Choice",
    "Feature",
    "Hypothesis",
    "Mert",
    "Model",
    "NBestLists",
    "PluginError",
    "Ranker",
    "References",
    "RerankError",
    "Reranker",
    "Sentences",
    "Sparse",
    "check_feature",
    "choose",
    "evaluate",
    "expand",
    "feature",
    "get_metric",
    "metric",
    "pool",
    "read_lists",
    "read_references",
    "read_weights",
    "tune",
    "write_lists",
    "write_weights",
]


__getattr__ = lazy_names(__name__, _MODULES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
