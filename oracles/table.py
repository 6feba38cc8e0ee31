"""Oracle scores by list size: Table 1 of Och et al. 2004."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from rerank.data.groups import summed
from rerank.data.lists import NEW, NBestLists, Order
from rerank.data.references import References
from rerank.formats.common.holding import LINE_BREAK
from rerank.formats.common.list_file import Read
from rerank.formats.gathering import as_lists
from rerank.formats.given import as_references
from rerank.metrics import Metric, significance
from rerank.metrics.mean import MeanScore
from rerank.metrics.registry import metric_or_default
from rerank.metrics.titles import metric_title
from rerank.oracles.greedy import oracle_rows
from rerank.oracles.subsets import oracle_chances
from rerank.reranking.before import with_order
from rerank.reranking.examples import Examples
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.files import PathLike
from rerank.runtime.outputs import write_lines
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.sheets import Column, Sheet, Tabular, number, table


@dataclass(frozen=True, eq=False)
class OracleRow:
    """The oracle scores for one list size.

    With one reference for each sentence, `rr` and `opt_held_out` are None.
    """

    n: int
    """The number of hypotheses considered in each list: its first, or any if it is unordered."""
    opt: float
    """The best score, chosen and scored on all references (BLEUr4 opt in Och et al. 2004)."""
    worst: float
    """The worst score, chosen and scored on all references."""
    rr: float | None
    """The mean score of choosing on one reference and scoring on the others (avBLEUr3 rr)."""
    opt_held_out: float | None
    """The mean score of `opt`'s choices with each reference left out in turn (avBLEUr3 opt)."""
    choices: dict[str, Array]
    """The chosen rows under `opt`, `worst`, and `rr0`, `rr1`, ... for each reference.

    For unordered lists, they are the choices from one random draw of `n`.
    """
    ci: tuple[float, float] | None = None
    """For unordered lists, the 95% interval of `opt`, by a bootstrap over sentences."""


@checked
@dataclass(frozen=True)
class OracleTable(Tabular):
    """Oracle scores by list size, as `oracle_table` returns them."""

    rows: list[OracleRow]
    """One row for each list size, smallest first."""
    human: float | None
    """The mean score of each reference against the others; None if there is only one."""
    signature: str
    """The metric's settings, which a reader needs to reproduce the scores."""
    unexpanded: float | None = None
    """For expanded lists, `opt` among all their original candidates."""
    metric: str = ""
    """The metric's name."""
    order: Order = "ranked"
    """`ranked` if a row is for each list's first `n`, and `none` if it is for any `n` of them."""
    is_pass_at_k: bool = False
    """Whether the lists are unordered and all labels are 0 or 1, so that `opt` is pass@k."""
    notes: Sequence[str] = ()
    """What limits the figures, such as lists that are shorter than `n`."""

    def sheet(self) -> Sheet:
        n, opt, worst = ("k", "pass@k", "pass^k") if self.is_pass_at_k else ("n", "opt", "worst")
        columns = [Column.number("n", n, ","), Column.number("opt", opt)]
        if all(row.ci for row in self.rows):
            columns.append(Column("95% interval", "[{0[low]:.2f}, {0[high]:.2f}]".format))
        headings = {"worst": worst}
        if self.human is not None:
            headings |= {"opt_held_out": "opt-1", "rr": "rr"}
        columns += [Column.number(key, heading) for key, heading in headings.items()]
        records = [
            {key: getattr(row, key) for key in ("n", "opt", *headings)}
            | ({"low": row.ci[0], "high": row.ci[1]} if row.ci else {})
            for row in self.rows
        ]
        notes = [] if self.human is None else [f"human: {self.human:.2f}"]
        return Sheet(columns, records, [self._legend(), *notes, *self._ending()])

    def _legend(self) -> str:
        if self.is_pass_at_k:
            return "pass@k, pass^k: the chance that any, and that all, of k random ones are right."
        score = metric_title(self.metric) or "score"
        start = f"opt, worst: the best and the worst {score}"
        if self.order == "none":
            return f"{start} of n random candidates, averaged over all draws."
        return f"{start} that each list's first n can give."

    def _ending(self) -> list[str]:
        if self.unexpanded is None:
            return [*self.notes, self.signature]
        without = f"Without the new candidates, opt is {self.unexpanded:.2f}."
        return [*self.notes, without, self.signature]

    def write_sentences(self, lists: NBestLists, folder: PathLike) -> None:
        """Write every choice as a file `KIND.N.txt`, with one line for each sentence.

        If any candidate has a line break, the files are JSON lines, named `KIND.N.jsonl`.

        Args:
            lists: The lists that the table was made from.
            folder: The folder to write into.
        """
        from rerank.formats.writer import write_lists

        has_breaks = lists.hypotheses.written and any(map(LINE_BREAK.search, lists.exact_texts()))
        for row in self.rows:
            for kind, rows in row.choices.items():
                if has_breaks:
                    write_lists(lists.take(rows), Path(folder, f"{kind}.{row.n}.jsonl"), "jsonl")
                else:
                    write_lines(Path(folder, f"{kind}.{row.n}.txt"), lists.texts(rows))


