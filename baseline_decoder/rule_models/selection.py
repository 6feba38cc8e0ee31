"""Maximum entropy rule selection (He, Liu and Lin 2008, section 3)."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from rerank import progress
from rerank.arrays import Array, frozen, offsets_of, ranges, raw
from rerank.baseline_decoder.occurrences import OCCURRENCE, RuleText, Wanted
from rerank.baseline_decoder.rule_models import maxent
from rerank.baseline_decoder.rule_models import selection_features as features
from rerank.baseline_decoder.rule_models.model import RuleModel
from rerank.baseline_decoder.rule_models.pieces import tokens_of
from rerank.baseline_decoder.rule_models.selection_features import (
    CHOICE,
    GROUPS,
    HASH_BITS,
    NO_PROBLEM,
    PROBLEM,
    TEMPLATES,
    SelectionTables,
)
from rerank.derivations import TRANSLATION, Rules
from rerank.errors import RerankError, check_range, unknown
from rerank.hashing import MISSING, index_keys
from rerank.keys import look_up, token_keys
from rerank.parallel import thread_map
from rerank.storage import storable

_SAMPLES_PER_CHUNK = 50_000


@storable("selection-settings")
@dataclass
class SelectionSettings:
    groups: str = "SLex+PF+SLen+TF"
    variance: float = 1.0
    """Of the Gaussian prior."""
    iterations: int = 100
    max_samples: int = 500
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


_SOLVERS = {"builtin": maxent.solve, "scikit-learn": maxent.solve_with_sklearn}


@storable("selection-model")
@dataclass(frozen=True, eq=False)
class SelectionModel(RuleModel):
    """P_rs(target side | source side, context), with a classifier for each source side that has a
    gap and more than one target side. The second column counts the rules of such source sides.

    A target side that is not among the samples is as likely as one that is there once.
    """

    text: RuleText
    settings: SelectionSettings = field(default_factory=SelectionSettings)
    slot = "selection"

    @property
    def reads_source_tags(self) -> bool:
        return "PF" in self.settings.groups

    @property
    def reads_target_words(self) -> bool:
        return "TF" in self.settings.groups

    def bind(self, rules: Rules) -> SelectionTables:
        rule_keys, source_keys = self.text.keys(rules)
        has_gap = rules.source.sum_rows(rules.source.values < 0) > 0
        sources = np.unique(source_keys[has_gap & (rules.kinds == TRANSLATION)])
        samples = self._samples(sources, rules)
        seen, firsts, kinds, counts = np.unique(
            samples["rule"], return_index=True, return_inverse=True, return_counts=True
        )
        owners = samples["number"][firsts]
        targets = np.bincount(owners, minlength=len(sources))
        order, labels = np.lexsort((firsts, -counts, owners)), np.empty(len(seen), np.int64)
        labels[order] = np.minimum(
            ranges(np.zeros_like(targets), targets), self.settings.max_classes - 1
        )
        classes = np.minimum(targets, self.settings.max_classes)
        in_last = np.bincount(owners, counts * (labels == classes[owners] - 1), len(sources))
        problem_of = np.append(
            np.where(targets > 1, np.cumsum(targets > 1) - 1, NO_PROBLEM), NO_PROBLEM
        )

        choices = np.zeros(len(rules), CHOICE)
        source, kind = (
            look_up(index_keys(sources), source_keys),
            look_up(index_keys(seen), rule_keys),
        )
        choices["problem"] = problem_of[source]
        rows = np.flatnonzero(choices["problem"] != NO_PROBLEM)
        source, kind = source[rows], kind[rows]
        choices["label"][rows] = np.where(kind == MISSING, classes[source] - 1, labels[kind])
        share = np.where(kind == MISSING, 1, counts[kind]) / in_last[source]
        choices["share"][rows] = np.log10(
            np.where(choices["label"][rows] == classes[source] - 1, share, 1)
        )

        ambiguous = targets[samples["number"]] > 1
        samples, labels = raw(samples)[ambiguous].view(OCCURRENCE), labels[kinds[ambiguous]]
        samples["number"] = problem_of[samples["number"]]
        return self._train(frozen(choices), samples, labels, classes[targets > 1])

    def _samples(self, sources: Array, rules: Rules) -> Array:
        """OCCURRENCE records, by source side."""
        wanted, limits = (
            Wanted(index_keys(sources), True, np.ones(len(sources))),
            self.text.limits(rules),
        )
        if not len(sources):
            return np.zeros(0, OCCURRENCE)
        counts = self.text.map(
            wanted, limits, lambda found: np.bincount(found["number"], minlength=len(sources))
        )
        shares = self.settings.max_samples / np.maximum(sum(counts), 1)
        parts = self.text.map(
            wanted._replace(shares=shares), limits, lambda found: raw(found).copy()
        )
        samples = np.concatenate(list(parts))
        return samples[np.argsort(samples.view(OCCURRENCE)["number"], kind="stable")].view(
            OCCURRENCE
        )

    def _train(
        self, choices: Array, samples: Array, labels: Array, classes: Array
    ) -> SelectionTables:
        bitext, settings = self.text.bitext, self.settings
        used = ["", *settings.groups.split("+")]
        templates = frozen(np.flatnonzero([group in used for group in TEMPLATES.values()]))
        tokens, words = tokens_of(bitext.source, bitext.source_syntax), token_keys(bitext.target)
        offsets = offsets_of(np.bincount(samples["number"], minlength=len(classes)))

        def fit(span: tuple[int, int]) -> tuple[Array, Array, Array]:
            first, stop = span
            own = samples[offsets[first] : offsets[stop]]
            values = np.empty((len(own), len(TEMPLATES)), np.int64)
            features.describe_occurrences(
                own, tokens.values, tokens.offsets, words, bitext.target.ids.offsets, values
            )
            problem, keys = (
                (own["number"] - first).astype(np.int64),
                np.empty((len(own), len(templates)), np.int64),
            )
            features.number_features(values, problem, templates, keys)
            distinct, numbers, counts = np.unique(
                keys.ravel(), return_inverse=True, return_counts=True
            )
            keep = (distinct >= 0) & (counts >= settings.min_count)
            keep[numbers[:: len(templates)]] = True
            sizes = np.bincount(distinct[keep] >> HASH_BITS, minlength=stop - first)
            local = np.cumsum(keep) - 1 - offsets_of(sizes)[np.maximum(distinct >> HASH_BITS, 0)]
            problems = maxent.Problems(
                np.where(keep, local, maxent.ABSENT).astype(np.int32)[numbers].reshape(keys.shape),
                labels[offsets[first] : offsets[stop]],
                offsets[first : stop + 1] - offsets[first],
                classes[first:stop],
                offsets_of(sizes * classes[first:stop]),
            )
            weights = _SOLVERS[settings.solver](problems, settings.variance, settings.iterations)
            return sizes, distinct[keep] & (1 << HASH_BITS) - 1, weights.astype(np.float32)

        starts = np.flatnonzero(np.diff(offsets[:-1] // _SAMPLES_PER_CHUNK, prepend=-1)).tolist()
        parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.float32))]
        with progress.task(
            f"Training {len(classes):,} rule selection models", len(classes)
        ) as advance:
            for part in thread_map(fit, pairwise([*starts, len(classes)]), None):
                parts.append(part)
                advance(len(part[0]))
        sizes, keys, weights = map(np.concatenate, zip(*parts, strict=True))
        table = np.zeros(len(classes), PROBLEM)
        table["keys"], table["first_key"], table["classes"] = sizes, offsets_of(sizes)[:-1], classes
        table["first_weight"] = offsets_of(sizes * classes)[:-1]
        return SelectionTables(choices, frozen(table), frozen(keys), frozen(weights), templates)
