"""Rule extraction and distinct 1000-best decoding of a test set beside cdec, on one core.

Each system has its own alignment, 3-gram model and tuned weights, made before the clock starts, as
is cdec's suffix array.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from harness import RERANK, Measured, Race, one_core, run, scoring_options, write_experiment
from races.aligning import fast_align

PEERS = ["fast_align", "atools", "lmplz", "sacompile", "extract", "cdec"]
RULES = ["--max_rule_span", 10, "--max_rule_symbols", 5]
CDEC_INI = """\
formalism=scfg
add_pass_through_rules=true
scfg_max_span_limit=10
intersection_strategy=cube_pruning
cubepruning_pop_limit=200
feature_function=WordPenalty
feature_function=KLanguageModel lm.arpa
"""


def train_cdec(args: argparse.Namespace, here: Path) -> None:
    source, target = args.text / f"train.{args.language}", args.text / "train.en"
    fast_align(args, here)
    run(args.peers / "lmplz", "-o", 3, "-S", "1G", cwd=here, stdin=target, stdout=here / "lm.arpa")
    index = ["-f", source, "-e", target, "-a", "links", "-o", here / "index", "-c", "extract.ini"]
    run(args.peers / "sacompile", *index, *RULES, cwd=here)
    (here / "cdec.ini").write_text(CDEC_INI)


def decode_with_cdec(args: argparse.Namespace, here: Path, text: Path) -> Measured:
    extract = [args.peers / "extract", "-c", "extract.ini", "-t", 1, "-g", "grammars", *RULES]
    decode = [args.peers / "cdec", "-c", "cdec.ini", "-w", args.lists / "weights", "-k", 1000, "-r"]
    return run(*extract, cwd=here, stdin=text, stdout=here / "input").then(
        run(*decode, cwd=here, stdin=here / "input", stdout=here / "cdec.nbest")
    )


def races(args: argparse.Namespace, here: Path) -> Iterator[Race]:
    text = args.text / f"test.{args.language}"
    train_cdec(args, here)
    experiment = write_experiment(args, here, given_lists=False)
    trained = json.loads(run(RERANK, "decode", experiment, "-n", 2, "--json", cwd=here).out)
    options = ["--system", trained["system"], "-n", 1000, "--format", "cdec", "-o", "our.nbest"]
    with one_core():
        cdec = decode_with_cdec(args, here, text)
        ours = run(RERANK, "translate", text, *options, cwd=here)

    def bleu(name: str) -> float:
        options = ["--sizes", 1, "--allow-missing", *scoring_options(args, "test")]
        return json.loads(run(RERANK, "oracle", name, *options, cwd=here).out)["rows"][0]["opt"]

    quality = ("test BLEU", bleu("cdec.nbest"), bleu("our.nbest"))
    yield Race("Extract and decode, 1 core", "cdec", cdec, ours, 15, quality)
