"""The scores of one system in a comparison. Field names are the keys of `--json`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

from rerank.metrics.significance import Comparison, corrected


@dataclass(frozen=True)
class Pair:
    dev: float
    test: float


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Means over tuning runs. What was not measured is None."""

    dev: float | None = None
    test: float | None = None
    spread: float | None = None
    """The standard deviation of the test score over runs, each with its dev half and seed."""
    cv: float | None = None
    """The cross-validated dev score."""
    delta: float | None = None
    """On test, against the retuned baseline."""
    sd: float | None = None
    """The standard deviation of `delta`, from test sentences, dev sentences and seeds together."""
    ci: tuple[float, float] | None = None
    """A 95% interval for `delta`, with no correction."""
    p: float | None = None
    significant: bool = False
    gap_share: float | None = None
    """`delta` as a fraction of the distance from the baseline to the oracle."""
    columns: dict[str, float] = field(default_factory=dict)
    """The test score in each further metric."""


@dataclass(frozen=True, kw_only=True)
class Row(Outcome):
    """One feature added to the baseline. Its `p` has Holm's correction over all `ok` rows."""

    feature: str
    status: Literal["ok", "skipped", "failed"] = "ok"
    reason: str | None = None
    p_uncorrected: float | None = None
    seconds: float | None = None
    """To fit the feature and score both splits."""
    cached: bool = False
    coverage: float | None = None
    """For a feature with a fallback, the share of dev and test hypotheses that did not get it."""
    induced: bool = False
    """Whether it read derivations that were induced from word alignments."""
    seeds: int | None = None
    """For a feature that has a seed, how many it was trained from."""
    run: str | None = None
    """The id of its record."""


@dataclass(frozen=True)
class Step:
    """The scores once a feature has joined a combination. Only dev had a say in that."""

    feature: str
    dev: float
    test: float | None
    cv: float
    criterion: float | None = None
    """What chose it: the cross-validated score of a blend of each list's first choices."""


@dataclass(frozen=True, kw_only=True)
class Combination(Outcome):
    features: list[str]
    """In the order that they were chosen."""
    path: list[float]
    """The cross-validated dev score after each was added."""
    saved: str
    """The folder that `rerank apply` takes; empty if it could not be written."""
    saved_scores: Pair | None
    """What the saved weights, the mean of all runs, score. None if no set is held out from them."""
    steps: list[Step] = field(default_factory=list)
    selection: str = "greedy"
    run: str | None = None


@dataclass(frozen=True, kw_only=True)
class ExpandedRow(Row):
    """One feature on the expanded lists. Its `p` is corrected over all such rows."""

    added: float | None = None
    """As `delta`, but against the expanded lists without the feature."""
    added_ci: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Expansion:
    count: int
    """The most new candidates that a list could get."""
    new: float
    """The mean number that a held-out list got."""
    new_chosen: float
    """The share of held-out sentences for which the row `expand` chose a new candidate."""
    oracle: Pair
    rows: list[ExpandedRow]


@dataclass(frozen=True, kw_only=True)
class CascadeRow(Row):
    """The combination and the costly features, on the best `top` strings of each list.

    Its `seconds` are the costly features' alone, and its `p` is corrected over all values of `top`.
    """

    top: int
    hypotheses: int
    """Those that were left to score, on dev and test together."""
    added: float
    """As `delta`, but against the combination without the costly features."""
    added_ci: tuple[float, float]
    saved: str = ""


@dataclass(frozen=True, kw_only=True)
class Cascade:
    features: list[str]
    """The costly ones."""
    versions: dict[str, str | None]
    """Of what they fetch, such as the commit of each model."""
    sentences: int
    """On dev and test together, which is what a row's `seconds` were spent on."""
    rows: list[CascadeRow]
    left_out: list[Row]
    """Costly features that failed or were skipped."""


R = TypeVar("R", bound=Row)


def with_correction(rows: Sequence[R], alpha: float) -> list[R]:
    """`rows` with Holm's correction over all that have a `p`."""
    tested = {
        place: Comparison(row.delta or 0.0, row.ci, row.p)
        for place, row in enumerate(rows)
        if row.p is not None and row.ci is not None
    }
    found = dict(zip(tested, corrected(list(tested.values())), strict=True))
    return [
        replace(row, p=found[n], p_uncorrected=row.p, significant=found[n] < alpha)
        if n in found
        else row
        for n, row in enumerate(rows)
    ]
