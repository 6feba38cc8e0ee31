"""Time every command, metric and built-in feature, and `fit`, `predict` and `select`.

Each is timed in processor seconds on one core. A command's memory is its peak, and a call's is what
it adds to its process. The usual input has 200 lists of 20 candidates with about 13 words, 4
columns and 20 groups. Each of those five is also made ten times as large. The small input has 20
lists of 5, and the large one has 2,000 of 100. Another --seed gives other lists.

Rows are sorted by their gap. That is our time over the peer's, or a tenth of the most that ten
times the size costs, whichever is higher. A peer is left out if it is not installed: jiwer,
rouge-score and fastchrf. The part `pretrained` downloads five small models, and runs only if named.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

from harness import Measured, one_core
from timing import commands, library
from timing.shapes import SHAPES, Row

# Commands come first, since a child's peak memory is never below this process's.
PARTS = {
    "lists": commands.on_lists,
    "demo": commands.on_the_demo,
    "real": commands.on_real_data,
    "metrics": library.metrics,
    "rerankers": library.rerankers,
    "features": library.features,
    "served": library.served,
    "pretrained": library.pretrained,
}
HEADINGS = ["Work", "Small", "Usual", "Large", "MB", "Ten times", "Peer", "Its", "Its MB", "Speed"]


def seconds(found: Measured | None) -> str:
    if found is None:
        return ""
    time = found.processor_seconds
    return f"{time:.3g} s" if time >= 0.1 else f"{1000 * time:.2g} ms".replace("1e+02", "100")


def line(row: Row) -> str:
    """The memory is that of the largest input, and the speed is the lowest beside the peer."""
    (times, axis), theirs = row.growth, row.theirs.get("usual")
    cells = [row.work, *(seconds(row.ours.get(shape)) for shape in ("small", "usual", "large"))]
    cells.append(f"{row.ours.get('large', row.ours['usual']).megabytes:,.0f}")
    cells.append(axis and f"{times:.1f}x for {axis}")
    if theirs:
        peak = row.theirs.get("large", theirs).megabytes
        cells += [row.peer, seconds(theirs), f"{peak:,.0f}", f"{1 / row.ratio:.3g}x"]
    return f"| {' | '.join(cells + [''] * (len(HEADINGS) - len(cells)))} |"


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--data", type=lambda path: Path(path).resolve(), required=True)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS)[:-1])
    parser.add_argument("--only", default=".*", help="a pattern for the names to time")
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--release", type=lambda path: Path(path).resolve(), help="its bin folder")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    args.wanted, args.shapes = (
        re.compile(args.only).fullmatch,
        dict.fromkeys(["usual", *args.shapes]),
    )
    rows = []
    for part in filter(args.parts.__contains__, PARTS):
        with tempfile.TemporaryDirectory() as scratch, one_core():
            for row in PARTS[part](args, Path(scratch)):
                rows.append(row)
                print(line(row), file=sys.stderr, flush=True)
    print(f"| {' | '.join(HEADINGS)} |\n|{'---|' * len(HEADINGS)}")
    print(*map(line, sorted(rows, key=lambda row: -row.gap)), sep="\n")


if __name__ == "__main__":
    main()
