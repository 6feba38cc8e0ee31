"""Ways of combining features, compared by nested cross-validation on dev. Test is not looked at.

Each of five outer folds selects and tunes without its held-out sentences. `bagged` weights are the
mean of those from halves of the tuning sentences, as a bake-off saves them. Then 50 noise features
join the candidates ten times, and the runs in which screened selection takes none are counted.
The features come from the work folders of gains.py.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from corpora import Corpus, write_experiment
from harness import SOURCE_LANGUAGE
from rerank import choose
from rerank.data.groups import divide
from rerank.experiments.compare.features import find_features, score_features
from rerank.experiments.config.experiment import Experiment
from rerank.experiments.steps.training import selector_of
from rerank.experiments.steps.workspace import Workspace
from rerank.metrics.significance import compare
from rerank.reranking.scored import Scored, columns_of
from rerank.reranking.selection import Selector
from rerank.tuning import Column, ExpectedBleu, Problem

NOISE_FEATURES, NOISE_RUNS = 50, 10


def on_dev(path: Path, top: int, folder: Path) -> tuple[Experiment, list[Scored]]:
    """An experiment on the top of the dev lists alone, and the features' scores there."""
    workspace = Workspace(path)
    found = score_features(workspace, find_features(workspace, None))
    dev = workspace.splits["dev"]
    kept, corpus = dev.lists.ranks() < top, Corpus((dev.lists.top(top), dev.references), None)
    features = [
        replace(
            item, columns={"dev": {n: values[kept] for n, values in item.columns["dev"].items()}}
        )
        for item in found
        if isinstance(item, Scored)
    ]
    experiment = Experiment.load(write_experiment(corpus, folder / "dev", {"retune": "always"}))
    return experiment.overriding("bakeoff", repeats=1), features


def nested(selectors: dict[str, Selector], features: list[Scored]) -> dict[str, np.ndarray]:
    """For each way, the statistics of its held-out choices."""
    selector = selectors["screened"]
    dev, metric = selector.trainer.examples, selector.trainer.examples.metric
    baseline, rng, held_out = (
        Problem.of(dev.lists, dev.statistics, metric),
        np.random.default_rng(0),
        {},
    )
    for fold in divide(dev.rated, dev.groups, 5, 1, rng):
        sets = {name: each.chosen(features, fold.tuned_on) for name, each in selectors.items()}
        halves = [half.tuned_on for half in divide(fold.tuned_on, dev.groups, 2, 4, rng)]
        for name, chosen in ({"best single": sets["greedy"][:1]} | sets).items():
            columns = (pair for item in chosen for pair in item.columns["dev"].items())
            problem = baseline.with_columns(
                [Column.of(*pair, dev.lists.offsets) for pair in columns]
            )
            ways = {
                "once": (1, [fold.tuned_on]),
                "penalty 5": (5, [fold.tuned_on]),
                "bagged": (1, halves),
            }
            for way, (penalty, parts) in ways.items():
                runs = ExpectedBleu(penalty=penalty).tune_all([(problem.on(p), 0) for p in parts])
                weights = {key: fmean(run[key] for run, _ in runs) for key in runs[0][0]}
                rows = choose(dev.lists, weights, columns_of(chosen))[fold.held_out]
                found = held_out.setdefault(f"{name}, {way}", np.zeros((1, len(dev.lists), 10)))
                found[0, fold.held_out] = dev.statistics[rows]
    return held_out


def runs_without_noise(selector: Selector, features: list[Scored]) -> int:
    size, clean = len(selector.trainer.examples.lists.hypotheses), 0
    for rng in map(np.random.default_rng, range(NOISE_RUNS)):
        columns = ({"dev": {f"+noise{n}": rng.random(size)}} for n in range(NOISE_FEATURES))
        noise = [replace(features[0], columns=each) for each in columns]
        clean += not any(item in noise for item in selector.chosen([*features, *noise]))
    return clean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True, help="as given to gains.py")
    parser.add_argument("--corpora", nargs="+", choices=SOURCE_LANGUAGE, default=SOURCE_LANGUAGE)
    parser.add_argument("--top", type=int, default=100, help="the hypotheses kept of each list")
    args = parser.parse_args()
    for corpus in args.corpora:
        with tempfile.TemporaryDirectory() as folder:
            experiment, features = on_dev(args.work / corpus / "exp.toml", args.top, Path(folder))
            selectors = {
                name: selector_of(Workspace(experiment.overriding("bakeoff", selection=name)), 0)
                for name in ("greedy", "screened", "all")
            }
            held_out, metric = nested(selectors, features), selectors["all"].trainer.examples.metric
            print(f"{corpus}: BLEU, and its lead over the first row")
            for name, statistics in held_out.items():
                lead = compare(metric, statistics, next(iter(held_out.values())))
                low, high = lead.interval
                score = float(metric.score(statistics[0].sum(axis=0)))
                print(f"  {name:<24}{score:6.2f} {lead.delta:+.2f} [{low:+.2f}, {high:+.2f}]")
            clean = runs_without_noise(selectors["screened"], features)
            print(
                f"  screened selection took no noise feature in {clean} runs of {NOISE_RUNS}",
                flush=True,
            )


if __name__ == "__main__":
    main()
