"""What an experiment could have seen, found by planting features of known gain in its lists.

A feature that does nothing changes few choices, so its own interval is narrow and says little about
a useful one's. A planted feature is each hypothesis's true gain plus noise. It is added to every
tuning run of the baseline, at the weight that gains most. Scores are taken to first order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rerank.data.groups import summed
from rerank.data.lists import NBestLists
from rerank.metrics.significance import effective_count
from rerank.reranking.examples import Examples
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable
from rerank.tuning import FeatureTable, Model

POWER = 0.8
# A planted feature's true gain, in standard deviations of its noise.
_STRENGTHS = 0.05 * 2.0 ** np.arange(0, 7.5, 0.5)
_STRONG, _CLEAR = 0.5, 3
# Its weight, in standard deviations of the baseline's scores.
_WEIGHTS = 2.0 ** np.arange(-3, 6, 0.5)
_CANDIDATES, _DRAWS, _MOST_SENTENCES = 32, 4, 5000


@dataclass(frozen=True)
class Power:
    """What an experiment can detect four times in five, that is, at 80% power."""

    detectable: float | None
    """The smallest gain that would be found; None if no gain that the lists allow would be."""
    gain: float | None
    """A gain of interest, for which `sentences` is estimated."""
    sentences: int | None
    """The number of test sentences that `gain` would need; None if no number would do."""
    alpha: float
    """The significance level of one test."""

    def note(self, sentences: int) -> str:
        start = f"Not significant does not mean no gain: at 80% power, {sentences:,} sentences"
        if self.detectable is None:
            text = f"{start} detect no gain that these lists allow."
        else:
            text = f"{start} detect a gain of about {self.detectable:.2g}."
        if self.gain is None:
            return text
        if self.sentences is None:
            return (
                f"{text} No larger test set would find {self.gain:g} with this dev set and lists."
            )
        return f"{text} A gain of {self.gain:g} would need about {self.sentences:,} sentences."


@storable("power-probe")
@dataclass(frozen=True)
class Probe:
    """For planted features of rising gain, the variance of the delta."""

    gains: Array
    from_test: Array
    """The part that falls as the test set grows."""
    from_dev: Array
    sentences: int
    units: float
    """The sentences, or groups, that are independent."""

    def power(self, alpha: float, gain: float | None = None) -> Power:
        from scipy.special import ndtri, stdtrit

        if not len(self.gains):
            return Power(None, gain, None, alpha)
        levels = [1 - alpha / 2, POWER]
        gains = np.geomspace(self.gains[0] / 100, self.gains[-1], 500)
        needed = stdtrit(max(self.units - 1, 1), levels).sum() * np.sqrt(sum(self._at(gains)))
        found = gains[gains >= needed]
        detectable = float(found[0]) if len(found) else None
        gain = gain or _round_below((detectable or self.gains[-1]) / 1.4)
        from_test, from_dev = self._at(np.array(gain))
        room = (gain / ndtri(levels).sum()) ** 2 - from_dev
        if room <= 0 or gain > self.gains[-1]:
            return Power(detectable, gain, None, alpha)
        sentences = math.ceil(float(f"{self.sentences * from_test / room:.2g}"))
        return Power(detectable, gain, max(sentences, 2), alpha)

    def _at(self, gains: Array) -> tuple[Array, Array]:
        """A small weight changes choices in proportion to itself, and gains as its square."""
        below = np.sqrt(np.minimum(gains / self.gains[0], 1.0))
        parts = (self.from_test, self.from_dev)
        from_test, from_dev = (below * np.interp(gains, self.gains, part) for part in parts)
        return from_test, from_dev


def probe(test: Examples, runs: Sequence[Model], dev_share: float) -> Probe:
    """`runs` are the baseline's, and `dev_share` is as in `significance.compare`."""
    metric, statistics, rated, groups = test.metric, test.statistics, test.rated, test.groups
    sentences = rated[:_MOST_SENTENCES]
    rows, scores = _candidates(test.lists, sentences, runs)
    slopes = metric.slopes(statistics[rows[:, 0]].sum(axis=0, dtype=np.float64))
    gains, each = statistics[rows] @ slopes, np.arange(len(rows))
    gains -= gains.mean(axis=1, keepdims=True)
    before, groups = gains[each, scores.argmax(axis=2)], groups[sentences]
    # The variance from dev keeps in step with that from the runs' luck, so the baseline tells it.
    _, among_runs, luck = _variances(before, groups)
    ratio = max(among_runs / luck - 1, 0.0) if luck > 1e-12 else 0.0
    noises = np.random.default_rng(0).standard_normal((_DRAWS, *rows.shape))

    def deltas(strength: float, weight: float, runs: slice = slice(None)) -> Array:
        """(draws, runs, sentences)"""
        planted = (strength * gains / (gains.std() or 1.0) + noises) * strength / (1 + strength**2)
        chosen = (scores[runs] + (weight * planted[:, None]).astype(np.float32)).argmax(axis=3)
        moved: Array = gains[each, chosen] - before[runs]
        return moved

    # So scaled, all strengths have about the same best weight, and a strong one shows it best.
    best = max(_WEIGHTS, key=lambda weight: deltas(_STRONG, weight, slice(4)).sum())
    found: list[tuple[float, float, float]] = []
    for strength in _STRENGTHS:
        moved = deltas(strength, best)
        of_mean, _, luck = np.mean([_variances(draw, groups) for draw in moved], axis=0)
        from_dev = ratio * luck * (dev_share + 1 / len(runs)) * bool(dev_share)
        from_test = (of_mean + luck / len(runs)) * len(sentences) / len(rated)
        gain = moved.sum(axis=2).mean()
        # A gain near its own noise is measured too badly to build on.
        is_clear = gain > _CLEAR * math.sqrt(of_mean) or strength == _STRENGTHS[-1]
        if is_clear and gain > max([1e-9, *(row[0] for row in found)]):
            found.append((gain, from_test, from_dev))
    units = effective_count(groups) * len(rated) / len(sentences)
    gains, from_test, from_dev = np.reshape(found, (-1, 3)).T
    return Probe(gains, from_test, from_dev, len(rated), units)


