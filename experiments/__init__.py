"""Experiments: their files, bake-offs, saved rerankers, the demo and the command line."""

from typing import TYPE_CHECKING

from rerank.runtime.lazy import lazy_names

if TYPE_CHECKING:
    from rerank.experiments.analysis.ablation import ablate_features
    from rerank.experiments.analysis.correlation import correlate_features
    from rerank.experiments.analysis.diagnostics import diagnose_features
    from rerank.experiments.bakeoff import run_bakeoff, try_features
    from rerank.experiments.config.experiment import Experiment
    from rerank.experiments.config.in_memory import experiment_from
    from rerank.experiments.demo.run import run_demo, write_demo
    from rerank.experiments.lists.decoding import decode
    from rerank.experiments.lists.generating import generate
    from rerank.experiments.report.page import write_report
    from rerank.experiments.runs.leaderboard import leaderboard
    from rerank.experiments.runs.repeat import repeat_run
    from rerank.experiments.runs.store import RunStore
    from rerank.reranking.reranker import Reranker

_MODULES = {
    "Experiment": "config.experiment",
    "Reranker": ".reranking.reranker",
    "RunStore": "runs.store",
    "ablate_features": "analysis.ablation",
    "correlate_features": "analysis.correlation",
    "decode": "lists.decoding",
    "diagnose_features": "analysis.diagnostics",
    "experiment_from": "config.in_memory",
    "generate": "lists.generating",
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
