"""Scoring a file of translations, alone or against another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rerank.data.groups import group_numbers, warn_of_few_groups
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Sentences
from rerank.formats.common.list_file import Read
from rerank.formats.given import as_references, listed
from rerank.metrics import Metric, significance
from rerank.metrics.registry import metric_or_default
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.files import PathLike
from rerank.runtime.progress import warnings_once


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found."""

    score: float
    """The corpus score."""
    interval: tuple[float, float]
    """The 95% bootstrap interval of the score."""
    signature: str
    """The metric's settings, which a reader needs to reproduce the scores."""
    against: significance.Comparison | None
    """The paired test, if other translations were given."""


@checked
def evaluate(
    translations: Sequence[str],
    references: References | Sequence[Any] | PathLike,
    metric: Metric | str | None = None,
    *,
    against: Sequence[str] | None = None,
    samples: int = significance.SAMPLES,
    seed: int = 0,
    test: str = "bootstrap",
    groups: Sequence[str] | None = None,
    source: Sequence[str] | None = None,
) -> Evaluation:
    """Score translations, with a 95% interval and optionally a paired test against others.

    Args:
        translations: One translation of each sentence.
        references: Their references, in any form that `Reranker.fit` takes.
        metric: The metric or its name; by default BLEU, or M2 for references from an M2 file.
        against: Another system's translations of the same sentences.
        samples: The number of random samples behind the interval and the test.
        seed: The seed for those samples.
        test: The paired test: `bootstrap` or `randomization`.
        groups: The document or speaker of each sentence. A group is resampled as a whole.
        source: The source of each sentence, for a metric of your own that reads it.

    Example:
        >>> from rerank import References, evaluate
        >>> references = References([["the cat sat down", "it ran far away"]])
        >>> old = ["a cat sat down", "it ran far away"]
        >>> found = evaluate(["the cat sat down", "it ran far away"], references, against=old)
        >>> round(found.score, 1), round(found.against.delta, 1), found.against.p < 0.05
        (100.0, 27.7, False)
    """
    if (paired := significance.TESTS.get(test.replace("isation", "ization"))) is None:
        raise RerankError(unknown("test", test, significance.TESTS))
    translations = listed(translations, "the translations")
    against = None if against is None else listed(against, "the other translations")
    if not translations:
        raise RerankError("there are no translations to score")
    lists = NBestLists.from_texts([text] for text in translations)
    if not isinstance(references, References):
        references = as_references(references, Read(lists))
    metric = metric_or_default(metric, references).suited_to(references)
    if against is not None and metric.labels:
        raise RerankError("the given scores are for one system's texts, so no other can be tested")
    sources = None if source is None else Sentences.as_written(source)
    with warnings_once():
        for texts in filter(None, (translations, against)):
            metric.warn_of_findings(NBestLists.from_texts([text] for text in texts), references)
    if groups is not None and len(groups) != len(translations):
        raise RerankError(f"there are {len(groups):,} groups for {len(translations):,} sentences")
    warn_of_few_groups(groups, "the text")
    statistics = metric.text_statistics(translations, references, sources)
    rated = metric.rated(statistics)
    statistics = statistics[None, rated]
    numbers = None if groups is None else group_numbers(groups, len(groups))[rated]
    comparison = None
    if against is not None:
        other = metric.text_statistics(against, references, sources)[None, rated]
        comparison = paired(metric, statistics, other, samples, seed, groups=numbers)
    return Evaluation(
        float(significance.run_scores(metric, statistics)[0]),
        significance.interval(metric, statistics, samples, seed, groups=numbers),
        metric.signature(references),
        comparison,
    )
