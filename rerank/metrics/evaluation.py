"""Scoring a file of translations, alone or against another."""

from collections.abc import Sequence
from dataclasses import dataclass

from rerank.data.references import References
from rerank.metrics import Bleu, Metric, significance
from rerank.runtime.errors import RerankError, unknown


@dataclass(frozen=True)
class Evaluation:
    score: float
    interval: tuple[float, float]
    signature: str
    against: significance.Comparison | None


def evaluate(
    translations: Sequence[str],
    references: References,
    metric: Metric | None = None,
    *,
    against: Sequence[str] | None = None,
    samples: int = significance.SAMPLES,
    seed: int = 0,
    test: str = "bootstrap",
) -> Evaluation:
    """The corpus score with its 95% interval and, given `against`, a paired test.

    `test` is `bootstrap` or `randomization`.
    """
    if (paired := significance.TESTS.get(test.replace("isation", "ization"))) is None:
        raise RerankError(unknown("test", test, significance.TESTS))
    if not translations:
        raise RerankError("there are no translations to score")
    metric = metric or Bleu()
    metric.warn_of_mismatches(translations, references)
    statistics = metric.text_statistics(translations, references)[None]
    comparison = None
    if against is not None:
        other = metric.text_statistics(against, references)[None]
        comparison = paired(metric, statistics, other, samples, seed)
    return Evaluation(
        float(significance.run_scores(metric, statistics)[0]),
        significance.interval(metric, statistics, samples, seed),
        metric.signature(references),
        comparison,
    )
