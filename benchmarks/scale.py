"""How time and memory grow with ten times the lists, and with ten times the training text.

lists  1,000 sentences of 1,638 hypotheses, and of 16,384, the size of Och et al.'s. They are the
       dev lists' hypotheses over and over, each time with two words swapped and noise on the
       features. The larger is 4 GB of text.
text   The training text, and ten copies of it. In each copy the words that it has under five times
       are new ones, so that the vocabulary grows faster than that of real text does.

MB counts resident pages, those of mapped files included; "own" leaves out the pages of files.
"""

import argparse
import json
import math
import multiprocessing
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from harness import (
    RERANK,
    Measured,
    arguments,
    data_parser,
    references,
    run_family,
    write_experiment,
)

SENTENCES, SIZES, COPIES, RARE = 1000, (1638, 16_384), (1, 10), 5
Steps = Iterator[tuple[str, Measured]]


def write_large_lists(source: Path, size: int, path: Path) -> None:
    import numpy as np

    from rerank import Sentences, read_lists, write_lists

    lists, rng = read_lists(source), np.random.default_rng(0)
    with path.open("wb") as stream:
        for sentence in range(SENTENCES):
            own = lists.slice(sentence % len(lists), sentence % len(lists) + 1)
            own = own.take(np.arange(size) % len(own.hypotheses), [size])
            ids, features = own.hypotheses.ids, own.features
            rows = np.flatnonzero((np.arange(size) >= 1000) & (ids.lengths > 1))
            first, second = ids.offsets[rows] + rng.integers(ids.lengths[rows], size=(2, len(rows)))
            words = ids.values.copy()
            words[first], words[second] = words[second], words[first]
            features = (features + rng.normal(0, 0.1, features.shape) * (features != 0)).round(2)
            text = Sentences(own.hypotheses.words, ids.with_values(words))
            write_lists(
                replace(own, hypotheses=text, features=features), path.with_stem("one"), "cdec"
            )
            lines = path.with_stem("one").read_bytes().splitlines(keepends=True)
            stream.writelines(b"%d%s" % (sentence, line[1:]) for line in lines)


def on_lists(args: argparse.Namespace, here: Path, size: int) -> Steps:
    # In a process of its own, so that its memory is not counted as the benchmarks'.
    given = (args.lists / "dev.kbest.xz", size, here / "dev.nbest")
    (writer := multiprocessing.Process(target=write_large_lists, args=given)).start()
    writer.join()
    texts = [args.text / f"dev.{args.language}", *references(args, "dev")]
    for path in texts:
        lines = path.read_bytes().splitlines(keepends=True)
        (here / path.name).write_bytes(b"".join(lines[n % len(lines)] for n in range(SENTENCES)))
    experiment = write_experiment(args, here, given_lists=True)
    text = experiment.read_text().replace(f"{args.lists}/dev.kbest.xz", "dev.nbest")
    text = text.replace(f"{args.text}/dev.", "dev.")
    # The first release has no such key, and always tunes on all of dev.
    (here / "first.toml").write_text(text)
    for name in ("exp", "limited"):
        (here / f"{name}.toml").write_text(f"{text}[tuning]\nresamples = 0\n")
    scoring = ["--tokenize", "none", *(f"-r{path.name}" for path in texts[1:])]
    for name, command in {
        "inspect": ["inspect", "dev.nbest"],
        "oracle": ["oracle", "dev.nbest", *scoring],
        "tune, 20 starts": ["tune", "dev.nbest", "-o", "weights", *scoring],
    }.items():
        if not args.try_only:
            yield name, run_family(RERANK, *command, cwd=here)
    yield from tries(args, here)


def tries(args: argparse.Namespace, here: Path) -> Steps:
    """Each starts from an empty cache, and all must give the same scores."""
    ways: dict[str, tuple[list[object], str]] = {"try model1 ngram-lm": ([RERANK], "exp")}
    if args.first_release:
        ways["try, first release"] = [args.first_release], "first"
    if args.limit:
        limited = ["prlimit", f"--data={int(args.limit * 2**20)}", RERANK]
        ways[f"try within {args.limit:.0f} MB"] = list(limited), "limited"
    scores = []
    for name, (program, stem) in ways.items():
        command = [*program, "try", "model1", "ngram-lm", "-e", f"{stem}.toml", "--json"]
        yield name, (done := run_family(*command, cwd=here))
        shutil.rmtree(here / f"{stem}.work")
        found = json.loads(done.out)
        rows = [found["baseline"], found["oracle"], *found["rows"]]
        scores.append([(row["dev"], row["test"]) for row in rows])
        if scores[-1] != scores[0]:
            sys.exit(f"{name} gave {scores[-1]}, not {scores[0]}")


def on_text(args: argparse.Namespace, here: Path, copies: int) -> Steps:
    names = [f"train.{args.language}", "train.en"]
    for name in names:
        lines = [line.split() for line in (args.text / name).read_bytes().split(b"\n")[:-1]]
        counts = Counter(word for line in lines for word in line)
        with (here / name).open("wb") as stream:
            for mark in [b"", *(b"#%d" % copy for copy in range(1, copies))]:
                for line in lines:
                    stream.write(b" ".join(w + mark * (counts[w] < RARE) for w in line) + b"\n")
    experiment = write_experiment(args, here, given_lists=False)
    text = experiment.read_text().replace(f"{args.text}/train.", "train.")
    text = text.replace("[train]", "[train]\nalignment = 'links'")
    experiment.write_text(f"{text}[decoder]\nrounds = 0\n")
    for name, command in {
        "align": ["align", *names, "-o", "links"],
        "lm --order 5": ["lm", "train.en", "--order", 5, "-o", "lm.arpa"],
        "decode test, untuned": ["decode", experiment],
    }.items():
        yield name, run_family(RERANK, *command, cwd=here)


PARTS = {"lists": (on_lists, SIZES), "text": (on_text, COPIES)}
MEASURES = {
    "seconds": "seconds",
    "processor s": "processor_seconds",
    "MB": "megabytes",
    "own MB": "anonymous_megabytes",
}


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--try-only", action="store_true", help="of the commands on lists")
    parser.add_argument("--first-release", type=Path, help="its `rerank`, to try beside this one")
    parser.add_argument("--limit", type=float, help="also try with RLIMIT_DATA at so many MB")
    args = arguments(parser)
    print(f"{'':<30}" + "".join(f"{heading:>16}{'ratio':>7}" for heading in MEASURES))
    for part in args.only:
        steps, sizes = PARTS[part]
        runs = []
        for size in sizes:
            with tempfile.TemporaryDirectory() as scratch:
                runs.append(dict(steps(args, Path(scratch), size)))
        for name in runs[0]:
            pairs = ([getattr(run[name], field) for run in runs] for field in MEASURES.values())
            cells = (f"{a:8.1f}{b:8.1f}{b / a if a else math.nan:7.1f}" for a, b in pairs)
            print(f"{part + ': ' + name:<30}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
