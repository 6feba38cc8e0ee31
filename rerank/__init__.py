"""N-best reranking experiments for machine translation.

Names are imported on first use, so that the command line starts at once.
"""

from typing import TYPE_CHECKING

from rerank.lazy import lazy_names
from rerank.version import __version__ as __version__

if TYPE_CHECKING:
    from rerank.bitext import Bitext
    from rerank.errors import RerankError
    from rerank.evaluation import evaluate
    from rerank.formats.pool import pool
    from rerank.formats.reader import read_lists
    from rerank.formats.writer import write_lists
    from rerank.lists import NBestLists
    from rerank.metrics import Bleu, get_metric
    from rerank.plugins.api import Feature, PluginError
    from rerank.plugins.check import check_feature
    from rerank.plugins.function import Hypothesis, feature
    from rerank.plugins.metrics import metric
    from rerank.references import References
    from rerank.sparse import Sparse
    from rerank.text import Sentences
    from rerank.tuning import Mert, tune
    from rerank.weights import choose, read_weights, write_weights

_MODULES = {
    "Bitext": "bitext",
    "Bleu": "metrics",
    "Feature": "plugins.api",
    "Hypothesis": "plugins.function",
    "Mert": "tuning",
    "NBestLists": "lists",
    "PluginError": "plugins.api",
    "References": "references",
    "RerankError": "errors",
    "Sentences": "text",
    "Sparse": "sparse",
    "check_feature": "plugins.check",
    "choose": "weights",
    "evaluate": "evaluation",
    "feature": "plugins.function",
    "get_metric": "metrics",
    "metric": "plugins.metrics",
    "pool": "formats.pool",
    "read_lists": "formats.reader",
    "read_weights": "weights",
    "tune": "tuning",
    "write_lists": "formats.writer",
    "write_weights": "weights",
}

__all__ = [
    "Bitext",
    "Bleu",
    "Feature",
    "Hypothesis",
    "Mert",
    "NBestLists",
    "PluginError",
    "References",
    "RerankError",
    "Sentences",
    "Sparse",
    "check_feature",
    "choose",
    "evaluate",
    "feature",
    "get_metric",
    "metric",
    "pool",
    "read_lists",
    "read_weights",
    "tune",
    "write_lists",
    "write_weights",
]


__getattr__ = lazy_names(__name__, _MODULES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