class _Choice(NamedTuple):
    """What an oracle takes from the lists at one size."""

    once: Array
    """A row of each list."""
    rows: Array
    """All the rows that it may take. Unless it is offered a random subset, they are `once`."""
    chances: Array


@checked
@takes_jobs
def oracle_table(
    lists: NBestLists,
    references: References | Sequence[Any] | PathLike,
    metric: Metric | str | None = None,
    sizes: Iterable[int] | None = None,
    *,
    jobs: int | None = None,
    seed: int = 0,
) -> OracleTable:
    """Find the best and worst scores that choices from the lists can reach, for each list size.

    In unordered lists, a score is the mean over all subsets of that size, which for labels of 0 and
    1 is the unbiased pass@k. It is exact for a mean over sentences and for an error rate, and an
    estimate for the likes of BLEU. A list that is too short counts with all that it has. Lists
    that have no `order` are taken in the order given, except that for pass@k it is decided as in
    `Reranker.fit`.

    Where references are held out, a sentence with none to choose on keeps its first hypothesis, and
    one with none to be scored on is left out.

    Args:
        lists: The lists to choose from, or anything that `read_lists` takes.
        references: The references of their sentences, in any form that `Reranker.fit` takes.
        metric: The metric or its name; by default, BLEU.
        sizes: The list sizes; by default 1, 4, 16 and so on, and the length of the longest list.
            For pass@k they are 1, 2, 5, 10 and so on.
        jobs: The number of threads; by default, one for each core.
        seed: The seed for the intervals.

    Example:
        >>> from rerank import NBestLists, References
        >>> from rerank.oracles import oracle_table
        >>> lists = NBestLists.from_texts([["a cat sat down", "the cat sat down"]])
        >>> table = oracle_table(lists, References([["the cat sat down"]]))
        >>> [(row.n, round(row.opt, 1)) for row in table.rows]
        [(1, 59.5), (2, 100.0)]
    """
    lists = as_lists(lists)
    if not isinstance(references, References):
        references = as_references(references, Read(lists))
    metric = metric_or_default(metric, references)
    ns = None if sizes is None else sorted(set(sizes))
    if ns is not None and (not ns or ns[0] < 1):
        raise RerankError("list sizes must be 1 or more")
    if ns and lists.order == "ranked" and NEW not in lists.all_names:
        # Nothing further down needs a score.
        used = np.flatnonzero(lists.ranks() < ns[-1])
        examples = Examples.of(lists.take(used), references.of_rows(used), metric)
    else:
        examples = Examples.of(lists, references, metric)
        examples = with_order(examples) if _is_passed_or_failed(examples) else examples
        used = examples.lots
    table = _table(examples.by_lot, ns, seed)
    rows = [
        replace(row, choices={kind: used[chosen] for kind, chosen in row.choices.items()})
        for row in table.rows
    ]
    return replace(table, rows=rows, unexpanded=_unexpanded(examples))


