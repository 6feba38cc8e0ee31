"""The tuners side by side: held-out BLEU, its spread over seeds, and CPU seconds for one run.

cv       cross-validated inside cdec's dev lists, on the same folds for every seed
pools    the same on every other line of the WMT22 pools, from the first
test     tuned on all of dev and scored on test, which no choice may depend on
planted  100 useful sparse features among 100,000, on halves of dev
"""

import argparse
import resource
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from harness import SOURCE_LANGUAGE
from rerank import (
    Bitext,
    Bleu,
    NBestLists,
    References,
    Sentences,
    Sparse,
    choose,
    pool,
    read_lists,
    read_references,
)
from rerank.data.weights import Weights
from rerank.features.model1 import Model1
from rerank.features.ngram_lm import NgramLm
from rerank.runtime.arrays import Array
from rerank.runtime.files import read_lines
from rerank.tuning import Problem, Tuner, make_tuner

FOLDS, STARTS = 4, 8
NOISE_FEATURES = 20
SPARSE_FEATURES, PLANTED, FIRED = 100_000, 100, 20
BLEU = Bleu("none")


def with_ngrams(lists: NBestLists) -> NBestLists:
    def grams(words: list[str]) -> Counter[str]:
        return Counter(
            "_".join(words[i : i + n]) for n in (1, 2, 3) for i in range(len(words) - n + 1)
        )

    return lists.with_columns({"": Sparse.from_dicts(map(grams, lists.hypotheses))})


def with_models(lists: NBestLists, text: Path, split: str) -> NBestLists:
    language = SOURCE_LANGUAGE[text.name]
    train = Bitext.read(text / f"train.{language}", text / "train.en")
    lists = lists.with_source(Sentences.from_lines(read_lines(text / f"{split}.{language}")))
    for feature in (Model1(), NgramLm()):
        feature.fit(train)
        lists = lists.with_columns(feature.score(lists))
    return lists


def load(args: argparse.Namespace, corpus: str, split: str) -> tuple[NBestLists, Problem]:
    text = args.data / "corpora" / corpus
    lists = read_lists(args.data / "lists" / corpus / f"{split}.kbest.xz")
    lists = lists.top(args.top or (100 if args.sparse else 1000))
    lists = with_models(lists, text, split) if args.models else lists
    lists = with_ngrams(lists) if args.sparse else lists
    gold = read_references(sorted(text.glob(f"{split}.en*")))
    return lists, Problem.of(lists, BLEU.statistics(lists, gold), BLEU)


def tuners(args: argparse.Namespace, problem: Problem) -> Iterator[Tuner]:
    """Those that take `problem`. Each one's row of the table is begun."""
    for name in args.tuners:
        if (tuner := make_tuner(name, STARTS)).takes(problem):
            # Compiling and importing are no part of a run.
            tuner.tune(problem.on(np.arange(2)))
            print(f"  {name:<15}", end="")
            yield tuner


def timed(tuner: Tuner, problems: list[Problem], seeds: int) -> tuple[list[list[Weights]], float]:
    """For each seed, the weights for each problem; and the time of a run."""
    started = time.process_time()
    found = [w for w, _ in tuner.tune_all([(p, seed) for seed in range(seeds) for p in problems])]
    runs = len(problems) * (seeds if tuner.is_random else 1)
    by_seed = [found[i : i + len(problems)] for i in range(0, len(found), len(problems))]
    return by_seed, (time.process_time() - started) / runs


def print_scores(problem: Problem, choices: list[Array], seconds: float) -> None:
    scores = [problem.metric.score_rows(problem.statistics, rows) for rows in choices]
    print(f"{np.mean(scores):6.2f}  sd {np.std(scores, ddof=1):.2f}{seconds:7.2f} s", flush=True)


def cross_validate(args: argparse.Namespace, lists: NBestLists, problem: Problem) -> None:
    plan = np.random.default_rng(0).permutation(len(lists)) % FOLDS
    folds = [problem.on(np.flatnonzero(plan != fold)) for fold in range(FOLDS)]
    print(f"  {len(lists.all_names):,} features")
    for tuner in tuners(args, problem):
        found, seconds = timed(tuner, folds, args.seeds)
        choices = [np.choose(plan, [choose(lists, weights) for weights in own]) for own in found]
        print_scores(problem, choices, seconds)


