"""Training on Kyoto and decoding its test set, untuned and with one job, beside a release."""

import json
import shutil
from pathlib import Path

from harness import RERANK, arguments, data_parser, report, run, write_experiment


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--work", type=Path, required=True, help="an empty folder, with 3 GB free")
    parser.add_argument("--release", type=Path, help="the rerank command of an earlier release")
    parser.set_defaults(corpus="kyoto-ja-en")
    args, rows = arguments(parser), []
    (here := args.work.resolve()).mkdir(parents=True, exist_ok=True)
    experiment = write_experiment(args, here, given_lists=False)
    experiment.write_text(experiment.read_text() + "[decoder]\nrounds = 0\n")
    for name, command in (("that release", args.release), ("this one", RERANK)):
        if command:
            shutil.rmtree(here / "exp.work", ignore_errors=True)
            done = run(command, "decode", experiment, "-n", 100, "--jobs", 1, "--json", cwd=here)
            print(f"{name}: {done.processor_seconds:.0f} processor seconds", flush=True)
            rows.append((name, done, json.loads(done.out)["bleu"]))
    report("Train, and decode 100-best lists", rows)


if __name__ == "__main__":
    main()
