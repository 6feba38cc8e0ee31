"""Intervals and paired tests, by a bootstrap over sentences (Koehn 2004) and over tuning runs
(Sellam et al. 2022), or by approximate randomisation (Riezler and Maxwell 2005).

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
    rng = np.random.default_rng(seed)
    scores = _mean_of_runs(
        _resampled_scores(metric, _by_group(statistics, groups), samples, rng), rng
    )
    return _central(scores, _widened(scores, groups, rng))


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
    versions = deltas, _widened(noisy, groups, rng)
    rarer_side = max(min(np.sum(v <= _TIE), np.sum(v >= -_TIE)) for v in versions)
    return Comparison(
        float(observed.mean()),
        _central(*versions),
        min(1.0, 2 * (int(rarer_side) + 1) / (samples + 1)),
        float(noisy.std()) * _inflation(groups),
    )


def effective_count(groups: Array) -> float:
    """How many groups of equal size would tell as much as these (Kish 1965)."""
    sizes = np.bincount(groups).astype(np.float64)
    return float(sizes.sum() ** 2 / (sizes**2).sum())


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


def _by_group(statistics: Array, groups: Array | None) -> Array:
    if groups is None:
        return statistics
    return summed(statistics.transpose(1, 0, 2), groups).transpose(1, 0, 2)


def _widened(values: Array, groups: Array | None, rng: np.random.Generator) -> Array:
    """A bootstrap over a few groups is too narrow, as a normal curve is beside Student's t."""
    if groups is None:
        return values
    freedom, mean = max(effective_count(groups) - 1, 1.0), values.mean()
    factors = _inflation(groups) * np.sqrt(freedom / rng.chisquare(freedom, len(values)))
    widened: Array = mean + factors * (values - mean)
    return widened


def _inflation(groups: Array | None) -> float:
    return 1.0 if groups is None else math.sqrt(1 + 1 / max(effective_count(groups) - 1, 1.0))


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


def _central(*versions: Array) -> tuple[float, float]:
    """The interval that holds the central 95% of each."""
    lows, highs = np.percentile(versions, [2.5, 97.5], axis=1)
    return float(lows.min()), float(highs.max())
