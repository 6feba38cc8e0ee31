"""Time and memory of bake-offs over more and more one-line plugins.

    python benchmarks/many_plugins.py EXP [--counts 10,30,100] [--greedy]

EXP is an experiment with given lists. Its lists and baseline are cached first, so each bake-off
pays for its own plugins: loading, scoring, tuning, cross-validation, the records and the report.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

PLUGIN = """from rerank import feature

@feature
def hashed_{number}(hyp):
    return sum(len(word) * {number} % 101 > 50 for word in hyp.tokens) + hyp.rank % {number} / 1e3
"""
BAKEOFF = """import json, sys
from pathlib import Path
from rerank.experiments import Experiment, run_bakeoff

path, work, plugins, min_gain = sys.argv[1:]
experiment = Experiment.load(path).overriding("bakeoff", min_gain=json.loads(min_gain))
results = run_bakeoff(experiment.model_copy(update={"work": Path(work)}), [plugins], report=True)
assert {row.status for row in results.rows} == {"ok"}
"""


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def bakeoff(experiment: Path, folder: Path, numbers: range, greedy: bool) -> list[float]:
    """Seconds, processor seconds, and the peak of all its processes' memory together, in GB."""
    (plugins := folder / f"from-{numbers.start}").mkdir()
    for number in numbers:
        (plugins / f"p{number}.py").write_text(PLUGIN.format(number=number))
    arguments = [experiment, folder / "work", plugins, json.dumps(None if greedy else 1e9)]
    started, used, peak = time.perf_counter(), processor_seconds(), 0
    process = psutil.Popen([sys.executable, "-P", "-c", BAKEOFF, *map(str, arguments)])
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        time.sleep(0.5)
    if process.returncode:
        sys.exit("the bake-off failed")
    return [time.perf_counter() - started, processor_seconds() - used, peak / 1e9]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--counts", default="10,30,100")
    parser.add_argument("--greedy", action="store_true", help="let features join a combination")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bakeoff(args.experiment, Path(folder), range(2, 3), args.greedy)
        print("plugins  seconds  processor  peak GB  processor per plugin, against the first")
        start, first = 3, None
        for count in map(int, args.counts.split(",")):
            numbers = range(start, start := start + count)
            seconds, used, peak = bakeoff(args.experiment, Path(folder), numbers, args.greedy)
            first = first or used / count
            ratio = used / count / first
            print(f"{count:7}  {seconds:7.0f}  {used:9.0f}  {peak:7.2f}  {ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
