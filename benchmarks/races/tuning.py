"""`rerank tune` and `rerank try` beside one run of Moses' extractor and mert."""

import argparse
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import (
    RERANK,
    Measured,
    Race,
    median,
    references,
    run,
    scoring_options,
    write_experiment,
)

PEERS = ["extractor", "mert"]
STARTS, REPEATS = 20, 5
_FILES = ["--scconfig", "case:true", "--scfile", "scores", "--ffile", "features"]
# In a process of its own, so that its memory is not counted as the benchmarks'.
CONVERT = """
import sys
from rerank import read_lists, read_weights, write_lists
lists, weights = read_lists(sys.argv[1]), read_weights(sys.argv[2])
write_lists(lists, "dev.nbest", "moses")
print(*(f"{name} {weights[name]}" for name in lists.names), sep="\\n")
"""
PLUGIN = """\
from rerank import feature

@feature
def mine(hyp):
    return len(hyp.tokens) / (len(hyp.source.tokens) + {})
"""


def prepare_moses(args: argparse.Namespace, here: Path) -> tuple[Measured, list[str]]:
    """Write dev.nbest and run the extractor. Returns its cost, and the features in Moses' order."""
    given = args.lists / "dev.kbest.xz", args.lists / "weights"
    start = dict(
        map(str.split, run(sys.executable, "-c", CONVERT, *given, cwd=here).out.splitlines())
    )
    size, gold = len(start), ",".join(map(str, references(args, "dev")))
    (here / "init").write_text(f"{' '.join(start.values())}\n{'-1 ' * size}\n{'1 ' * size}\n")
    return run(args.peers / "extractor", *_FILES, "-r", gold, "-n", "dev.nbest", cwd=here), list(
        start
    )


def moses_mert(
    args: argparse.Namespace, here: Path, names: list[str], seed: int
) -> tuple[Measured, float, dict[str, float]]:
    """After `prepare_moses`: the cost, dev BLEU and the weights."""
    # Moses' -n counts the random starts that follow the given one.
    search = ["-d", len(names), "-n", STARTS - 1, "-r", seed, "--ifile", "init"]
    cores = len(os.sched_getaffinity(0))
    done = run(args.peers / "mert", *_FILES, *search, "--threads", cores, cwd=here)
    point, bleu = re.findall(r"Best point:(.*)=> ([\d.]+)", done.err)[-1]
    return done, 100 * float(bleu), dict(zip(names, map(float, point.split()), strict=True))


def races(args: argparse.Namespace, here: Path) -> Iterator[Race]:
    extracted, names = prepare_moses(args, here)
    tuned, bleu, _ = moses_mert(args, here, names, seed=1)
    moses, peer = extracted.then(tuned), "Moses"

    options = ["-o", "weights", "--restarts", STARTS, *scoring_options(args, "dev")]
    ours = median([run(RERANK, "tune", "dev.nbest", *options, cwd=here) for _ in range(REPEATS)])
    quality = ("dev BLEU", bleu, json.loads(ours.out)["after"])
    yield Race(f"Read and tune, {STARTS} starts", peer, moses, ours, 50, quality)

    experiment, tries = write_experiment(args, here, given_lists=True), []
    for number in range(REPEATS + 1):
        (here / "mine.py").write_text(PLUGIN.format(number + 1))
        tries.append(run(RERANK, "try", "mine.py", "-e", experiment, cwd=here))
    yield Race("Try a new plugin, lists warm", peer, moses, median(tries[1:]), 20)
    yield Race("Try one, nothing cached", peer, moses, tries[0])
