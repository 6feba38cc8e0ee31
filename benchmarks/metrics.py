"""BLEU, chrF, chrF++ and TER beside sacreBLEU: the same scores, and how much sooner.

Every WMT22 system is scored against both references, and Fisher's first reference against the
others. Both sides run on one core, and are timed by the processor time that they take.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

from sacrebleu.metrics import BLEU, CHRF, TER

from rerank import References, get_metric
from rerank.files import read_parallel

PEERS = {"bleu": BLEU(), "chrf": CHRF(), "chrf++": CHRF(word_order=2), "ter": TER()}


def systems(data: Path) -> Iterator[list[list[str]]]:
    for folder in sorted(data.glob("pools/*")):
        for file in sorted(folder.glob("hyp.*")):
            yield read_parallel([file, *sorted(folder.glob("ref.*"))])
    yield read_parallel(sorted(data.glob("corpora/fisher-es-en/as-published/*.en.*")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds pools/ and corpora/")
    every = list(systems(parser.parse_args().data))
    print(f"{len(every)} systems\n{'':<8}{'sacreBLEU':>10}{'rerank':>9}{'speed':>8}  differs by")
    for name, peer in PEERS.items():
        metric, theirs, ours, largest = get_metric(name), 0.0, 0.0, 0.0
        metric.score_texts(["compile"], References([["it"]]))
        for texts, *streams in every:
            # sacreBLEU takes only None for an absent reference.
            present = [[line if line.strip() else None for line in own] for own in streams]
            started = time.process_time()
            expected = peer.corpus_score(texts, present).score
            between = time.process_time()
            found = metric.score_texts(texts, References(streams))
            theirs, ours = theirs + between - started, ours + time.process_time() - between
            largest = max(largest, abs(found - expected))
        print(
            f"{name:<8}{theirs:9.1f}s{ours:8.1f}s{theirs / ours:7.1f}x  {largest:.1e}", flush=True
        )


if __name__ == "__main__":
    main()
