"""The default bake-off on cdec's lists for each corpus, and what its combination gains on test.

Kyoto, which is run only if --corpora names it, has the built-in decoder's lists.
With --seeds, the combination is chosen again on other folds of dev, and the spread is shown.
"""

import argparse
import json
import statistics
from pathlib import Path

from harness import LANGUAGES, RERANK, SOURCE_LANGUAGE, located, run_family, write_experiment


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds corpora/ and lists/")
    parser.add_argument("--work", type=Path, required=True, help="for caches and reports")
    parser.add_argument("--corpora", nargs="+", choices=LANGUAGES, default=SOURCE_LANGUAGE)
    parser.add_argument("--seeds", type=int, default=1)
    args, gains = parser.parse_args(), []
    for corpus in list(args.corpora):
        args.corpus = corpus
        (here := args.work.resolve() / args.corpus).mkdir(parents=True, exist_ok=True)
        experiment, deltas = write_experiment(located(args), here, corpus in SOURCE_LANGUAGE), []
        for seed in range(args.seeds):
            done = run_family(RERANK, "bakeoff", experiment, "--seed", seed, "--json", cwd=here)
            results = json.loads(done.out)
            best = results["combination"]
            deltas.append(best["delta"])
            print(
                f"{corpus}, seed {seed}: {results['baseline']['test']:.2f} to {best['test']:.2f},"
                f" {best['delta']:+.2f} [{best['ci'][0]:+.2f}, {best['ci'][1]:+.2f}],"
                f" p = {best['p']:.4f}; {done.seconds / 60:.1f} min,"
                f" {done.processor_seconds / 60:.1f} of processor time, {done.megabytes:,.0f} MB,"
                f" {sum(p.stat().st_size for p in here.rglob('*')) >> 20:,} MB of disk"
                f"\n  {' + '.join(best['features'])}",
                flush=True,
            )
        if args.seeds > 1:
            print(f"  mean {statistics.mean(deltas):+.2f}, sd {statistics.stdev(deltas):.2f}")
        gains.append(statistics.mean(deltas))
    print(f"mean gain {statistics.mean(gains):+.2f}")


if __name__ == "__main__":
    main()
