"""Intervals and paired tests, by a bootstrap over sentences (Koehn 2004) and over tuning runs
(Sellam et al. 2022), or by approximate randomisation (Riezler and Maxwell 2005).

A bootstrap over few sentences is too sure of itself. So an interval also holds that of random
subsets of the sentences (Hartigan 1969), which is exact for a symmetric difference at any size.

Every function takes statistics shaped (runs, sentences, width): the metric's rows for what each
tuning run chose. A system's score is the mean of its runs' corpus scores. `groups` gives each
sentence a number, and sentences that share one are drawn together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from rerank.data.groups import summed
from rerank.metrics import Metric
from rerank.runtime.arrays import Array
from rerank.runtime.parallel import chunks

SAMPLES = 10_000
_MOST_BY_COUNTING = 100
# With more sentences, and the noise of several runs beside theirs, subsets would add nothing.
_MOST_FOR_SUBSETS = 200
_CELLS_PER_CHUNK = 1 << 20
# Counts and TER's mean lengths add up exactly in float64, in any order. NIST's information and
# learned scores may not, but the order moves a score by less than this, and such scores are equal.
_TIE = 1e-9


@dataclass(frozen=True)
class Comparison:
    """The result of a paired test between two systems."""

    delta: float
    """The score of the system minus the score of the one that it is compared with."""
    interval: tuple[float, float]
    """The central 95% of the resampled deltas."""
    p: float
    """The two-sided p-value. A tie counts against the difference, so identical outputs give 1."""
    sd: float = 0.0
    """The standard deviation of `delta`, from all the noise that the interval covers."""


def run_scores(metric: Metric, statistics: Array) -> Array:
    """The corpus score of each run."""
    return metric.score(statistics.sum(axis=1, dtype=np.float64))


def interval(
    metric: Metric,
    statistics: Array,
    samples: int = SAMPLES,
    seed: int = 0,
    *,
    groups: Array | None = None,
) -> tuple[float, float]:
    """A 95% interval for a system's score."""
    rng, units = np.random.default_rng(seed), _by_group(statistics, groups)
    scores = _mean_of_runs(_resampled_scores(metric, units, samples, rng), rng)
    versions = [scores, _widened(scores, _sizes(groups, units), rng)]
    if units.shape[1] <= _MOST_FOR_SUBSETS:
        versions.append(_subset_scores(metric, units, samples, rng).mean(axis=1))
    return _central(versions, metric.limits(statistics))


def compare(
    metric: Metric,
    system: Array,
    baseline: Array,
    samples: int = SAMPLES,
    seed: int = 0,
    *,
    groups: Array | None = None,
    dev_share: float = 0.0,
) -> Comparison:
    """How far `system` is above `baseline`. Run `i` of both was tuned alike, and stays paired.

    More runs average out the noise of a seed, but not that of the one dev set that all were
    drawn from. `dev_share` is how much of the variance among the runs' true deltas remains.
    """
    if system.shape != baseline.shape:
        raise ValueError("a paired test needs the same runs and sentences on both sides")
    if np.array_equal(system, baseline):
        return Comparison(0.0, (0.0, 0.0), 1.0)
    rng, runs = np.random.default_rng(seed), len(system)
    both = _by_group(np.concatenate([system, baseline]), groups)
    scores = _resampled_scores(metric, both, samples, rng)
    resampled = scores[:, :runs] - scores[:, runs:]
    observed = run_scores(metric, system) - run_scores(metric, baseline)
    deltas = _mean_of_runs(resampled, rng)
    noisy = deltas
    if dev_share and runs > 1:
        # Runs also differ in their luck on these sentences, which the bootstrap has counted.
        luck = (resampled - observed).var(axis=1, ddof=1).mean()
        variance = dev_share * max(observed.var(ddof=1) - luck, 0.0)
        noisy = deltas + math.sqrt(variance) * rng.standard_normal(samples)
    # Added noise moves a tie off 0, so the plain samples have a say too.
    sizes = _sizes(groups, both)
    versions = [deltas, _widened(noisy, sizes, rng)]
    if runs == 1 or len(sizes) <= _MOST_FOR_SUBSETS:
        scores = _subset_scores(metric, both, samples, rng)
        versions.append((scores[:, :runs] - scores[:, runs:]).mean(axis=1))
    tie = _TIE * metric.point(baseline[0])
    rarer_side = max(min(np.sum(~(v > tie)), np.sum(~(v < -tie))) for v in versions)
    low, high = metric.limits(np.concatenate([system, baseline]))
    return Comparison(
        float(observed.mean()),
        _central(versions, (low - high, high - low)),
        min(1.0, 2 * (int(rarer_side) + 1) / (samples + 1)),
        float(noisy.std()) * _inflation(sizes),
    )


def effective_count(groups: Array) -> float:
    """How many groups of equal size would tell as much as these (Kish 1965)."""
    return _effective(np.bincount(groups))


