"""BLEU, chrF, chrF++ and TER beside sacreBLEU, on real outputs.

Every WMT22 system is scored against both references, and Fisher's first reference against the
others. Everything runs on one core, and is timed by the processor time that it takes.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sacrebleu.metrics import BLEU, CHRF, TER

from rerank import NBestLists, References, get_metric
from rerank.metrics import Metric
from rerank.runtime.files import read_lines
from rerank.runtime.outputs import write_lines

PEERS = {"bleu": BLEU(), "chrf": CHRF(), "chrf++": CHRF(word_order=2), "ter": TER()}


def systems(data: Path) -> Iterator[tuple[str, list[list[str]]]]:
    """Each system's path in `data`, with its lines and then those of its references."""
    files = [
        [file, *sorted(file.parent.glob("ref.*"))] for file in sorted(data.glob("pools/*/hyp.*"))
    ]
    files.append(sorted(data.glob("corpora/fisher-es-en/as-published/*.en.*")))
    return ((own[0].relative_to(data).as_posix(), list(map(read_lines, own))) for own in files)


def compiled(name: str) -> Metric:
    metric = get_metric(name)
    metric.score(metric.statistics(NBestLists.from_texts([["a", "a"]]), References([["a b"]])))
    return metric


def timed(function: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def beside_sacrebleu(data: Path) -> list[str]:
    """Prints the comparison, and returns the lines of a table of sacreBLEU's scores."""
    every = dict(systems(data))
    table = {system: [system] for system in every}
    print(f"{len(every)} systems\n{'':<8}{'sacreBLEU':>10}{'rerank':>9}{'speed':>8}  differs by")
    for name, peer in PEERS.items():
        metric, theirs, ours, largest = compiled(name), 0.0, 0.0, 0.0
        for system, (texts, *streams) in every.items():
            # sacreBLEU takes only None for an absent reference.
            present = [[line if line.strip() else None for line in own] for own in streams]
            found, our_time = timed(metric.score_texts, texts, References(streams))
            expected, their_time = timed(peer.corpus_score, texts, present)
            theirs, ours = theirs + their_time, ours + our_time
            largest = max(largest, abs(found - expected.score))
            table[system].append(f"{expected.score:.6f}")
        print(
            f"{name:<8}{theirs:9.1f}s{ours:8.1f}s{theirs / ours:7.1f}x  {largest:.1e}", flush=True
        )
    return ["\t".join(row) for row in [["system", *PEERS], *table.values()]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds pools/ and corpora/")
    parser.add_argument("--scores", type=Path, help="where to write sacreBLEU's scores")
    args = parser.parse_args()
    table = beside_sacrebleu(args.data)
    if args.scores:
        write_lines(args.scores, table)


if __name__ == "__main__":
    main()
