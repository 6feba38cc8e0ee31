"""chrF MBR over 256 candidates against the fastchrf package, and the feature on whole lists.

Both start from Python strings and end with a choice for each sentence, in one process.
"""

import argparse
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np

from rerank import NBestLists, read_lists
from rerank.features.consensus import Consensus
from rerank.plugins.scoring import BATCH
from rerank.runtime.files import read_lines
from rerank.runtime.parallel import cores

CANDIDATES, PIECES, RUNS = 256, 5, 3
# Scores closer than this are a tie, which the order of adding breaks.
ROUNDING = 1e-9

Candidates = list[list[str]]


def from_decoder(lists: NBestLists, count: int) -> Candidates:
    """Short, much alike, and all distinct."""
    top = lists.top(CANDIDATES)
    full = np.flatnonzero(top.sizes == CANDIDATES)[:count].tolist()
    return [top.slice(sentence, sentence + 1).exact_texts() for sentence in full]


def from_pool(folder: Path, count: int) -> Candidates:
    """Longer and more varied: each candidate joins pieces of several systems' outputs."""
    rng, candidates = Random(0), []
    outputs = zip(*(read_lines(path)[::2] for path in sorted(folder.glob("hyp.*"))), strict=True)
    for lines in outputs:
        pieces = [np.array_split(line.split(), PIECES) for line in lines]
        spliced = {
            " ".join(word for part in range(PIECES) for word in rng.choice(pieces)[part]): None
            for _ in range(2 * CANDIDATES)
        }
        # Repeats would cost us nothing, and fastchrf the full price.
        if len(spliced) >= CANDIDATES:
            candidates.append(list(spliced)[:CANDIDATES])
        if len(candidates) == count:
            break
    return candidates


def ours(candidates: Candidates, method: str) -> np.ndarray:
    scores = Consensus("chrf", method).score(NBestLists.from_texts(candidates))["chrf"]
    return scores.reshape(len(candidates), -1)


def theirs(candidates: Candidates, method: str) -> np.ndarray:
    import fastchrf

    if method == "linear":
        return np.array(fastchrf.aggregate_chrf(candidates, candidates))
    return np.mean(fastchrf.pairwise_chrf(candidates, candidates), axis=2)


def timed(function: Callable[..., object], *arguments: object) -> tuple[float, float, object]:
    """The median wall and CPU seconds, and the result."""
    clocks = [(time.perf_counter(), time.process_time())]
    for _ in range(RUNS):
        result = function(*arguments)
        clocks.append((time.perf_counter(), time.process_time()))
    wall, cpu = np.median([np.subtract(end, start) for start, end in pairwise(clocks)], axis=0)
    return wall, cpu, result


def compare(title: str, candidates: Candidates) -> bool:
    """Print a line for each method. False if a choice differs by more than rounding."""
    texts = [text for own in candidates for text in own]
    distinct = np.mean([len(set(own)) for own in candidates])
    print(f"{title}: {len(candidates)} lists, {distinct:.0f} distinct strings in each,", end=" ")
    print(f"{np.mean(list(map(len, texts))):.0f} characters in a string")
    agree = True
    for method in ("pairwise", "linear"):
        ours(candidates[:1], method)  # Loads the kernels.
        wall, cpu, scores = timed(ours, candidates, method)
        peer_wall, peer_cpu, peer_scores = timed(theirs, candidates, method)
        picks = zip(candidates, scores.argmax(1), peer_scores.argmax(1), strict=True)
        same = sum(own[one] == own[other] for own, one, other in picks)
        loss = scores.max(1) - scores[np.arange(len(scores)), peer_scores.argmax(1)]
        agree &= loss.max() < ROUNDING
        print(
            f"  {method:<9}wall {wall:.3f} s against {peer_wall:.3f} ({peer_wall / wall:.1f}x), "
            f"CPU {cpu:.3f} s against {peer_cpu:.3f} ({peer_cpu / cpu:.1f}x), same choice in "
            f"{same}, largest difference in chrF {np.abs(scores - peer_scores).max():.1e}"
        )
    return agree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="holds lists/ and pools/")
    parser.add_argument("--sentences", type=int, default=10, help="lists in each comparison")
    args = parser.parse_args()
    lists = read_lists(args.data / "lists/multi30k-de-en/dev.kbest.xz")
    feature = Consensus()
    feature.score(lists.slice(0, 1))
    wall, cpu, _ = timed(lambda: [feature.score(part) for _, part in lists.batches(BATCH)])
    print(f"Defaults on {lists.offsets[-1]:,} hypotheses, {cores()} cores:", end=" ")
    print(f"wall {wall:.1f} s, CPU {cpu:.1f} s")
    try:
        import fastchrf  # noqa: F401
    except ImportError:
        sys.exit("fastchrf is not installed, so nothing was compared: pip install fastchrf")
    sets = {
        "cdec's 256-best": from_decoder(lists, args.sentences),
        "Spliced WMT22 outputs": from_pool(args.data / "pools/wmt22-de-en", args.sentences),
    }
    agreements = [compare(title, candidates) for title, candidates in sets.items()]
    if not all(agreements):
        sys.exit("the choices differ by more than rounding")


if __name__ == "__main__":
    main()
