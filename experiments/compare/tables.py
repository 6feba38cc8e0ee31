"""The rows and columns that the tables of all comparisons share."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from rerank.experiments.compare.outcomes import Named, Outcome, Pair
from rerank.metrics.titles import metric_title
from rerank.runtime.sheets import (
    Column,
    Record,
    change,
    p_value,
)


class _Held(Protocol):
    @property
    def cross_validated(self) -> bool: ...


def share(part: float) -> str:
    """Rounded down, so that it is never 100% with something missing."""
    return f"{math.floor(part * 10_000) / 100:.2f}%"


def record_of(name: str, item: Outcome | Pair, with_test: bool = True) -> dict[str, Any]:
    """A flat row for a `Sheet`. Without `with_test`, it has no paired test."""
    record: dict[str, Any] = {"feature": name, "dev": item.dev}
    if isinstance(item, Pair):
        return record | {"test": item.test}
    record |= {"cv": item.cv, "test": item.test, "spread": item.spread}
    record |= {f"test {metric}": score for metric, score in item.columns.items()}
    if with_test and item.ci is not None:
        record |= {"delta": item.delta, "ci_low": item.ci[0], "ci_high": item.ci[1], "p": item.p}
        record |= {"sd": item.sd}
        record |= {"p_uncorrected": getattr(item, "p_uncorrected", item.p)}
        record |= {"significant": item.significant, "gap_share": item.gap_share}
    if item.gain is not None:
        record |= {"gain": item.gain}
    if item.gain_ci is not None:
        record |= {"gain_low": item.gain_ci[0], "gain_high": item.gain_ci[1]}
    return record


def score_columns(records: Sequence[Record], of: _Held) -> list[Column]:
    with_cv = not of.cross_validated and any(row.get("cv") is not None for row in records)
    dev, test = ("tuned", "held out") if of.cross_validated else ("dev", "test")
    further = dict.fromkeys(key for row in records for key in row if key.startswith("test "))
    return [
        Column.number("dev", dev),
        *[Column.number("cv")] * with_cv,
        Column.number("test", test),
        *(Column.number(key, key.removeprefix("test ")) for key in further),
    ]


def delta_columns() -> list[Column]:
    def span(row: Record) -> str:
        return change(row["ci_low"], row["ci_high"]) if "ci_low" in row else ""

    def p(row: Record) -> str:
        return p_value(row["p"]) + ("*" if row["significant"] else " ") if "p" in row else ""

    return [
        Column.number("delta", pattern="+z.2f"),
        Column.number("sd"),
        Column("95% interval", span),
        Column("p ", p),
    ]


def gain_columns(records: Sequence[Record]) -> list[Column]:
    """None if the baseline makes the choices of `before`, since a delta is then the gain."""

    def span(row: Record) -> str:
        return change(row["gain_low"], row["gain_high"]) if "gain_low" in row else ""

    if all(
        abs(row.get("gain", 0) - (row.get("delta") or 0)) < 1e-9 for row in records if "gain" in row
    ):
        return []
    return [Column.number("gain", pattern="+z.2f"), Column("95% interval", span)]


def headline(name: str, found: Outcome, before: Named, metric: str) -> str:
    assert found.gain_ci is not None
    scores = f"{metric_title(metric)} {before.test:.2f} to {found.test:.2f}"
    gain = f"{found.gain:+z.2f} {change(*found.gain_ci)}" if any(found.gain_ci) else "no change"
    return f"{name} against {before.name}: {scores}, {gain}"
