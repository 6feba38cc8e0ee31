"""BLEU and its spread over tuner seeds, for Moses' MERT and for our tuners, on cdec's lists."""

import statistics
import tempfile
from collections.abc import Iterable
from pathlib import Path

from harness import arguments, check_peers, references
from races.tuning import PEERS, STARTS, moses_mert, prepare_moses
from rerank import Bleu, choose, read_lists, read_references, read_weights
from rerank.data.weights import Weights
from rerank.tuning import ExpectedBleu, Mert, Mira, Problem

SEEDS = range(1, 6)
TUNERS = {
    f"mert, the best of {STARTS} starts": Mert(STARTS),
    f"mert, the mean of {STARTS}": Mert(STARTS, STARTS),
    "mira": Mira(),
    "expected-bleu": ExpectedBleu(),
    "expected-bleu, the mean of 4": ExpectedBleu(4, 4),
}


def main() -> None:
    args, metric, splits = arguments(__doc__, PEERS), Bleu("none"), []
    check_peers(args, PEERS)
    for split in ("dev", "test"):
        lists = read_lists(args.lists / f"{split}.kbest.xz")
        splits.append((lists, metric.statistics(lists, read_references(references(args, split)))))

    def show(name: str, found: Iterable[Weights]) -> None:
        found, cells = list(found), []
        for lists, rows in splits:
            scores = [metric.score_rows(rows, choose(lists, weights)) for weights in found]
            cells.append(f"{statistics.mean(scores):7.2f}{statistics.stdev(scores):6.2f}")
        print(f"{name:<36}", *cells, sep="", flush=True)

    print(f"{args.corpus}, {len(SEEDS)} seeds\n{'':<36}{'dev':>7}{'sd':>6}{'test':>7}{'sd':>6}")
    problem = Problem.of(*splits[0], metric, read_weights(args.lists / "weights"))
    for name, tuner in TUNERS.items():
        show(name, (tuner.tune(problem, seed) for seed in SEEDS))
    with tempfile.TemporaryDirectory() as scratch:
        names = prepare_moses(args, Path(scratch))[1]
        runs = (moses_mert(args, Path(scratch), names, seed)[2] for seed in SEEDS)
        show(f"Moses mert, the best of {STARTS} starts", runs)


if __name__ == "__main__":
    main()
