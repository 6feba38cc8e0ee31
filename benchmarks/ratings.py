"""Tuning toward experts' MQM ratings of the WMT23 pools, over repeated splits by document.

The features are the reference-free metrics and the systems. Each half of the documents is scored
by weights that were tuned on the other. Intervals are 95%, over documents and splits.
"""

import argparse
import logging
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from rerank import References, choose
from rerank.data.groups import divide
from rerank.data.references import LabelSource
from rerank.formats.common.options import ReadOptions
from rerank.formats.groups import as_described
from rerank.formats.labels import labelled, read_labels
from rerank.formats.pool import pool_files
from rerank.formats.scores import Scores
from rerank.metrics.labels import MeanLabel
from rerank.metrics.significance import compare
from rerank.tuning import Problem, get_tuner

TUNERS = ("expected-bleu", "ridge", "auto")
NO_CANDIDATES = ("refA", "refB", "synthetic_ref")


def measure(data: Path, pair: str, splits: int) -> None:
    outputs = sorted((data / "system-outputs" / pair).iterdir())
    lists = pool_files([path for path in outputs if path.stem not in NO_CANDIDATES])
    systems = lists.names
    for path in sorted((data / "metric-scores" / pair).glob("*-src.seg.score")):
        if not path.name.startswith("Random"):
            lists = lists.with_columns({path.name: Scores.read(path).of(lists)[""]})
    lists = as_described(lists, ReadOptions(groups=data / "documents" / f"{pair}.docs"))
    metric, ratings = MeanLabel(scale=1), str(data / "human-scores" / f"{pair}.mqm.seg.score")
    labels, blank = read_labels(LabelSource(ratings), lists), References([[""] * len(lists)])
    statistics = metric.statistics(lists, labelled(blank, lists, labels, ratings))
    problem = Problem.of(lists, statistics, metric)
    rated, firsts = problem.sentences, lists.offsets[:-1]
    folds = divide(rated, problem.groups, 2, splits, np.random.default_rng(0))

    def best_system(sentences: np.ndarray) -> np.ndarray:
        rows = firsts[:, None] + np.arange(len(systems))
        return rows[:, statistics[rows[sentences], 0].sum(axis=0).argmax()]

    def tuned(name: str) -> list[np.ndarray]:
        runs = get_tuner(name)().tune_all([(problem.on(fold.tuned_on), 0) for fold in folds])
        return [choose(lists, weights) for weights, _ in runs]

    chosen = {"best system of the other half": [best_system(fold.tuned_on) for fold in folds]}
    chosen["best system, in hindsight"] = [best_system(rated)] * len(folds)
    held_out = {}
    for name, runs in (chosen | {name: tuned(name) for name in TUNERS}).items():
        rows = np.tile(firsts, (splits, 1))
        for fold, run in zip(folds, runs, strict=True):
            rows[fold.repeat, fold.held_out] = run[fold.held_out]
        held_out[name] = statistics[rows[:, rated]]
    print(f"\n{pair}, {len(rated)} rated segments\n{'':<32}{'MQM':>7}  auto's lead")
    for name, found in held_out.items():
        lead = compare(metric, held_out["auto"], found, groups=problem.groups[rated], dev_share=1)
        low, high = lead.interval
        print(f"{name:<32}{found[..., 0].mean():7.2f}  {lead.delta:+.2f} [{low:+.2f}, {high:+.2f}]")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds pools/wmt23-scored.tar.xz")
    parser.add_argument("--splits", type=int, default=20)
    args = parser.parse_args()
    logging.getLogger("rerank").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(args.data / "pools" / "wmt23-scored.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        for pair in ("he-en", "en-de"):
            measure(Path(folder, "wmt23"), pair, args.splits)


if __name__ == "__main__":
    main()
