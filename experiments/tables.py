"""Results as plain-text tables, which read the same in a terminal, a log and a mail."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.cells import cell_len

from rerank.errors import counted
from rerank.experiments.results import Outcome, Pair, Results

if TYPE_CHECKING:
    from rerank.oracles import OracleTable

Cells = Sequence[str]

# With more, only the notes below the table name them.
_MOST_SKIPPED_ROWS = 3


def table(header: Cells, groups: Sequence[Sequence[Cells]]) -> str:
    """Groups of rows between rules. The first column is set left, the others right."""
    rows = [header, *(row for group in groups for row in group)]
    widths = [max(cell_len(row[i]) for row in rows if i < len(row)) for i in range(len(header))]

    def line(row: Cells) -> str:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=False)]
        cells = [
            row[0] + pads[0],
            *(pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)),
        ]
        return "  ".join(cells).rstrip()

    rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
    return f"\n{rule}\n".join("\n".join(map(line, group)) for group in [[header], *groups] if group)


def number(value: float | None, pattern: str = ".2f") -> str:
    return "" if value is None else format(value, pattern)


def p_value(p: float) -> str:
    return "<.001" if p < 0.001 else f"{p:.3f}"


def share(part: float) -> str:
    """Rounded down, so that it is never 100% with something missing."""
    return f"{math.floor(part * 10_000) / 100:.2f}%"


def interval(low: float, high: float) -> str:
    return f"[{low:+z.2f}, {high:+z.2f}]"


def results_text(results: Results) -> str:
    with_cv = results.baseline.cv is not None and not results.cross_validated
    further, sign = list(results.baseline.columns), -1 if results.lower_is_better else 1

    def cells(name: str, item: Outcome | Pair, seconds: float | None = None) -> list[str]:
        cv = [number(getattr(item, "cv", None))] if with_cv else []
        row = [
            name,
            number(item.dev),
            *cv,
            number(item.test),
            number(getattr(item, "spread", None)),
        ]
        row += [number(getattr(item, "columns", {}).get(name)) for name in further]
        if isinstance(item, Pair) or item is results.baseline or item.ci is None or item.p is None:
            return row
        p = p_value(item.p) + ("*" if item.significant else " ")
        row += [number(item.delta, "+z.2f"), interval(*item.ci), p, number(item.gap_share, "z.0%")]
        return [*row, "" if seconds is None else f"{seconds:.1f}s"]

    # Ordered by dev, since ordering by test would invite choosing by it.
    rows = sorted(results.rows, key=lambda row: (row.dev is None, -sign * (row.cv or row.dev or 0)))
    is_terse = sum(row.status == "skipped" for row in rows) > _MOST_SKIPPED_ROWS
    combination = results.combination
    sets = ["tuned", "held out"] if results.cross_validated else ["dev", *["cv"] * with_cv, "test"]
    header = [results.metric.upper(), *sets, "sd", *further, "delta"]
    runs = counted(results.runs, "cross-validation" if results.cross_validated else "tuning run")
    means = f"Means of {runs} by" if results.runs > 1 else "Tuned once by"
    lines = [
        table(
            [*header, "95% interval", "p ", "gap", "time"],
            [
                [cells("1-best", results.first_best), cells("baseline", results.baseline)],
                [
                    cells(row.feature, row, row.seconds)
                    if row.status == "ok"
                    else [row.feature, row.status]
                    for row in rows
                    if not (is_terse and row.status == "skipped")
                ],
                [
                    *([cells("combination", combination)] if combination else []),
                    cells("oracle", results.oracle),
                ],
            ],
        ),
        "",
    ]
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
        lines += [f"combination: {chosen}", f"saved in {combination.saved}"]
    tested = sum(row.status == "ok" for row in rows)
    holm = f", with Holm's correction for {tested} features" if tested > 1 else ""
    lines += [
        f"{means} {results.optimizer}; gap: the share of the way to the oracle."
        + " Lower is better." * results.lower_is_better,
        f"* significant against the retuned baseline{holm}.",
        results.signature,
    ]
    return "\n".join(lines)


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
