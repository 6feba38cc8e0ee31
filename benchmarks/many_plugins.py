"""Time and memory of bake-offs over 10, 30 and 100 one-line plugins, greedy steps aside.

The lists and the baseline are cached first, so each bake-off pays for its own plugins: loading,
scoring, tuning, cross-validation, the records and the report.
"""

import json
import resource
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from harness import RERANK, arguments, write_experiment

PLUGIN = """from rerank import feature

@feature
def hashed_{number}(hyp):
    return sum(len(word) * {number} % 173 for word in hyp.tokens)
"""
COUNTS = (10, 30, 100)


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def bakeoff(experiment: Path, numbers: range) -> tuple[float, float, float]:
    """Seconds, processor seconds, and the peak of all its processes' memory together, in GB."""
    (plugins := experiment.with_name(f"from-{numbers.start}")).mkdir()
    for number in numbers:
        (plugins / f"p{number}.py").write_text(PLUGIN.format(number=number))
    started, used, peak = time.perf_counter(), processor_seconds(), 0
    with tempfile.TemporaryFile() as out:
        command = [RERANK, "-q", "bakeoff", experiment, "-f", plugins, "--json"]
        process = psutil.Popen(command, stdout=out)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            time.sleep(0.5)
        out.seek(0)
        if process.returncode or {row["status"] for row in json.load(out)["rows"]} != {"ok"}:
            sys.exit("the bake-off failed")
    return time.perf_counter() - started, processor_seconds() - used, peak / 1e9


def main() -> None:
    args = arguments(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        experiment = write_experiment(args, Path(folder), given_lists=True)
        experiment.write_text(f"{experiment.read_text()}[bakeoff]\nmin_gain = inf\n")
        bakeoff(experiment, range(20, 21))
        print("plugins  seconds  processor  peak GB  processor per plugin, against the first")
        start, first = 21, None
        for count in COUNTS:
            seconds, used, peak = bakeoff(experiment, range(start, start := start + count))
            first = first or used / count
            ratio = used / count / first
            print(f"{count:7}  {seconds:7.0f}  {used:9.0f}  {peak:7.2f}  {ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