def _table(examples: Examples, ns: list[int] | None, seed: int) -> OracleTable:
    lists, references, metric = examples.lists, examples.references, examples.metric
    is_pass_at_k = not lists.is_ranked and _is_passed_or_failed(examples)
    ns = ns or _default_sizes(int(lists.sizes.max()), is_pass_at_k)
    has = np.array([[bool(line.strip()) for line in stream] for stream in references.streams])
    others_have = has.sum(axis=0) > has
    # Labels are the same whichever reference is held out.
    held_out = np.flatnonzero((has & others_have).any(axis=1) & (not metric.labels)).tolist()

    with progress.task("Finding oracles", len(ns) * (2 + len(held_out))) as advance:
        choices = {
            kind: list(_by_size(metric, examples.statistics, lists, ns, kind == "worst", advance))
            for kind in ("opt", "worst")
        }
        for index in held_out:
            statistics = metric.statistics(lists, references.only(index))
            # Against no reference the shortest would win. Rows of zeros tie instead.
            statistics = statistics * np.repeat(has[index], lists.sizes)[:, None]
            choices[f"rr{index}"] = list(_by_size(metric, statistics, lists, ns, False, advance))

    def expected(choice: _Choice, statistics: Array) -> Array:
        """For each list, from the statistics of the choice's rows."""
        sentences = np.searchsorted(lists.offsets, choice.rows, "right")
        return summed(statistics * choice.chances[:, None], sentences)

    def on_others(index: int) -> list[list[float]]:
        """The scores of `opt` and of `rr` at each size. Rows that they share are scored once."""
        kinds, counts = [choices["opt"], choices[f"rr{index}"]], np.flatnonzero(others_have[index])
        rows = np.unique(np.concatenate([choice.rows for kind in kinds for choice in kind]))
        statistics = metric.statistics(lists.take(rows), references.without(index))
        return [
            [
                metric.score_rows(expected(c, statistics[rows.searchsorted(c.rows)]), counts)
                for c in kind
            ]
            for kind in kinds
        ]

    def human(index: int) -> float:
        texts, others = references.streams[index], references.without(index)
        statistics = metric.text_statistics(texts, others, lists.source)
        return metric.score_rows(statistics, np.flatnonzero(has[index] & others_have[index]))

    by_reference, rated = list(map(on_others, held_out)), examples.rated

    def row(place: int) -> OracleRow:
        best, worst = (
            expected(choice, examples.statistics[choice.rows])
            for choice in (choices["opt"][place], choices["worst"][place])
        )
        interval = None
        if not lists.is_ranked and len(rated):
            groups = examples.groups[rated]
            interval = significance.interval(metric, best[None, rated], seed=seed, groups=groups)
        return OracleRow(
            ns[place],
            metric.score_rows(best, rated),
            metric.score_rows(worst, rated),
            _mean([rr[place] for _, rr in by_reference]),
            _mean([opt[place] for opt, _ in by_reference]),
            {kind: found[place].once for kind, found in choices.items()},
            interval,
        )

    return OracleTable(
        list(map(row, range(len(ns)))),
        _mean(list(map(human, held_out))),
        metric.signature(references),
        metric=metric.name,
        order="ranked" if lists.is_ranked else "none",
        is_pass_at_k=is_pass_at_k,
        notes=() if lists.is_ranked else tuple(_notes(metric, lists.sizes[rated], ns)),
    )


def _is_passed_or_failed(examples: Examples) -> bool:
    return examples.are_judged and examples.metric.sign > 0


def _mean(scores: list[float]) -> float | None:
    return fmean(scores) if scores else None


def _default_sizes(longest: int, is_pass_at_k: bool) -> list[int]:
    usual = [digit * 10**power for power in range(10) for digit in (1, 2, 5)]
    steps = usual if is_pass_at_k else [4**power for power in range(16)]
    return [*(n for n in steps if n < longest), longest]


def _by_size(
    metric: Metric,
    statistics: Array,
    lists: NBestLists,
    sizes: list[int],
    worst: bool,
    advance: progress.Advance,
) -> Iterator[_Choice]:
    # Each size starts from the last one's choice, so a longer list never scores worse.
    rows = None
    for n in sizes:
        rows = oracle_rows(metric, statistics, lists.offsets, n, worst=worst, start=rows)
        if lists.is_ranked or n >= lists.sizes.max():
            yield _Choice(rows, rows, np.ones(len(rows)))
        else:
            chances = oracle_chances(metric, statistics, lists.offsets, n, worst)
            yield _Choice(rows, np.flatnonzero(chances), chances[chances != 0])
        advance(1)


def _notes(metric: Metric, sizes: Array, ns: list[int]) -> Iterator[str]:
    if not isinstance(metric, MeanScore) and metric.sign > 0:
        title = metric_title(metric.name)
        yield f"{title} is no mean over sentences, so the averages are estimates."
    if n := next((n for n in ns if (sizes < n).any()), None):
        short = f"{(sizes < n).sum():,} of {counted(len(sizes), 'list')}"
        yield f"In {short} there are fewer than {n:,}. A list that is too short counts whole."


def _unexpanded(examples: Examples) -> float | None:
    if NEW not in examples.lists.all_names:
        return None
    rows = examples.lists.original_rows()
    statistics, offsets = examples.statistics[rows], rows.searchsorted(examples.lists.offsets)
    return examples.metric.score_rows(statistics, oracle_rows(examples.metric, statistics, offsets))


def oracle_text(oracles: OracleTable) -> str:
    header, *rows = oracles.sheet().cells()
    groups, legend = [rows], [oracles._legend()]
    if oracles.human is not None:
        groups.append([["human", *[""] * (len(header) - 3), *[number(oracles.human)] * 2]])
        legend += [
            "opt-1: the choice of opt, scored with each reference left out in turn.",
            "rr: chosen on one reference and scored on the others, in turn.",
            "human: each reference, scored on the others.",
        ]
    return "\n".join([table(header, groups), "", *legend, *oracles._ending()])
