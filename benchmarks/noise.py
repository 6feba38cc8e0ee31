"""The spread of test BLEU over tuner seeds, for Moses' MERT and for our tuners, on cdec's lists."""

import json
import statistics
import tempfile
from pathlib import Path

from harness import RERANK, arguments, check_peers, run, scoring_options
from races.tuning import PEERS, STARTS, moses_mert, prepare_moses

SEEDS = range(1, 6)
OURS = {
    "expected-bleu, the default": ["--optimizer", "expected-bleu"],
    "mira": ["--optimizer", "mira"],
    f"mert, the best of {STARTS} starts": ["--restarts", STARTS],
    f"mert, the mean of {STARTS}": ["--restarts", STARTS, "--average", STARTS],
}


def main() -> None:
    args = arguments(__doc__, PEERS)
    check_peers(args, PEERS)
    with tempfile.TemporaryDirectory() as scratch:
        here = Path(scratch)

        def on_test() -> float:
            test, out = args.lists / "test.kbest.xz", here / "out"
            run(RERANK, "apply", test, "-w", "weights", cwd=here, stdout=out)
            scored = run(RERANK, "eval", out, *scoring_options(args, "test"), cwd=here)
            return json.loads(scored.out)["bleu"]["score"]

        def moses(seed: int) -> float:
            weights = moses_mert(args, here, names, seed)[2]
            (here / "weights").write_text("".join(f"{k} {v}\n" for k, v in weights.items()))
            return on_test()

        def ours(options: list[object], seed: int) -> float:
            options = [*options, "--seed", seed, "-o", "weights", *scoring_options(args, "dev")]
            run(RERANK, "tune", "dev.nbest", *options, cwd=here)
            return on_test()

        names = prepare_moses(args, here)[1]
        print(f"{args.corpus}, {len(SEEDS)} seeds\n{'test BLEU':<36}{'mean':>6}{'sd':>6}  range")
        show(f"Moses mert, the best of {STARTS} starts", list(map(moses, SEEDS)))
        for name, options in OURS.items():
            show(name, [ours(options, seed) for seed in SEEDS])


def show(name: str, scores: list[float]) -> None:
    mean, sd = statistics.mean(scores), statistics.stdev(scores)
    print(f"{name:<36}{mean:6.2f}{sd:6.2f}  {min(scores):.2f} to {max(scores):.2f}", flush=True)


if __name__ == "__main__":
    main()
