"""Every command as a whole process, with its start-up, once its kernels are compiled."""

import argparse
import shlex
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

from harness import RERANK, Measured, located, median, run, run_family, write_experiment
from rerank import write_lists
from rerank.runtime.files import read_lines
from rerank.runtime.outputs import write_lines
from timing.library import texts_of
from timing.shapes import SHAPES, USUAL, Row, Shape, in_child, made

ON_LISTS = {
    "inspect": "lists.jsonl",
    "oracle": "lists.jsonl -r ref",
    "tune": "lists.jsonl -r ref -o tuned",
    "apply": "lists.jsonl -w weights",
    "export": "lists.jsonl -r ref",
    "eval": "system0 -r ref",
    "pool": "system0 system1 system2 -o pooled",
    "expand": "lists.jsonl -o expanded.jsonl",
    "convert": "lists.jsonl -o lists.parquet",
    "score": "lists.jsonl -f consensus -o scored.jsonl",
    "bakeoff": "lists.jsonl -r ref --work work",
}
EXP = "rerank-demo/experiment.toml"
ON_THE_DEMO = [
    "demo",
    "features",
    f"try plugin.py -e {EXP}",
    f"leaderboard {EXP}",
    f"report {EXP}",
    f"ablate {EXP} -f length -f model1",
    f"correlate {EXP} -f length -f model1",
    f"diagnose -e {EXP}",
    f"runs export {EXP} -o runs.jsonl",
    f"cache list {EXP}",
    "data list",
    f"decode {EXP} -n 10 -o decoded",
    "translate rerank-demo/test.de --system rerank-demo/experiment.work/system.npz",
    "align rerank-demo/train.de rerank-demo/train.en",
    "lm rerank-demo/train.en -o lm.arpa",
    "syntax train rerank-demo/train.en.conllu -o parser.npz",
    "syntax parse rerank-demo/test.en.0 -m parser.npz",
    f"recipe he2008 {EXP} --main-claim --seeds 1",
]
SACREBLEU = RERANK.with_name("sacrebleu")
PLUGIN = "from rerank import feature\n@feature\ndef new(hyp):\n    return len(hyp.tokens) % {}\n"


def write_shape(args: argparse.Namespace, shape: Shape, here: Path) -> Path:
    """In a child, so that this process stays small."""
    in_child(partial(_write_shape, args, shape, here), seconds=0)
    return here


def _write_shape(args: argparse.Namespace, shape: Shape, here: Path) -> None:
    lists, references = made(args.data, shape, args.seed)
    here.mkdir(exist_ok=True)
    write_lists(lists, here / "lists.jsonl")
    write_lines(here / "ref", references.streams[0])
    write_lines(here / "weights", [f"{name} 1" for name in lists.names])
    for number in range(3):
        write_lines(here / f"system{number}", [texts[number] for texts in texts_of(lists)])


def on_lists(args: argparse.Namespace, here: Path) -> Iterator[Row]:
    folders = {name: write_shape(args, SHAPES[name], here / name) for name in args.shapes}

    def timed(name: str, folder: Path) -> Measured:
        shutil.rmtree(folder / "work", ignore_errors=True)
        return run(RERANK, name, *ON_LISTS[name].split(), cwd=folder)

    for name in filter(args.wanted, ON_LISTS):
        timed(name, folders["usual"])
        row = Row(f"rerank {name}", {shape: timed(name, f) for shape, f in folders.items()})
        if name == "eval":
            theirs = [SACREBLEU, "ref", "-i", "system0", "--confidence"]
            row.peer, row.theirs = "sacreBLEU", {s: run(*theirs, cwd=f) for s, f in folders.items()}
        yield row


