"""Intervals and paired tests, by a bootstrap over sentences (Koehn 2004) and over tuning runs
(Sellam et al. 2022), or by approximate randomisation (Riezler and Maxwell 2005).

A bootstrap over few sentences is too sure of itself. So an interval also holds that of random
subsets of the sentences (Hartigan 1969), which is exact for a symmetric difference at any size.

Every function takes statistics shaped (runs, sentences, width): the metric's rows for what each
tuning run chose. A system's score is the mean of its runs' corpus scores. `groups` gives each
sentence a number, and sentences that share one are drawn together.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from rerank.data.groups import summed
from rerank.metrics import Metric
from rerank.runtime.arrays import Array
from rerank.runtime.parallel import chunks

SAMPLES = 10_000
_MOST_BY_COUNTING = 100
# With more sentences, and the noise of several runs beside theirs, subsets would add nothing.
_MOST_FOR_SUBSETS = 200
_CELLS_PER_CHUNK, _CELLS_IN_CACHE = 1 << 20, 1 << 16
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


@dataclass(frozen=True, eq=False)
class Paired:
    """Two systems on one set of sentences, as `compare` takes them."""

    metric: Metric
    system: Array
    baseline: Array
    groups: Array | None = None
    dev_share: float = 0.0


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
    resample: "Resample | None" = None,
) -> tuple[float, float]:
    """A 95% interval for a system's score."""
    rng, units = np.random.default_rng(seed), _Units.of(metric, statistics, groups)
    resample = resample or _resampled_scores
    scores = _mean_of_runs(resample([units], samples, rng, False)[0], rng)
    versions = [scores, _widened(scores, units.sizes, rng)]
    if len(units.sizes) <= _MOST_FOR_SUBSETS:
        versions.append(resample([units], samples, rng, True)[0].mean(axis=1))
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
    resample: "Resample | None" = None,
) -> Comparison:
    """How far `system` is above `baseline`. Run `i` of both was tuned alike, and stays paired.

    More runs average out the noise of a seed, but not that of the one dev set that all were
    drawn from. `dev_share` is how much of the variance among the runs' true deltas remains.
    """
    sets = [Paired(metric, system, baseline, groups, dev_share)]
    return compare_mean(sets, samples, seed, resample)


def compare_mean(
    sets: Sequence[Paired],
    samples: int = SAMPLES,
    seed: int = 0,
    resample: "Resample | None" = None,
) -> Comparison:
    """The mean of the deltas on several sets, each of which counts alike.

    A group's number means the same in every set, so what sets share is drawn for all at once.
    """
    if any(each.system.shape != each.baseline.shape for each in sets):
        raise ValueError("a paired test needs the same runs and sentences on both sides")
    weight = 1 / len(sets)
    if not (sets := [each for each in sets if not np.array_equal(each.system, each.baseline)]):
        return Comparison(0.0, (0.0, 0.0), 1.0)
    rng, sides = np.random.default_rng(seed), [np.concatenate([s.system, s.baseline]) for s in sets]
    units = [_Units.of(s.metric, both, s.groups) for s, both in zip(sets, sides, strict=True)]

    def differences(scores: Sequence[Array]) -> list[Array]:
        return [weight * np.subtract(*np.split(each, 2, axis=-1)) for each in scores]

    resample = resample or _resampled_scores
    resampled = differences(resample(units, samples, rng, False))
    observed = differences([run_scores(s.metric, b) for s, b in zip(sets, sides, strict=True)])
    # Sets that are tuned alike are added up run by run. If they share dev, each run has the same
    # half of it in all of them, so the runs of the sum show the noise that they have in common.
    kinds = [(len(each.system), each.dev_share) for each in sets]
    deltas, noisy = np.zeros((2, samples))
    for kind in dict.fromkeys(kinds):
        alike = [n for n, other in enumerate(kinds) if other == kind]
        drawn, found = (np.sum([v[n] for n in alike], axis=0) for v in (resampled, observed))
        deltas += (means := _mean_of_runs(drawn, rng))
        noisy += means + _dev_noise(drawn, found, kind[1], rng)
    # Added noise moves a tie off 0, so the plain samples have a say too.
    sizes = min((each.sizes for each in units), key=_effective)
    versions = [deltas, _widened(noisy, sizes, rng)]
    if min(kinds)[0] == 1 or min(len(each.sizes) for each in units) <= _MOST_FOR_SUBSETS:
        subsets = differences(resample(units, samples, rng, True))
        versions.append(np.sum([each.mean(axis=1) for each in subsets], axis=0))
    tie = _TIE * min(each.metric.point(each.baseline[0]) for each in sets)
    rarer_side = max(min(np.sum(~(v > tie)), np.sum(~(v < -tie))) for v in versions)
    widest = weight * sum(np.ptp(s.metric.limits(b)) for s, b in zip(sets, sides, strict=True))
    return Comparison(
        float(sum(each.mean() for each in observed)),
        _central(versions, (-float(widest), float(widest))),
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
    resample: "Resample | None" = None,
) -> Comparison:
    """As `compare`, but `p` is how often swapping sentences between the two differs as much.

    A sentence is swapped in all runs at once, so the noise of tuning is not part of this `p`.
    """
    comparison = compare(metric, system, baseline, samples, seed, groups=groups, resample=resample)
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