def _candidates(lists: NBestLists, sentences: Array, runs: Sequence[Model]) -> tuple[Array, Array]:
    """The rows that the first run likes best, and each run's scores for them, with a spread of 1.

    Rows are (sentences, candidates), and a short list repeats its last with a score of -inf.
    """
    sizes = lists.sizes[sentences, None]
    places = np.arange(min(_CANDIDATES, sizes.max()))
    table = FeatureTable(lists)
    order = np.lexsort((-table.scores(runs[0]), lists.sentence_numbers()))
    rows = order[lists.offsets[sentences, None] + np.minimum(places, sizes - 1)]
    scores = np.array([table.scores(model)[rows] for model in runs])
    scores -= scores.mean(axis=2, keepdims=True)
    spreads = scores.std(axis=(1, 2), keepdims=True)
    scores = np.where(places < sizes, scores / np.where(spreads, spreads, 1.0), -np.inf)
    return rows, scores.astype(np.float32)


def _variances(values: Array, groups: Array) -> tuple[float, float, float]:
    """For (runs, sentences) values: of the mean total, among runs' totals, and of runs' luck."""
    sums = summed((values - values.mean(axis=1, keepdims=True)).T, groups)
    inflation = len(sums) / max(len(sums) - 1, 1)
    of_mean = inflation * float((sums.mean(axis=1) ** 2).sum())
    if len(values) < 2:
        return of_mean, 0.0, 0.0
    luck = inflation * float(sums.var(axis=1, ddof=1).sum())
    return of_mean, float(values.sum(axis=1).var(ddof=1)), luck


def _round_below(value: float) -> float:
    """The largest of 0.1, 0.2, 0.5, 1, 2 and so on that is no larger."""
    power = 10.0 ** math.floor(math.log10(value))
    return float(f"{power * max(n for n in (1, 2, 5) if n == 1 or n * power <= value):.1g}")
