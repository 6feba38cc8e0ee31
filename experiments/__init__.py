"""Experiments: their files, bake-offs, saved rerankers, the demo and the command line."""

from typing import TYPE_CHECKING

from rerank.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.experiments.ablation import ablate_features
    from rerank.experiments.bakeoff import run_bakeoff, try_features
    from rerank.experiments.config.experiment import Experiment
    from rerank.experiments.correlation import correlate_features
    from rerank.experiments.decoding import decode
    from rerank.experiments.demo.run import run_demo, write_demo
    from rerank.experiments.diagnostics import diagnose_features
    from rerank.experiments.generating import generate
    from rerank.experiments.in_memory import experiment_from
    from rerank.experiments.report.page import write_report
    from rerank.experiments.reranker import Reranker
    from rerank.experiments.runs.leaderboard import leaderboard
    from rerank.experiments.runs.repeat import repeat_run
    from rerank.experiments.runs.store import RunStore

_MODULES = {
    "Experiment": "config.experiment",
    "Reranker": "reranker",
    "RunStore": "runs.store",
    "ablate_features": "ablation",
    "correlate_features": "correlation",
    "decode": "decoding",
    "diagnose_features": "diagnostics",
    "experiment_from": "in_memory",
    "generate": "generating",
    "leaderboard": "runs.leaderboard",
    "repeat_run": "runs.repeat",
    "run_bakeoff": "bakeoff",
    "run_demo": "demo.run",
    "try_features": "bakeoff",
    "write_demo": "demo.run",
    "write_report": "report.page",
}

__all__ = [
    "Experiment",
    "Reranker",
    "RunStore",
    "ablate_features",
    "correlate_features",
    "decode",
    "diagnose_features",
    "experiment_from",
    "generate",
    "leaderboard",
    "repeat_run",
    "run_bakeoff",
    "run_demo",
    "try_features",
    "write_demo",
    "write_report",
]


__getattr__ = lazy_names(__name__, _MODULES)
