"""Experiments: their files, bake-offs, saved rerankers, the demo and the command line."""

from typing import TYPE_CHECKING

from rerank.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.experiments.bakeoff import run_bakeoff, try_features
    from rerank.experiments.config import Experiment
    from rerank.experiments.decoding import decode
    from rerank.experiments.demo.run import run_demo
    from rerank.experiments.diagnostics import diagnose_features
    from rerank.experiments.reranker import Reranker

_MODULES = {
    "Experiment": "config",
    "Reranker": "reranker",
    "decode": "decoding",
    "diagnose_features": "diagnostics",
    "run_bakeoff": "bakeoff",
    "run_demo": "demo.run",
    "try_features": "bakeoff",
}

__all__ = [
    "Experiment",
    "Reranker",
    "decode",
    "diagnose_features",
    "run_bakeoff",
    "run_demo",
    "try_features",
]


__getattr__ = lazy_names(__name__, _MODULES)
