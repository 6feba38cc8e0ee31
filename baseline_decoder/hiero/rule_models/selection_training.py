"""Fitting the rule selection classifiers to their samples."""

from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.hiero.rule_models import maxent
from rerank.baseline_decoder.hiero.rule_models.pieces import tokens_of
from rerank.baseline_decoder.hiero.rule_models.selection_features import (
    GROUPS,
    HASH_BITS,
    PROBLEM,
    TEMPLATES,
    describe_occurrences,
    number_features,
)
from rerank.data.bitext import Bitext
from rerank.data.keys import token_keys
from rerank.runtime import progress
from rerank.runtime.arrays import Array, frozen, offsets_of, whole_runs
from rerank.runtime.errors import RerankError, check_range, unknown
from rerank.runtime.parallel import thread_map
from rerank.runtime.storage import storable

_SAMPLES_PER_CHUNK = 50_000
_SOLVERS = {"builtin": maxent.solve, "scikit-learn": maxent.solve_with_sklearn}


@storable("selection-settings")
@dataclass
class SelectionSettings:
    groups: str = "SLex+PF+SLen+TF"
    variance: float = 1.0
    """Of the Gaussian prior."""
    iterations: int = 100
    max_samples: int = 5000
    """About this many of a source side's occurrences are learnt from."""
    max_classes: int = 16
    """A source side's rarer target sides are one class, whose probability they share by count."""
    min_count: int = 2
    """A feature that a source side has fewer times is left out."""
    solver: str = "builtin"

    def __post_init__(self) -> None:
        if strange := [group for group in self.groups.split("+") if group not in GROUPS]:
            raise RerankError(unknown("group", strange[0], GROUPS))
        if self.solver not in _SOLVERS:
            raise RerankError(unknown("solver", self.solver, _SOLVERS))
        check_range("variance", self.variance, 1e-6, 10**6)
        for name, least in (
            ("iterations", 1),
            ("min_count", 1),
            ("max_samples", 2),
            ("max_classes", 2),
        ):
            check_range(name, getattr(self, name), least, 10**6)

    def templates(self) -> Array:
        """The numbers of those in use. The bias is first."""
        used = ["", *self.groups.split("+")]
        return frozen(np.flatnonzero([group in used for group in TEMPLATES.values()]))


def fit_classifiers(
    bitext: Bitext, samples: Array, labels: Array, classes: Array, settings: SelectionSettings
) -> tuple[Array, Array, Array]:
    """The `problems`, `keys` and `weights` of `SelectionTables`.

    `samples` are OCCURRENCE records in the order of their `number`, which is their problem.
    """
    tokens, target = tokens_of(bitext.source, bitext.source_syntax), bitext.target.ids
    words, templates = token_keys(bitext.target), settings.templates()
    offsets = offsets_of(np.bincount(samples["number"], minlength=len(classes)))

    def fit(span: tuple[int, int]) -> tuple[Array, Array, Array]:
        first, stop = span
        rows = slice(offsets[first], offsets[stop])
        values = np.empty((len(samples[rows]), len(TEMPLATES)), np.int64)
        describe_occurrences(
            samples[rows], tokens.values, tokens.offsets, words, target.offsets, values
        )
        keys = np.empty((len(values), len(templates)), np.int64)
        number_features(values, samples["number"][rows].astype(np.int64) - first, templates, keys)
        kept, sizes, features = _frequent_features(keys, settings.min_count)
        starts = offsets[first : stop + 1] - offsets[first]
        rule_classes = classes[first:stop]
        problems = maxent.Problems(
            features, labels[rows], starts, rule_classes, offsets_of(sizes * rule_classes)
        )
        weights = _SOLVERS[settings.solver](problems, settings.variance, settings.iterations)
        return sizes, kept, weights.astype(np.float32)

    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.float32))]
    with progress.task(f"Training {len(classes):,} rule selection models", len(classes)) as advance:
        for part in thread_map(fit, whole_runs(offsets, _SAMPLES_PER_CHUNK), None):
            parts.append(part)
            advance(len(part[0]))
    sizes, keys, weights = map(np.concatenate, zip(*parts, strict=True))
    table = np.zeros(len(classes), PROBLEM)
    table["keys"], table["first_key"], table["classes"] = sizes, offsets_of(sizes)[:-1], classes
    table["first_weight"] = offsets_of(sizes * classes)[:-1]
    return frozen(table), frozen(keys), frozen(weights)


def _frequent_features(keys: Array, least: int) -> tuple[Array, Array, Array]:
    """The hashes kept, how many each problem has, and `keys` as numbers within their problems."""
    distinct, numbers, counts = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
    numbers, keep = numbers.reshape(keys.shape), (distinct >= 0) & (counts >= least)
    keep[numbers[:, 0]] = True
    problems = np.maximum(distinct >> HASH_BITS, 0)
    sizes = np.bincount(problems[keep])
    within = np.where(keep, np.cumsum(keep) - 1 - offsets_of(sizes)[problems], maxent.ABSENT)
    return distinct[keep] & (1 << HASH_BITS) - 1, sizes, within.astype(np.int32)[numbers]
