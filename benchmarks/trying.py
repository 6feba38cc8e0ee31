"""What `rerank try` computes, and how long it takes: cold, unchanged, and after an edit."""

import json
import tempfile
from pathlib import Path

from harness import RERANK, arguments, run, write_experiment

PLUGIN = """\
from rerank import feature

@feature
def mine(hyp):
    return {}
"""
EDITS = {
    "first run": "len(hyp.tokens) / max(len(hyp.source.tokens), 1)",
    "unchanged": "len(hyp.tokens) / max(len(hyp.source.tokens), 1)",
    "plugin edited": "len(set(hyp.tokens))",
}


def main() -> None:
    args = arguments(__doc__)
    print(f"{args.corpus}, given lists\n{'':<14}{'seconds':>9}{'MB':>7}{'speed':>8}  computed")
    with tempfile.TemporaryDirectory() as scratch:
        here, runs = Path(scratch), []
        experiment = write_experiment(args, here, given_lists=True)
        for name, expression in EDITS.items():
            (here / "mine.py").write_text(PLUGIN.format(expression))
            runs.append(last := run(RERANK, "try", "mine.py", "-e", experiment, "--json", cwd=here))
            steps = ", ".join(json.loads(last.out)["computed"]) or "nothing"
            ratio = runs[0].seconds / last.seconds
            print(f"{name:<14}{last.seconds:9.1f}{last.megabytes:7.0f}{ratio:7.1f}x  {steps}")


if __name__ == "__main__":
    main()
