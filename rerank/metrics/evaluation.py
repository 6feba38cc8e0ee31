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
    options: dict[str, Any] = {"samples": samples, "seed": seed, "test": test, "groups": groups}
    options |= {"against": against, "source": source}
    return evaluate_systems([translations], references, metric, **options)[0]


@checked
def evaluate_systems(
    systems: Sequence[Sequence[str]],
    references: References | Sequence[Any] | PathLike,
    metric: Metric | str | None = None,
    *,
    against: Sequence[str] | None = None,
    samples: int = significance.SAMPLES,
    seed: int = 0,
    test: str = "bootstrap",
    groups: Sequence[str] | None = None,
    source: Sequence[str] | None = None,
) -> list[Evaluation]:
    """What `evaluate` gives for each of several systems, in far less time than a call for each.

    The p-values have no correction for the number of systems.

    Args:
        systems: For each system, one translation of each sentence.
        references: Their references, in any form that `Reranker.fit` takes.
        metric: The metric or its name; by default BLEU, or M2 for references from an M2 file.
        against: The translations that each system is tested against.
        samples: The number of random samples behind the intervals and the tests.
        seed: The seed for those samples.
        test: The paired test: `bootstrap` or `randomization`.
        groups: The document or speaker of each sentence. A group is resampled as a whole.
        source: The source of each sentence, for a metric of your own that reads it.

    Example:
        >>> from rerank import evaluate_systems
        >>> found = evaluate_systems([["a cat sat"], ["a cat"]], ["a cat sat"], "wer")
        >>> [round(each.score) for each in found]
        [0, 33]
    """
    if (paired := significance.TESTS.get(test.replace("isation", "ization"))) is None:
        raise RerankError(unknown("test", test, significance.TESTS))
    outputs = [listed(texts, "the translations") for texts in systems]
    if not (outputs and all(outputs)):
        raise RerankError("there are no translations to score")
    outputs += [] if against is None else [listed(against, "the other translations")]
    sources = None if source is None else Sentences.as_written(source)
    if len(counts := {len(texts) for texts in outputs}) > 1:
        raise RerankError(f"the systems differ in length: {sorted(counts)} sentences")
    # As one set of lists, so that the references and the words are read once.
    lists = NBestLists.from_texts(zip(*outputs, strict=True)).with_source(sources)
    each = [lists.take(lists.offsets[:-1] + number) for number in range(len(outputs))]
    if not isinstance(references, References):
        references = as_references(references, Read(each[0]))
    metric = metric_or_default(metric, references).suited_to(references)
    if len(outputs) > 1 and metric.labels:
        raise RerankError("the given scores are for one system's texts, so no other can be tested")
    with warnings_once():
        for own in each:
            metric.warn_of_findings(own, references)
    if groups is not None and len(groups) != len(outputs[0]):
        raise RerankError(f"there are {len(groups):,} groups for {len(outputs[0]):,} sentences")
    warn_of_few_groups(groups, "the text")
    statistics = (
        metric.statistics(lists, references).reshape(len(lists), len(each), -1).swapaxes(0, 1)
    )
    statistics = statistics[:, rated := metric.rated(statistics[0])]
    numbers = None if groups is None else group_numbers(groups, len(groups))[rated]
    draws, signature = (
        significance.SharedDraws(metric, statistics, numbers),
        metric.signature(references),
    )

    def evaluation(number: int) -> Evaluation:
        own, plan = statistics[number : number + 1], (samples, seed)
        interval = significance.interval(
            metric, own, *plan, groups=numbers, resample=draws.of(number)
        )
        both = draws.of(number, -1)
        return Evaluation(
            float(significance.run_scores(metric, own)[0]),
            interval,
            signature,
            None
            if against is None
            else paired(metric, own, statistics[-1:], *plan, groups=numbers, resample=both),
        )

    return list(map(evaluation, range(len(systems))))