def on_the_demo(args: argparse.Namespace, here: Path) -> Iterator[Row]:
    (here / "plugin.py").write_text(PLUGIN.format(3))
    for line in ON_THE_DEMO:
        words = shlex.split(line)
        name = " ".join(words[: 2 if words[0] in ("runs", "cache", "data", "syntax") else 1])
        if name == "demo" or args.wanted(name):
            yield Row(f"rerank {name}, on the demo", {"usual": run(RERANK, *words, cwd=here)})


def on_real_data(args: argparse.Namespace, here: Path) -> Iterator[Row]:
    """The work on which we have been slowest. With `--release`, that stands in for a peer."""
    programs = {"ours": RERANK} | ({"the release": args.release / "rerank"} if args.release else {})

    def beside_release(work: str, measure: object) -> Row:
        ours, *theirs = ({"usual": measure(p, here / name)} for name, p in programs.items())
        return Row(work, ours, *(["the release", *theirs] if theirs else []))

    def tried(numbers: tuple[int, ...], program: Path, folder: Path) -> Measured:
        def once(number: int) -> Measured:
            (folder / "new.py").write_text(PLUGIN.format(number))
            return run(program, "try", "new.py", "-e", "exp.toml", cwd=folder)

        return median(list(map(once, numbers)))

    def in_turns(*commands: list[object]) -> list[Measured]:
        runs = []
        for _ in range(3):
            shutil.rmtree(here / "work", ignore_errors=True)
            runs.append([run(*command, cwd=here) for command in commands])
        return list(map(median, zip(*runs, strict=True)))

    def decoded(program: Path, folder: Path) -> Measured:
        path = write_experiment(corpus("multi30k-de-en"), folder, given_lists=False)
        path.write_text(f"{path.read_text()}[decoder]\nrounds = 0\n")
        return run_family(program, "decode", path, "-n", 100, "-o", "lists", "-j", 1, cwd=folder)

    def corpus(name: str) -> argparse.Namespace:
        return located(argparse.Namespace(data=args.data, corpus=name))

    for name in programs:
        (here / name).mkdir()
    if args.wanted("try"):
        for name, program in programs.items():
            write_experiment(corpus("tanaka-ja-en"), here / name, given_lists=True)
            tried((2,), program, here / name)
        for when, numbers in {"a new plugin": (3, 4, 5), "the same again": (5, 5, 5)}.items():
            yield beside_release(f"try on Tanaka, {when}", partial(tried, numbers))
    if args.wanted("decode"):
        yield beside_release("decode Multi30k's test set, 100-best", decoded)
    if args.wanted("eval"):
        pool = args.data / "pools/wmt22-zh-en"
        for number, file in zip(range(20), cycle(sorted(pool.glob("hyp.*")))):
            write_lines(
                here / f"s{number:02}",
                [line.replace(" the ", " a ", number) for line in read_lines(file)],
            )
        systems, gold = sorted(here.glob("s??")), sorted(pool.glob("ref.*"))
        flags = [*(f"-r{path}" for path in gold), "--against", systems[0], "--samples", 1000]
        ours, theirs = in_turns(
            [RERANK, "eval", *systems, *flags],
            [SACREBLEU, *gold, "-i", *systems, "--paired-bs", "-f", "text"],
        )
        yield Row("eval of 20 systems, with tests", {"usual": ours}, "sacreBLEU", {"usual": theirs})
    if args.wanted("bakeoff"):
        samples = args.data / "samples/humaneval.jsonl.xz"
        flags = ["--field", "label=correct", "--metric", "accuracy", "--work", "work"]
        ours, theirs = in_turns(
            [RERANK, "bakeoff", samples, *flags],
            [sys.executable, Path(__file__).with_name("script.py"), samples],
        )
        yield Row("bakeoff on HumanEval", {"usual": ours}, "a pandas script", {"usual": theirs})
        wide = write_shape(args, USUAL._replace(sentences=250, columns=400), here / "wide")
        found = run(RERANK, "bakeoff", *ON_LISTS["bakeoff"].split(), cwd=wide)
        yield Row("bakeoff of 5,000 candidates with 400 columns", {"usual": found})
