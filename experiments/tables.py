"""The tables of a bake-off and of oracles."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

from rerank.errors import counted
from rerank.experiments.results import Outcome, Pair, Results, Row
from rerank.sheets import Cells as Cells
from rerank.sheets import Column, Record, Sheet, printable
from rerank.sheets import number as number
from rerank.sheets import table as table

if TYPE_CHECKING:
    from rerank.oracles import OracleTable

# With more, only the notes below the table name them.
_MOST_SKIPPED_ROWS = 3


class _Held(Protocol):
    @property
    def cross_validated(self) -> bool: ...


def p_value(p: float) -> str:
    return "<.001" if p < 0.001 else f"{p:.3f}"


def share(part: float) -> str:
    """Rounded down, so that it is never 100% with something missing."""
    return f"{math.floor(part * 10_000) / 100:.2f}%"


def interval(low: float, high: float) -> str:
    return f"[{low:+z.2f}, {high:+z.2f}]"


def record_of(name: str, item: Outcome | Pair, with_test: bool = True) -> dict[str, Any]:
    """A flat row for a `Sheet`. Without `with_test`, it has no paired test."""
    record: dict[str, Any] = {"feature": name, "dev": item.dev}
    if isinstance(item, Pair):
        return record | {"test": item.test}
    record |= {"cv": item.cv, "test": item.test, "spread": item.spread}
    record |= {f"test {metric}": score for metric, score in item.columns.items()}
    if with_test and item.ci is not None:
        record |= {"delta": item.delta, "ci_low": item.ci[0], "ci_high": item.ci[1], "p": item.p}
        record |= {"p_uncorrected": getattr(item, "p_uncorrected", item.p)}
        record |= {"significant": item.significant, "gap_share": item.gap_share}
    return record


def score_columns(records: Sequence[Record], of: _Held, with_spread: bool = True) -> list[Column]:
    with_cv = not of.cross_validated and any(row.get("cv") is not None for row in records)
    dev, test = ("tuned", "held out") if of.cross_validated else ("dev", "test")
    further = dict.fromkeys(key for row in records for key in row if key.startswith("test "))
    return [
        Column.number("dev", dev),
        *[Column.number("cv")] * with_cv,
        Column.number("test", test),
        *[Column.number("spread", "sd")] * with_spread,
        *(Column.number(key, key.removeprefix("test ")) for key in further),
    ]


def delta_columns() -> list[Column]:
    def span(row: Record) -> str:
        return interval(row["ci_low"], row["ci_high"]) if "ci_low" in row else ""

    def p(row: Record) -> str:
        return p_value(row["p"]) + ("*" if row["significant"] else " ") if "p" in row else ""

    return [Column.number("delta", pattern="+z.2f"), Column("95% interval", span), Column("p ", p)]


def results_sheet(results: Results) -> Sheet:
    def of_row(row: Row) -> dict[str, Any]:
        facts = {"seconds": row.seconds, "status": row.status, "reason": row.reason, "run": row.run}
        return record_of(row.feature, row) | facts

    def seconds(row: Record) -> str:
        return "" if row.get("seconds") is None else f"{row['seconds']:.1f}s"

    combination = [record_of("combination", results.combination)] if results.combination else []
    records = [
        dict.fromkeys(record_of("", results.baseline, False))
        | record_of("1-best", results.first_best),
        record_of("baseline", results.baseline, with_test=False),
        *map(of_row, _ordered(results)),
        *combination,
        record_of("oracle", results.oracle),
    ]
    dev, *scores = score_columns(records, results)
    columns = [
        Column.text("feature", results.metric.upper()),
        Column(dev.heading, lambda row: dev.show(row) or row["status"]),
        *scores,
        *delta_columns(),
        Column.number("gap_share", "gap", "z.0%"),
        Column("time", seconds),
    ]
    return Sheet(columns, records, _notes(results))


def results_text(results: Results) -> str:
    sheet, rows = results_sheet(results), _ordered(results)
    header, *cells = sheet.cells()
    is_terse = sum(row.status == "skipped" for row in rows) > _MOST_SKIPPED_ROWS
    pairs = zip(rows, cells[2:], strict=False)
    shown = [own for row, own in pairs if not (is_terse and row.status == "skipped")]
    notes = list(map(printable, sheet.notes))
    if results.combination and results.combination.saved:
        notes.insert(-3, f"saved in {results.combination.saved}")
    if results.report:
        notes.insert(-3, f"report: {results.report}")
    return "\n".join([table(header, [cells[:2], shown, cells[2 + len(rows) :]]), "", *notes])


def _ordered(results: Results) -> list[Row]:
    """By dev, since ordering by test would invite choosing by it."""
    sign = -1 if results.lower_is_better else 1
    return sorted(results.rows, key=lambda row: (row.dev is None, -sign * (row.cv or row.dev or 0)))


def _notes(results: Results) -> list[str]:
    rows, combination, lines = _ordered(results), results.combination, []
    runs = counted(results.runs, "cross-validation" if results.cross_validated else "tuning run")
    means = f"Means of {runs} by" if results.runs > 1 else "Tuned once by"
    for status, reason in dict.fromkeys((row.status, row.reason) for row in rows if row.reason):
        names = ", ".join(row.feature for row in rows if row.reason == reason)
        lines.append(f"{names} {status}: {reason}")
    coverage = {row.feature: row.coverage for row in rows if row.coverage is not None}
    if partial := [f"{name} {share(part)}" for name, part in coverage.items() if part < 1]:
        rest = "; the others 100%" if len(partial) < len(coverage) else ""
        lines.append(f"scored without a fallback: {', '.join(partial)}{rest}")
    elif coverage:
        lines.append("scored without a fallback: 100% of the hypotheses, by every feature")
    if induced := [row.feature for row in rows if row.induced]:
        lines.append(f"on derivations induced from word alignments: {', '.join(induced)}")
    if combination:
        chosen = " + ".join(combination.features) or "no feature helps in cross-validation"
        lines.append(f"combination: {chosen}")
    tested = sum(row.status == "ok" for row in rows)
    holm = f", with Holm's correction for {tested} features" if tested > 1 else ""
    return [
        *lines,
        f"{means} {results.optimizer}; gap: the share of the way to the oracle."
        + " Lower is better." * results.lower_is_better,
        f"* significant against the retuned baseline{holm}.",
        results.signature,
    ]


def oracle_text(oracles: "OracleTable") -> str:
    if oracles.human is None:
        rows = [[f"{row.n:,}", number(row.opt), number(row.worst)] for row in oracles.rows]
        return f"{table(['n', 'opt', 'worst'], [rows])}\n\n{oracles.signature}"
    rows = [
        [f"{row.n:,}", *map(number, (row.opt, row.worst, row.opt_held_out, row.rr))]
        for row in oracles.rows
    ]
    human = ["human", "", "", *[number(oracles.human)] * 2]
    return "\n".join(
        [
            table(["n", "opt", "worst", "opt-1", "rr"], [rows, [human]]),
            "",
            "opt, worst: chosen and scored on all references.",
            "opt-1: the choice of opt, scored with each reference left out in turn.",
            "rr: chosen on one reference and scored on the others, in turn.",
            oracles.signature,
        ]
    )
