"""Library calls on the strings of a dev list, beside sacreBLEU and the kenlm module, on one core.

Each side runs in a process of its own. The clock starts once it has its strings, its model and a
first small call behind it, so splitting the strings into words is timed.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from harness import RERANK, Measured, Race, median, one_core, references, run

PEERS: list[str] = []
SAMPLES = 1000
Lists = list[list[str]]
Timed = Callable[[Lists, Lists], float]
"""From each sentence's hypotheses and the streams of references, to a figure to compare."""


def sacrebleu_statistics() -> Timed:
    from sacrebleu.metrics import BLEU

    def work(lists: Lists, streams: Lists) -> float:
        # Its public calls would count a reference's n-grams again for every hypothesis.
        bleu = BLEU(references=streams, force=True)
        rows = [
            bleu._compute_segment_statistics(bleu._preprocess_segment(text), reference)
            for texts, reference in zip(lists, bleu._ref_cache, strict=True)
            for text in texts
        ]
        return bleu._aggregate_and_compute(rows).score

    return work


def our_statistics() -> Timed:
    from rerank import Bleu, NBestLists, References

    def work(lists: Lists, streams: Lists) -> float:
        statistics = Bleu().statistics(NBestLists.from_texts(lists), References(streams))
        return float(Bleu().score(statistics.sum(axis=0, dtype=float)))

    return work


def sacrebleu_bootstrap() -> Timed:
    from sacrebleu.metrics import BLEU

    def work(lists: Lists, streams: Lists) -> float:
        firsts = [texts[0] for texts in lists]
        return BLEU(force=True).corpus_score(firsts, streams, n_bootstrap=SAMPLES)._ci

    return work


def our_bootstrap() -> Timed:
    from rerank import Bleu, References
    from rerank.metrics.significance import interval

    def work(lists: Lists, streams: Lists) -> float:
        statistics = Bleu().text_statistics([texts[0] for texts in lists], References(streams))
        low, high = interval(Bleu(), statistics[None], SAMPLES)
        return (high - low) / 2

    return work


def kenlm_scores() -> Timed:
    import kenlm

    score = kenlm.Model("lm.arpa").score
    return lambda lists, _: sum(sum(map(score, texts)) for texts in lists) / sum(map(len, lists))


def our_scores() -> Timed:
    from itertools import chain

    from rerank import Sentences
    from rerank.models.ngram import read_arpa

    model = read_arpa("lm.arpa")
    return lambda lists, _: float(model.score(Sentences.from_lines(chain(*lists))).mean())


RACES = [
    ("BLEU statistics", "sacreBLEU", (sacrebleu_statistics, our_statistics), 1, 30, "BLEU"),
    ("Bootstrap the 1-best", "sacreBLEU", (sacrebleu_bootstrap, our_bootstrap), 3, 30, "±"),
    ("5-gram scores", "kenlm", (kenlm_scores, our_scores), 5, 1, "mean log p"),
]


def races(args: argparse.Namespace, here: Path) -> Iterator[Race]:
    run(RERANK, "lm", args.text / "train.en", "--order", 5, "-o", "lm.arpa", cwd=here)
    run(RERANK, "convert", args.lists / "dev.kbest.xz", "--to", "cdec", "-o", "dev.nbest", cwd=here)

    child = ["env", f"PYTHONPATH={Path(__file__).parents[1]}", sys.executable, "-m", __name__]

    def timed(side: Callable[[], Timed]) -> tuple[Measured, float]:
        with one_core():
            done = run(*child, side.__name__, *references(args, "dev"), cwd=here)
        seconds, value = json.loads(done.out)
        return replace(done, seconds=seconds), value

    for work, peer, sides, repeats, target, measure in RACES:
        runs = [[timed(side) for side in sides] for _ in range(repeats)]
        theirs, ours = (median([done for done, _ in side]) for side in zip(*runs, strict=True))
        yield Race(work, peer, theirs, ours, target, (measure, runs[0][0][1], runs[0][1][1]))


def _time_one_side(name: str, *paths: str) -> None:
    lists: dict[str, list[str]] = {}
    with Path("dev.nbest").open(encoding="utf-8") as lines:
        for sentence, text, *_ in (line.split(" ||| ") for line in lines):
            lists.setdefault(sentence, []).append(text)
    streams = [Path(path).read_text("utf-8").split("\n")[:-1] for path in paths]
    work = globals()[name]()
    work([["a b c d"] * 100_000], [["a b c d"]])
    started = time.perf_counter()
    value = work(list(lists.values()), streams)
    print(json.dumps([time.perf_counter() - started, float(value)]))


if __name__ == "__main__":
    _time_one_side(*sys.argv[1:])
