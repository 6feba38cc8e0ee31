"""Lists of any size, made by damaging real sentences, and the rows that are measured on them."""

import json
import os
import resource
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from harness import Measured, training_file
from rerank import NBestLists, References
from rerank.runtime.files import read_lines

TRAINING_PAIRS = 2000


class Shape(NamedTuple):
    sentences: int = 200
    candidates: int = 20
    words: int = 1
    """In sentences of the corpus, which has about 13 words in each."""
    columns: int = 4
    groups: int = 20


USUAL = Shape()
AXES = {axis: USUAL._replace(**{axis: 10 * size}) for axis, size in USUAL._asdict().items()}
SHAPES = {"small": Shape(20, 5, groups=10), "usual": USUAL, **AXES, "large": Shape(2000, 100)}


@dataclass
class Row:
    work: str
    ours: dict[str, Measured]
    """By the name of the shape. Work on an input of its own has only `usual`."""
    peer: str = ""
    theirs: dict[str, Measured] = field(default_factory=dict)

    @property
    def growth(self) -> tuple[float, str]:
        """The most that ten times the size costs, and along which axis."""
        usual = self.ours["usual"].processor_seconds
        times = [(self.ours[a].processor_seconds / usual, a) for a in AXES if a in self.ours]
        return max(times, default=(0.0, ""))

    @property
    def ratio(self) -> float:
        """Our time over the peer's, on the input where that is highest."""
        pairs = ((self.ours[shape], theirs) for shape, theirs in self.theirs.items())
        return max((a.processor_seconds / b.processor_seconds for a, b in pairs), default=0.0)

    @property
    def gap(self) -> float:
        """Above 1, it is slower than its peer, or grows faster than its input."""
        return max(self.ratio, self.growth[0] / 10)


@cache
def pairs(data: Path) -> list[tuple[str, str]]:
    sides = (training_file(data / "corpora/multi30k-de-en", side) for side in ("de", "en"))
    return list(zip(*map(read_lines, sides), strict=True))


@cache
def made(data: Path, shape: Shape, seed: int) -> tuple[NBestLists, References]:
    """Unordered samples. Each column knows a little of how damaged a candidate is."""
    rng, text = Random(seed), pairs(data)[TRAINING_PAIRS:]
    drawn = [rng.sample(text, shape.words) for _ in range(shape.sentences)]
    sources, references = ([" ".join(p[side] for p in own) for own in drawn] for side in (0, 1))
    vocabulary, candidates, damage = " ".join(references).split(), [], []
    for words in map(str.split, references):
        edits = [
            (rng.randrange(len(words)), rng.choices(vocabulary, k=rng.randrange(3)))
            for _ in range(len(words))
        ]
        candidates.append([])
        for _ in range(shape.candidates):
            own = dict(edit for edit in edits if rng.random() < 0.25)
            kept = (word for place, old in enumerate(words) for word in own.get(place, [old]))
            candidates[-1].append(" ".join(kept))
            damage.append(len(own) / len(words))
    noise = np.random.default_rng(seed).normal(size=(shape.columns, len(damage)))
    columns = {f"c{n}": (row - 3 * np.array(damage)).round(3) for n, row in enumerate(noise)}
    groups = [f"d{n * shape.groups // shape.sentences}" for n in range(shape.sentences)]
    lists = NBestLists.from_texts(candidates, columns, sources)
    return replace(lists, groups=groups, order="none"), References([references])


def in_child(
    work: Callable[[], object], seconds: float = 0.05, first: Callable[[], object] = int
) -> Measured:
    """One call's processor time, as a mean over `seconds`, and the memory that it adds.

    `first` counts toward the memory, but not the time.
    """
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            first()
            started, calls = time.process_time(), 0
            while not calls or time.process_time() - started < seconds:
                work()
                calls += 1
            each = (time.process_time() - started) / calls
            peak = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
            os.write(writer, json.dumps([each, peak]).encode())
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as answer:
        each, peak = json.loads(answer.read() or sys.exit("a measurement failed"))
    os.waitpid(child, 0)
    return Measured(each, peak, processor_seconds=each)
