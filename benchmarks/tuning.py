"""`rerank tune` beside Moses' extractor and mert: one dev list, 20 starts, the same cores."""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

from harness import RERANK, arguments, median, references, report, run, scoring_options

STARTS = 20
# In a process of its own, so that its memory is not counted as the benchmarks'.
CONVERT = """
import sys
from rerank import read_lists, read_weights, write_lists
lists, weights = read_lists(sys.argv[1]), read_weights(sys.argv[2])
write_lists(lists, "dev.nbest", "moses")
print(*(weights[name] for name in lists.names))
"""


def main() -> None:
    args, cores = arguments(__doc__, ["extractor", "mert"]), len(os.sched_getaffinity(0))
    compressed = args.lists / "dev.kbest.xz"
    with tempfile.TemporaryDirectory() as scratch:
        here = Path(scratch)
        start = run(sys.executable, "-c", CONVERT, compressed, args.lists / "weights", cwd=here).out
        size = len(start.split())
        (here / "init").write_text(f"{start}{'-1 ' * size}\n{'1 ' * size}\n")

        files = ["--scconfig", "case:true", "--scfile", "scores", "--ffile", "features"]
        gold = ",".join(map(str, references(args, "dev")))
        moses = run(args.peers / "extractor", *files, "-r", gold, "-n", "dev.nbest", cwd=here)
        # Moses' -n counts the random starts that follow the given one.
        search = ["-d", size, "-n", STARTS - 1, "-r", 1, "--threads", cores, "--ifile", "init"]
        moses = moses.then(run(args.peers / "mert", *files, *search, cwd=here))
        bleu = 100 * float(re.findall(r"Best point:.*=> ([\d.]+)", moses.err)[-1])
        rows = [("Moses extractor + mert", moses, bleu)]

        for name, path in [("rerank tune", "dev.nbest"), ("rerank tune, from .xz", compressed)]:
            options = ["-o", "weights", "--restarts", STARTS, *scoring_options(args, "dev")]
            ours = median([run(RERANK, "tune", path, *options, cwd=here) for _ in range(5)])
            rows.append((name, ours, json.loads(ours.out)["after"]))
    report(f"{args.corpus} dev, {STARTS} starts, {cores} cores", rows)


if __name__ == "__main__":
    main()
