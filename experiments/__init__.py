"""Experiments: their files, bake-offs, saved rerankers, the demo and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rerank.experiments.bakeoff import run_bakeoff, try_features
    from rerank.experiments.config import Experiment
    from rerank.experiments.decoding import decode
    from rerank.experiments.demo.run import run_demo
    from rerank.experiments.reranker import Reranker

_MODULES = {
    "Experiment": "config",
    "Reranker": "reranker",
    "decode": "decoding",
    "run_bakeoff": "bakeoff",
    "run_demo": "demo.run",
    "try_features": "bakeoff",
}

__all__ = ["Experiment", "Reranker", "decode", "run_bakeoff", "run_demo", "try_features"]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line starts at once.
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
