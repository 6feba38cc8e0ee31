"""The tuners side by side on cdec's lists: held-out BLEU, its spread over seeds, and time.

`cv` is cross-validated inside dev, on the same folds for every seed, and is what the default tuner
is chosen by. `test` comes from tuning on all of dev. With --sparse, the first 100 of each list get
a feature for every target 1- to 3-gram.
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np

from harness import SOURCE_LANGUAGE
from rerank import Bleu, NBestLists, References, Sparse, choose, read_lists
from rerank.tuning import Problem, make_tuner

FOLDS, STARTS = 4, 8
BLEU = Bleu("none")


def with_ngrams(lists: NBestLists) -> NBestLists:
    def grams(words: list[str]) -> Counter[str]:
        return Counter(
            "_".join(words[i : i + n]) for n in (1, 2, 3) for i in range(len(words) - n + 1)
        )

    return lists.with_columns({"": Sparse.from_dicts(map(grams, lists.hypotheses))})


def compare(data: Path, corpus: str, names: list[str], seeds: int, sparse: bool) -> None:
    lists, statistics = {}, {}
    for split in ("dev", "test"):
        own = read_lists(data / "lists" / corpus / f"{split}.kbest.xz")
        lists[split] = with_ngrams(own.top(100)) if sparse else own
        gold = References.read(sorted((data / "corpora" / corpus).glob(f"{split}.en*")))
        statistics[split] = BLEU.statistics(lists[split], gold)
    problem = Problem.of(lists["dev"], statistics["dev"], BLEU)
    plan = np.random.default_rng(0).permutation(len(lists["dev"])) % FOLDS
    folds = [problem.on(np.flatnonzero(plan != fold)) for fold in range(FOLDS)]
    print(f"\n{corpus}, {len(lists['dev'].all_names):,} features")
    print(f"{'':<15}{'cv':>7}{'sd':>6}{'test':>7}{'sd':>6}{'CPU seconds a run':>19}")
    for name in names:
        tuner, held_out, test, seconds = make_tuner(name, STARTS), [], [], []
        for seed in range(seeds):
            found = tuner.tune_all([(fold, seed) for fold in folds])
            rows = np.choose(plan, [choose(lists["dev"], weights) for weights, _ in found])
            held_out.append(BLEU.score_rows(statistics["dev"], rows))
            started = time.process_time()
            weights = tuner.tune(problem, seed)
            seconds.append(time.process_time() - started)
            test.append(BLEU.score_rows(statistics["test"], choose(lists["test"], weights)))
        cells = "".join(
            f"{np.mean(own):7.2f}{np.std(own, ddof=1):6.2f}" for own in (held_out, test)
        )
        print(f"{name:<15}{cells}{np.median(seconds):19.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds corpora/ and lists/")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--sparse", action="store_true")
    args = parser.parse_args()
    names = [*["mert"] * (not args.sparse), "pro", "mira", "expected-bleu"]
    for corpus in SOURCE_LANGUAGE:
        compare(args.data, corpus, names, args.seeds, args.sparse)


if __name__ == "__main__":
    main()
