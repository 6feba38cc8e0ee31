"""BLEU and its spread over tuner seeds, for Moses' MERT and for our tuners, on cdec's lists."""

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

        def moses(seed: int) -> tuple[float, float]:
            _, on_dev, weights = moses_mert(args, here, names, seed)
            (here / "weights").write_text("".join(f"{k} {v}\n" for k, v in weights.items()))
            return on_dev, on_test()

        def ours(options: list[object], seed: int) -> tuple[float, float]:
            options = [*options, "--seed", seed, "-o", "weights", *scoring_options(args, "dev")]
            tuned = run(RERANK, "tune", "dev.nbest", *options, cwd=here)
            return json.loads(tuned.out)["after"], on_test()

        names = prepare_moses(args, here)[1]
        print(f"{args.corpus}, {len(SEEDS)} seeds\n{'':<36}{'dev':>7}{'sd':>6}{'test':>7}{'sd':>6}")
        show(f"Moses mert, the best of {STARTS} starts", list(map(moses, SEEDS)))
        for name, options in OURS.items():
            show(name, [ours(options, seed) for seed in SEEDS])


def show(name: str, scores: list[tuple[float, float]]) -> None:
    splits = zip(*scores, strict=True)
    cells = (f"{statistics.mean(bleus):7.2f}{statistics.stdev(bleus):6.2f}" for bleus in splits)
    print(f"{name:<36}", *cells, sep="", flush=True)


if __name__ == "__main__":
    main()
