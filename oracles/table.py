"""Oracle scores by list size: Table 1 of Och et al. 2004."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np

from rerank import progress
from rerank.arrays import Array
from rerank.errors import RerankError
from rerank.files import PathLike, write_lines
from rerank.lists import NBestLists
from rerank.metrics import Bleu, Metric
from rerank.oracles.greedy import oracle_rows
from rerank.references import References
from rerank.sheets import Column, Sheet, Tabular


@dataclass(frozen=True, eq=False)
class OracleRow:
    """With one reference for each sentence, `rr` and `opt_held_out` are None."""

    n: int
    opt: float
    """Chosen and scored on all references (the paper's BLEUr4 opt)."""
    worst: float
    rr: float | None
    """Chosen on one reference and scored on the others, averaged (avBLEUr3 rr)."""
    opt_held_out: float | None
    """The choice of `opt`, scored with each reference left out, averaged (avBLEUr3 opt)."""
    choices: dict[str, Array]
    """The chosen rows under `opt`, `worst`, and `rr0`, `rr1`, ... for each reference."""


@dataclass(frozen=True)
class OracleTable(Tabular):
    rows: list[OracleRow]
    human: float | None
    """Each reference scored against the others, averaged."""
    signature: str

    def sheet(self) -> Sheet:
        headings = {"opt": "opt", "worst": "worst"}
        if self.human is not None:
            headings |= {"opt_held_out": "opt-1", "rr": "rr"}
        records = [{key: getattr(row, key) for key in ("n", *headings)} for row in self.rows]
        columns = [Column.number(key, heading) for key, heading in headings.items()]
        notes = [] if self.human is None else [f"human: {self.human:.2f}"]
        return Sheet([Column.number("n", pattern=","), *columns], records, [*notes, self.signature])

    def write_sentences(self, lists: NBestLists, folder: PathLike) -> None:
        """Write every choice as `KIND.N.txt`, one line for each sentence."""
        for row in self.rows:
            for kind, rows in row.choices.items():
                write_lines(Path(folder, f"{kind}.{row.n}.txt"), lists.texts(rows))


def oracle_table(
    lists: NBestLists,
    references: References,
    metric: Metric | None = None,
    sizes: Iterable[int] | None = None,
    *,
    jobs: int | None = None,
) -> OracleTable:
    """Bounds for each list size; by default 1, 4, 16, ... and the longest list.

    Where references are held out, a sentence with none to choose on keeps its first hypothesis,
    and one with none to be scored on is left out.
    """
    metric = metric or Bleu()
    metric.warn_of_mismatches(lists.sample_texts(), references)
    longest = int(lists.sizes.max())
    default = [*(4**power for power in range(16) if 4**power < longest), longest]
    ns = sorted(set(default if sizes is None else sizes))
    if not ns or ns[0] < 1:
        raise RerankError("list sizes must be 1 or more")
    lists_used = lists.top(ns[-1]) if 2 * ns[-1] <= longest else lists
    shift = lists.offsets[:-1] - lists_used.offsets[:-1]
    has = np.array([[bool(line.strip()) for line in own] for own in references.streams])
    others_have = has.sum(axis=0) > has
    held_out = np.flatnonzero((has & others_have).any(axis=1)).tolist()
    everywhere = np.ones(len(lists), bool)

    choices: dict[str, list[Array]] = {}
    with progress.task("Finding oracles", len(ns) * (2 + len(held_out))) as advance:
        for kinds, chosen_on, counts in [
            (["opt", "worst"], references, everywhere),
            *(([f"rr{index}"], references.only(index), has[index]) for index in held_out),
        ]:
            statistics = metric.statistics(lists_used, chosen_on, jobs)
            if not counts.all():
                # Against no reference the shortest would win. Rows of zeros tie instead.
                statistics = statistics * np.repeat(counts, lists_used.sizes)[:, None]
            for kind in kinds:
                is_worst = kind == "worst"
                found = _by_size(metric, statistics, lists_used.offsets, ns, is_worst, advance)
                choices[kind] = [rows + shift for rows in found]

    def score(rows: Array, scored_on: References, counts: Array = everywhere) -> float:
        statistics = metric.statistics(lists.take(rows, np.ones_like(rows)), scored_on, 1)
        return metric.score_rows(statistics, np.flatnonzero(counts))

    def human(index: int, others: References) -> float:
        statistics = metric.text_statistics(references.streams[index], others)
        return metric.score_rows(statistics, np.flatnonzero(has[index] & others_have[index]))

    def average(scores: Callable[[int, References], float]) -> float | None:
        return fmean(scores(i, references.without(i)) for i in held_out) if held_out else None

    def row(n: int, chosen: dict[str, Array]) -> OracleRow:
        return OracleRow(
            n,
            score(chosen["opt"], references),
            score(chosen["worst"], references),
            average(lambda index, others: score(chosen[f"rr{index}"], others, others_have[index])),
            average(lambda index, others: score(chosen["opt"], others, others_have[index])),
            chosen,
        )

    return OracleTable(
        [row(n, {kind: found[i] for kind, found in choices.items()}) for i, n in enumerate(ns)],
        average(human),
        metric.signature(references),
    )


def _by_size(
    metric: Metric,
    statistics: Array,
    offsets: Array,
    sizes: list[int],
    worst: bool,
    advance: progress.Advance,
) -> Iterator[Array]:
    # Each size starts from the last one's choice, so a longer list never scores worse.
    rows = None
    for n in sizes:
        rows = oracle_rows(metric, statistics, offsets, n, worst=worst, start=rows)
        advance(1)
        yield rows
