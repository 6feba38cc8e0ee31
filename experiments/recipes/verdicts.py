"""What a comparison says about the gain that a paper published."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

from rerank.experiments.compare.power import POWER
from rerank.experiments.recipes.report import Cell
from rerank.metrics.significance import Comparison, holm

REPRODUCED, RULED_OUT, UNRESOLVED = "reproduced", "ruled out", "unresolved"
LEGEND = (
    f"A paper's gain is {REPRODUCED} if ours is significantly above 0, {RULED_OUT} at that size if "
    f"our interval lies below it, and else {UNRESOLVED}. A gain of the size under 'detectable' "
    "would be significant 4 times in 5. Except for a paper's main claim, p has Holm's correction."
)


def judged(
    comparisons: Mapping[str, Comparison],
    published: Mapping[str, Sequence[float]],
    claim: str,
    detectable: Mapping[str, float | None] | None = None,
    alpha: float = 0.05,
) -> dict[str, dict[str, Cell]]:
    """The cells of each row. `published` has its gains in BLEU on each of the paper's sets.

    The row `claim` was singled out by the paper, so it is tested alone. `detectable` is by default
    taken from each row's own noise.
    """
    others = [name for name in comparisons if name != claim]
    corrected = dict(zip(others, holm([comparisons[name].p for name in others]), strict=True))
    rows: dict[str, dict[str, Cell]] = {}
    for name, test in comparisons.items():
        p, level = corrected.get(name, test.p), alpha / (1 if name == claim else len(others))
        own = sum(map(NormalDist().inv_cdf, (1 - level / 2, POWER))) * test.sd
        rows[name] = {
            "delta": test.delta,
            "95% interval": test.interval,
            "p": p,
            "detectable": (detectable or {}).get(name, own or None),
            "verdict": verdict(test, p < alpha, published.get(name, ())),
        }
    return rows


def verdict(test: Comparison, is_significant: bool, published: Sequence[float]) -> str | None:
    """None where the paper has no gain, or has one on only some of its sets."""
    if min(published, default=0) <= 0:
        return None
    if is_significant and test.delta > 0:
        return REPRODUCED
    return RULED_OUT if test.interval[1] < min(published) else UNRESOLVED
