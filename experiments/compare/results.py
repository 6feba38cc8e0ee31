"""What a bake-off found, as data and as a table. Scores run from 0 to 100."""

from dataclasses import asdict, dataclass, field
from typing import Any

from rerank.experiments.compare.outcomes import (
    Combination,
    Outcome,
    Pair,
    Row,
)
from rerank.experiments.compare.tables import delta_columns, record_of, score_columns, share
from rerank.runtime.errors import counted
from rerank.runtime.sheets import Cells as Cells
from rerank.runtime.sheets import Column, Record, Sheet, Tabular, printable
from rerank.runtime.sheets import number as number
from rerank.runtime.sheets import table as table

FORMAT_VERSION = 1
# With more, only the notes below the table name them.
_MOST_SKIPPED_ROWS = 3
_OF_BASELINE = ("dev", "test", "spread", "cv", "columns")


@dataclass(frozen=True, kw_only=True)
class Results(Tabular):
    version: int = FORMAT_VERSION
    metric: str
    signature: str
    lower_is_better: bool = False
    optimizer: str = "mert"
    runs: int
    """1 for a tuner that the seed does not move."""
    cross_validated: bool = False
    """Whether there is one set of lists, so that `test` is its score under cross-validation."""
    first_best: Pair
    """The lists in the order that they came in."""
    baseline: Outcome
    """The lists' own features, retuned."""
    rows: list[Row]
    combination: Combination | None = None
    oracle: Pair
    computed: list[str] = field(default_factory=list)
    """The steps that were not in the cache."""
    report: str | None = None
    """The page that was written, if one was."""

    def to_dict(self) -> dict[str, Any]:
        data = asdict(self)
        data["baseline"] = {key: data["baseline"][key] for key in _OF_BASELINE}
        data["rows"] = [{"feature": row["feature"], **row} for row in data["rows"]]
        return data

    def __str__(self) -> str:

        return _text(self)

    def sheet(self) -> Sheet:

        return _sheet(self)


def _sheet(results: Results) -> Sheet:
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


def _text(results: Results) -> str:
    sheet, rows = _sheet(results), _ordered(results)
    header, *cells = sheet.cells()
    is_terse = sum(row.status == "skipped" for row in rows) > _MOST_SKIPPED_ROWS
    pairs = zip(rows, cells[2:], strict=False)
    shown = [row_cells for row, row_cells in pairs if not (is_terse and row.status == "skipped")]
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
