"""Time and memory of bake-offs over 10, 30 and 100 one-line plugins, greedy steps aside.

The lists and the baseline are cached first, so each bake-off pays for its own plugins: loading,
scoring, tuning, cross-validation, the records and the report.
"""

import json
import resource
import sys
import tempfile
from pathlib import Path

from harness import RERANK, arguments, run_family, write_experiment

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
    used = processor_seconds()
    done = run_family(RERANK, "-q", "bakeoff", experiment, "-f", plugins, "--json", cwd=plugins)
    if {row["status"] for row in json.loads(done.out)["rows"]} != {"ok"}:
        sys.exit("the bake-off failed")
    return done.seconds, processor_seconds() - used, done.megabytes / 1024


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