def on_dev(args: argparse.Namespace, corpus: str) -> None:
    cross_validate(args, *load(args, corpus, "dev"))


def on_pool(args: argparse.Namespace, name: str) -> None:
    folder, metric = args.data / "pools" / name, Bleu()
    lists = pool({path.stem: read_lines(path)[::2] for path in sorted(folder.glob("hyp.*"))})
    gold = References(read_lines(path)[::2] for path in sorted(folder.glob("ref.*")))
    cross_validate(args, lists, Problem.of(lists, metric.statistics(lists, gold), metric))


def on_test(args: argparse.Namespace, corpus: str) -> None:
    (_, dev), (lists, test) = load(args, corpus, "dev"), load(args, corpus, "test")
    for tuner in tuners(args, dev):
        found, seconds = timed(tuner, [dev], args.seeds)
        print_scores(test, [choose(lists, weights) for (weights,) in found], seconds)


def plant(lists: NBestLists, statistics: Array) -> Sparse:
    """Random features. The first `PLANTED` fire only on the best tenth of a list, on half of it."""
    rng, rows = np.random.default_rng(0), len(statistics)
    block = (SPARSE_FEATURES - PLANTED) // FIRED
    features = PLANTED + rng.integers(block, size=(rows, FIRED)) + block * np.arange(FIRED)
    gains = BLEU.score(statistics + statistics[lists.offsets[:-1]].sum(axis=0, dtype=np.float64))
    bars = [np.quantile(own, 0.9) for own in np.split(gains, lists.offsets[1:-1])]
    is_marked = (gains > np.repeat(bars, lists.sizes)) & (rng.random(rows) < 0.5)
    features[is_marked, 0] = rng.integers(PLANTED, size=is_marked.sum())
    names = [f"f{number}" for number in range(SPARSE_FEATURES)]
    return Sparse.of(names, features.ravel(), np.ones(features.size), np.full(rows, FIRED))


def with_planted(args: argparse.Namespace, corpus: str) -> None:
    lists, problem = load(args, corpus, "dev")
    sparse, dense = plant(lists, problem.statistics), problem.on(np.arange(0, len(lists), 2))
    lists, planted = replace(lists, sparse=sparse), dense.with_sparse(sparse)
    print(f"  {len(sparse):,} hypotheses, {len(sparse.values):,} sparse values")
    for tuner in tuners(args, planted):
        [[weights]], seconds = timed(tuner, [planted], 1)
        before, after = (
            BLEU.score_rows(problem.statistics, choose(lists, own)[1::2])
            for own in (tuner.tune(dense), weights)
        )
        highest = np.argsort([-weights.get(name, 0.0) for name in sparse.names])[:PLANTED]
        print(
            f"{before:6.2f} -> {after:.2f}{seconds:7.2f} s;"
            f" {(highest < PLANTED).sum()} of the {PLANTED} highest weights are planted",
            flush=True,
        )
    print(f"  peak so far {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")


PARTS = {
    "cv": on_dev,
    "pools": on_pool,
    "test": on_test,
    "planted": with_planted,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=PARTS, default="cv")
    parser.add_argument("--data", type=Path, required=True, help="holds corpora/, lists/, pools/")
    parser.add_argument("--corpus", choices=SOURCE_LANGUAGE, help="by default, each in turn")
    parser.add_argument("--tuners", nargs="+", default=["mert", "pro", "mira", "expected-bleu"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--top", type=int, help="of each list; 1000, or with --sparse 100")
    parser.add_argument("--models", action="store_true", help="add model1 and ngram-lm")
    parser.add_argument("--sparse", action="store_true", help="add every target 1- to 3-gram")
    args = parser.parse_args()
    names = [args.corpus] if args.corpus else list(SOURCE_LANGUAGE)
    for name in ["wmt22-de-en", "wmt22-zh-en"] if args.part == "pools" else names:
        print(name)
        PARTS[args.part](args, name)


if __name__ == "__main__":
    main()
