"""Timing whole processes, and the arguments that all benchmarks take."""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

RERANK = Path(sys.executable).with_name("rerank")
SOURCE_LANGUAGE = {"multi30k-de-en": "de", "tanaka-ja-en": "ja", "fisher-es-en": "es"}
# Kyoto has no lists of cdec's.
LANGUAGES = {**SOURCE_LANGUAGE, "kyoto-ja-en": "ja"}


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    out: str = ""
    err: str = ""
    processor_seconds: float = 0.0
    anonymous_megabytes: float = 0.0
    """The peak without pages of files, which the system can drop. Only `run_family` gives it."""

    def then(self, other: "Measured") -> "Measured":
        """Two programs run one after the other."""
        peak = max(self.megabytes, other.megabytes)
        return Measured(self.seconds + other.seconds, peak, other.out, other.err)


@dataclass(frozen=True)
class Race:
    """One piece of work done by a peer and by us."""

    work: str
    peer: str
    theirs: Measured
    ours: Measured
    target: float | None = None
    """How many times as fast we mean to be."""
    quality: tuple[str, float, float] | None = None
    """What is measured, the peer's value, and ours."""


def data_parser(description: str | None) -> argparse.ArgumentParser:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=description, formatter_class=formatter)
    parser.add_argument("--data", type=Path, required=True, help="holds corpora/ and lists/")
    parser.add_argument("--corpus", choices=LANGUAGES, default="multi30k-de-en")
    return parser


def arguments(
    parser: argparse.ArgumentParser | str | None, peers: Iterable[str] = ()
) -> argparse.Namespace:
    """`parser` is one from `data_parser`, or the description for a plain one."""
    parser = parser if isinstance(parser, argparse.ArgumentParser) else data_parser(parser)
    if names := list(dict.fromkeys(peers)):
        holds = f"the folder of {', '.join(names)}"
        parser.add_argument("--peers", type=lambda p: Path(p).resolve(), required=True, help=holds)
    return located(parser.parse_args())


def check_peers(args: argparse.Namespace, names: Iterable[str]) -> None:
    if missing := [name for name in dict.fromkeys(names) if not (args.peers / name).is_file()]:
        sys.exit(f"{args.peers} has no {', '.join(missing)}")


def located(args: argparse.Namespace) -> argparse.Namespace:
    """With the folders and the source language of its corpus."""
    args.text, args.lists = (args.data.resolve() / k / args.corpus for k in ("corpora", "lists"))
    args.language = LANGUAGES[args.corpus]
    return args


@contextmanager
def one_core() -> Iterator[None]:
    """For this process and those that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def run(
    *command: object, cwd: Path, stdin: Path | None = None, stdout: Path | None = None
) -> Measured:
    """Wall time and peak memory. A child's peak is never below ours, so keep this process small."""
    with ExitStack() as stack:
        source = stack.enter_context(stdin.open("rb")) if stdin else subprocess.DEVNULL
        out = stack.enter_context(tempfile.TemporaryFile())
        err = stack.enter_context(tempfile.TemporaryFile())
        sink = stack.enter_context(stdout.open("wb")) if stdout else out
        started = time.perf_counter()
        process = subprocess.Popen(
            map(str, command), cwd=cwd, stdin=source, stdout=sink, stderr=err
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        texts = [os.pread(stream.fileno(), 1 << 26, 0).decode() for stream in (out, err)]
    if status:
        sys.exit(f"{command[0]} failed:\n{texts[1][-2000:]}")
    return Measured(seconds, usage.ru_maxrss / 1024, *texts, usage.ru_utime + usage.ru_stime)


def run_family(*command: object, cwd: Path) -> Measured:
    """As `run`, for a program that starts others. Memory is the peak of all of them together."""
    peaks, is_over = {"Pss": 0.0, "Pss_Anon": 0.0}, threading.Event()

    def watch() -> None:
        # Shared pages are counted once, which takes the kernel a while for each look.
        while not is_over.wait(1):
            with suppress(psutil.Error, OSError):
                family = psutil.Process().children(recursive=True)
                text = "".join(Path(f"/proc/{p.pid}/smaps_rollup").read_text() for p in family)
                for kind, peak in peaks.items():
                    sizes = re.findall(rf"^{kind}: +(\d+)", text, re.MULTILINE)
                    peaks[kind] = max(peak, sum(map(int, sizes)) / 1024)

    threading.Thread(target=watch, daemon=True).start()
    try:
        done = run(*command, cwd=cwd)
    finally:
        is_over.set()
    peak = max(done.megabytes, peaks["Pss"])
    return replace(done, megabytes=peak, anonymous_megabytes=peaks["Pss_Anon"])


def median(runs: Sequence[Measured]) -> Measured:
    seconds = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == seconds)


def write_experiment(args: argparse.Namespace, folder: Path, given_lists: bool) -> Path:
    text, language = args.text, args.language
    source, target = (training_file(text, side) for side in (language, "en"))
    lines = ["[train]", f"source = '{source}'", f"target = '{target}'"]
    for split in ("dev", "test"):
        lines += [f"[{split}]", f"source = '{text}/{split}.{language}'"]
        lines += [f"references = {list(map(str, references(args, split)))}"]
        lines += [f"nbest = '{args.lists}/{split}.kbest.xz'"] if given_lists else []
    (folder / "exp.toml").write_text("\n".join([*lines, "[metric]", "tokenize = 'none'", ""]))
    return folder / "exp.toml"


def training_file(folder: Path, language: str) -> Path:
    plain = folder / f"train.{language}"
    return plain if plain.exists() else folder / f"train.{language}.xz"


def references(args: argparse.Namespace, split: str) -> list[Path]:
    return sorted(args.text.glob(f"{split}.en*"))


def scoring_options(args: argparse.Namespace, split: str) -> list[object]:
    return ["--tokenize", "none", "--json", *(f"-r{path}" for path in references(args, split))]