def compare_by_randomization(
    metric: Metric,
    system: Array,
    baseline: Array,
    samples: int = SAMPLES,
    seed: int = 0,
    *,
    groups: Array | None = None,
) -> Comparison:
    """As `compare`, but `p` is how often swapping sentences between the two differs as much.

    A sentence is swapped in all runs at once, so the noise of tuning is not part of this `p`.
    """
    comparison = compare(metric, system, baseline, samples, seed, groups=groups)
    system, baseline = _by_group(system, groups), _by_group(baseline, groups)
    runs, sentences, width = system.shape
    differences = _by_sentence(system) - _by_sentence(baseline)
    first, second = (side.sum(axis=1, dtype=np.float64) for side in (system, baseline))
    rng, as_large = np.random.default_rng(seed), 0
    for start, stop in chunks(samples, max(_CELLS_PER_CHUNK // sentences, 1)):
        swaps = rng.integers(2, size=(stop - start, sentences)).astype(np.float64)
        moved = (swaps @ differences).reshape(-1, runs, width)
        deltas = (metric.score(first - moved) - metric.score(second + moved)).mean(axis=1)
        as_large += int((np.abs(deltas) >= abs(comparison.delta) - _TIE).sum())
    return replace(comparison, p=(as_large + 1) / (samples + 1))


TESTS = {"bootstrap": compare, "randomization": compare_by_randomization}


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's (1979) step-down correction, in the order given."""
    adjusted, floor = [0.0] * len(p_values), 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        floor = max(floor, min(1.0, (len(p_values) - rank) * p_values[index]))
        adjusted[index] = floor
    return adjusted


def corrected(comparisons: Sequence[Comparison], samples: int = SAMPLES) -> list[float]:
    """`holm` of bootstrap tests, however many they are.

    Resampling gives no `p` below 2 / (samples + 1), so among hundreds of tests none could pass.
    Among more than a hundred, such a `p` is extrapolated along a normal curve with its interval.
    """

    def extrapolated(item: Comparison) -> float:
        if len(comparisons) <= _MOST_BY_COUNTING or item.p > 2 / (samples + 1):
            return item.p
        spread = (item.interval[1] - item.interval[0]) / (2 * NormalDist().inv_cdf(0.975))
        return min(item.p, math.erfc(abs(item.delta) / max(spread, _TIE) / math.sqrt(2)))

    return holm(list(map(extrapolated, comparisons)))


def _resampled_scores(
    metric: Metric, statistics: Array, samples: int, rng: np.random.Generator
) -> Array:
    """(samples, runs) scores, all runs being scored on the same draws of sentences."""
    runs, sentences, width = statistics.shape
    by_sentence = _by_sentence(statistics)
    scores = np.empty((samples, runs))
    for start, stop in chunks(samples, max(_CELLS_PER_CHUNK // sentences, 1)):
        draws = rng.integers(sentences, size=(stop - start, sentences))
        draws += sentences * np.arange(stop - start)[:, None]
        counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape)
        totals = counts.astype(np.float64) @ by_sentence
        scores[start:stop] = metric.score(totals.reshape(-1, runs, width))
    return scores


def _subset_scores(
    metric: Metric, statistics: Array, samples: int, rng: np.random.Generator
) -> Array:
    """As `_resampled_scores`, with each sentence in or out at even odds. With none, it is NaN."""
    runs, sentences, width = statistics.shape
    by_sentence, scores = _by_sentence(statistics), np.empty((samples, runs))
    for start, stop in chunks(samples, max(_CELLS_PER_CHUNK // sentences, 1)):
        counts = 2.0 * rng.integers(2, size=(stop - start, sentences), dtype=bool)
        found = metric.score((counts @ by_sentence).reshape(-1, runs, width))
        scores[start:stop] = np.where(counts.any(axis=1, keepdims=True), found, np.nan)
    return scores


def _sizes(groups: Array | None, units: Array) -> Array:
    """The number of sentences in each unit that is drawn."""
    return np.ones(units.shape[1]) if groups is None else np.unique(groups, return_counts=True)[1]


def _effective(sizes: Array) -> float:
    return float(sizes.sum() ** 2 / (sizes.astype(np.float64) ** 2).sum())


def _by_group(statistics: Array, groups: Array | None) -> Array:
    if groups is None:
        return statistics
    return summed(statistics.transpose(1, 0, 2), groups).transpose(1, 0, 2)


def _widened(values: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """A bootstrap over a few groups is too narrow, as a normal curve is beside Student's t."""
    freedom, mean = max(_effective(sizes) - 1, 1.0), values.mean()
    factors = _inflation(sizes) * np.sqrt(freedom / rng.chisquare(freedom, len(values)))
    widened: Array = mean + factors * (values - mean)
    return widened


def _inflation(sizes: Array) -> float:
    return math.sqrt(1 + 1 / max(_effective(sizes) - 1, 1.0))


def _by_sentence(statistics: Array) -> Array:
    return statistics.transpose(1, 0, 2).reshape(statistics.shape[1], -1).astype(np.float64)


def _mean_of_runs(scores: Array, rng: np.random.Generator) -> Array:
    """For each sample, the mean over a draw of runs.

    Drawing one run fewer than there are gives the mean its unbiased variance (Rao and Wu 1988),
    which matters when there are only a few.
    """
    samples, runs = scores.shape
    draws = rng.integers(runs, size=(samples, max(runs - 1, 1)))
    means: Array = np.take_along_axis(scores, draws, axis=1).mean(axis=1)
    return means


def _central(versions: Sequence[Array], limits: tuple[float, float]) -> tuple[float, float]:
    """The interval that holds the central 95% of each. A NaN could be anything within `limits`."""
    low, high = (
        np.percentile(np.nan_to_num(versions, nan=limit), share, axis=1)
        for limit, share in zip(limits, (2.5, 97.5), strict=True)
    )
    return max(float(low.min()), limits[0]), min(float(high.max()), limits[1])