class _Units(NamedTuple):
    """What is drawn from one set: its groups, or else its sentences."""

    metric: Metric
    numbers: Array
    sizes: Array
    """The number of sentences in each."""
    totals: Array
    """(units, distinct runs * width) statistics. Runs that chose alike are scored once."""
    runs: Array
    """For each run, its place among the distinct ones."""

    @classmethod
    def of(cls, metric: Metric, statistics: Array, groups: Array | None) -> "_Units":
        each = np.arange(statistics.shape[1]) if groups is None else groups
        numbers, sizes = np.unique(each, return_counts=True)
        seen: dict[bytes, int] = {}
        firsts = [seen.setdefault(run.tobytes(), place) for place, run in enumerate(statistics)]
        distinct, runs = np.unique(firsts, return_inverse=True)
        totals = _by_sentence(_by_group(statistics[distinct], groups))
        return cls(metric, numbers, sizes, totals, runs)


Resample = Callable[[Sequence[_Units], int, np.random.Generator, bool], list[Array]]


class SharedDraws:
    """Tests with one seed draw the same sentences, so a draw scores all these systems at once."""

    def __init__(self, metric: Metric, systems: Array, groups: Array | None) -> None:
        self._units, self._drawn = _Units.of(metric, systems, groups), dict[str, Any]()

    def of(self, *systems: int) -> Resample:
        """For an interval or a test of those with these numbers."""

        def resample(_: object, samples: int, rng: np.random.Generator, subsets: bool) -> Any:
            if (key := repr((samples, subsets, rng.bit_generator.state))) not in self._drawn:
                (scores,) = _resampled_scores([self._units], samples, rng, subsets)
                self._drawn[key] = scores, rng.bit_generator.state
            scores, rng.bit_generator.state = self._drawn[key]
            return [scores[:, systems]]

        return resample


def _resampled_scores(
    sets: Sequence[_Units], samples: int, rng: np.random.Generator, subsets: bool = False
) -> list[Array]:
    """For each set, (samples, runs) scores. All sets and runs are scored on the same draws.

    With `subsets`, each unit is in or out at even odds, and a set that has none left is NaN.
    """
    numbers = np.unique(np.concatenate([each.numbers for each in sets]))
    places = [np.searchsorted(numbers, each.numbers) for each in sets]
    count, scores = len(numbers), [np.empty((samples, len(each.runs))) for each in sets]
    for start, stop in chunks(samples, max(_CELLS_PER_CHUNK // count, 1)):
        if subsets:
            counts = 2.0 * rng.integers(2, size=(stop - start, count), dtype=bool)
        else:
            draws = rng.integers(count, size=(stop - start, count))
            draws += count * np.arange(stop - start)[:, None]
            counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape) * 1.0
        for each, place, out in zip(sets, places, scores, strict=True):
            own = counts if len(place) == count else counts.take(place, axis=1)
            pieces = chunks(len(own), max(_CELLS_IN_CACHE // each.totals.shape[1], 32))
            totals = (
                (own[a:b] @ each.totals).reshape(b - a, each.runs.max() + 1, -1) for a, b in pieces
            )
            found = np.concatenate(list(map(each.metric.score, totals)))
            is_drawn = own.any(axis=1, keepdims=True)
            out[start:stop] = np.where(is_drawn, found, np.nan if subsets else 0)[:, each.runs]
    return scores


def _dev_noise(resampled: Array, observed: Array, share: float, rng: np.random.Generator) -> Array:
    """For each sample, the luck of dev, from the variance among the runs' deltas."""
    if not share or len(observed) == 1:
        return np.zeros(len(resampled))
    # Runs also differ in their luck on these sentences, which the bootstrap has counted.
    luck = (resampled - observed).var(axis=1, ddof=1).mean()
    variance = share * max(observed.var(ddof=1) - luck, 0.0)
    return math.sqrt(variance) * rng.standard_normal(len(resampled))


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
