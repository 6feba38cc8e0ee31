"""The phrase-based decoder beside Hiero: each tuned, then timed on the test text."""

import json
import tempfile
from pathlib import Path

from harness import RERANK, arguments, report, run, scoring_options, write_experiment


def main() -> None:
    args = arguments(__doc__)
    source, rows = args.text / f"test.{args.language}", {1: [], 1000: []}
    with tempfile.TemporaryDirectory() as scratch:
        here = Path(scratch)
        text = (path := write_experiment(args, here, given_lists=False)).read_text()
        for model in ("hiero", "phrase"):
            path.write_text(f"{text}[decoder]\nmodel = '{model}'\n")
            system = json.loads(run(RERANK, "decode", path, "-n", 1, "--json", cwd=here).out)[
                "system"
            ]
            translate = RERANK, "translate", source, "--system", system
            best = run(*translate, "-o", "best", cwd=here)
            scored = run(RERANK, "eval", "best", *scoring_options(args, "test"), cwd=here)
            bleu = json.loads(scored.out)["bleu"]["score"]
            rows[1].append((model, best, bleu))
            rows[1000].append((model, run(*translate, "-n", 1000, "-o", "n.npz", cwd=here), bleu))
    for n, own in rows.items():
        report(f"{args.corpus} test: extraction and {n}-best decoding, whole process", own)


if __name__ == "__main__":
    main()
