"""`rerank align` beside fast_align both ways and atools, and what our decoder makes of each."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from harness import RERANK, Measured, Race, median, run, write_experiment

PEERS = ["fast_align", "atools"]
REPEATS = 3


def fast_align(args: argparse.Namespace, here: Path) -> Measured:
    """Writes `links`."""
    sides = (args.text / f"train.{language}" for language in (args.language, "en"))
    pairs = zip(*(path.read_bytes().split(b"\n")[:-1] for path in sides), strict=True)
    (here / "pairs").write_bytes(b"".join(b"%s ||| %s\n" % pair for pair in pairs))
    command = [args.peers / "fast_align", "-i", "pairs", "-d", "-v", "-o"]
    both = ["-i", "forward", "-j", "reverse", "-c", "grow-diag-final-and"]
    return (
        run(*command, cwd=here, stdout=here / "forward")
        .then(run(*command, "-r", cwd=here, stdout=here / "reverse"))
        .then(run(args.peers / "atools", *both, cwd=here, stdout=here / "links"))
    )


def races(args: argparse.Namespace, here: Path) -> Iterator[Race]:
    command = [RERANK, "align", args.text / f"train.{args.language}", args.text / "train.en"]
    pairs = [
        (fast_align(args, here), run(*command, "-o", "ours", cwd=here)) for _ in range(REPEATS)
    ]

    def downstream(links: str) -> float:
        path = write_experiment(args, here, given_lists=False)
        path.write_text(path.read_text().replace("[train]", f"[train]\nalignment = '{links}'"))
        return json.loads(run(RERANK, "decode", path, "-n", 1, "--json", cwd=here).out)["bleu"]

    theirs, ours = map(median, zip(*pairs, strict=True))
    quality = ("test BLEU", downstream("links"), downstream("ours"))
    yield Race("Align train both ways", "fast_align", theirs, ours, 1, quality)
