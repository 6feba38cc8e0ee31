"""Finding columns that were computed from the references, by their values.

A column is compared with each hypothesis's own score, within lists, in the metric in use and in
the usual others. Pearson's r says whether it is the same numbers. Kendall's tau says whether it
gives the same order, since one runaway hypothesis would make a mere word count agree with WER.

A column that only marks the best candidate correlates weakly. So each column, and the order of the
lists, is also judged by its choices: the share of the way from a random choice to the best one.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rerank.data.awkward import winsorised
from rerank.data.fields import shared
from rerank.data.lists import SCORE, NBestLists
from rerank.data.references import References
from rerank.data.score_names import sounds_like_a_metric
from rerank.data.ties import are_best
from rerank.metrics.base import Metric
from rerank.metrics.registry import get_metric
from rerank.runtime.arrays import Array, offsets_of, ranges
from rerank.runtime.errors import some
from rerank.runtime.progress import log

_MOST_LISTS, _MOST_OF_A_LIST = 400, 8
# Only for a column that follows the metric this closely are the other metrics computed.
_SUSPICIOUS = 0.5
# The least (r, tau). A column that is named like a metric is dropped even if it is only near.
_SAME, _NEAR = (0.98, 0.9), (0.8, 0.65)
# About how often an honest column may agree so well by chance.
_CHANCE = 1e-6
# In a few short lists, a column with fewer values than this agrees too easily.
_FEWEST_VALUES, _ENOUGH_ROWS = 5, 50
# The share of the way to the best choices from which something is a leak: any column, the order or
# a mark on labels, and a mark that may come from some other metric than ours.
_ALWAYS, _ALL_THE_WAY, _MARKED = 0.99, 0.97, 0.75
_MOST_CHOICES, _BEYOND_CHANCE = 30_000, 4.0


class Leak(NamedTuple):
    column: str
    metric: str
    correlation: float
    is_certain: bool
    share: float | None = None
    """If its choices gave it away, how much of the way to the best ones they go."""

    def __str__(self) -> str:
        if self.share:
            way = f"its choices go {self.share:.0%} of the way from a random one to the best"
            return f"the column '{self.column}' gives the best candidate away ({way})"
        verb = "reproduces" if self.is_certain else "nearly reproduces"
        within = f"correlation {self.correlation:.2f} within lists"
        return f"the column '{self.column}' {verb} {self.metric} ({within})"


class _Sample:
    """Some hypotheses of some lists."""

    def __init__(self, offsets: Array, rated: Array) -> None:
        rated = rated[np.diff(offsets)[rated] > 1]
        self.sentences = rated[:: len(rated) // _MOST_LISTS + 1]
        sizes = np.diff(offsets)[self.sentences]
        self.sizes = np.minimum(sizes, _MOST_OF_A_LIST)
        self._lists = np.repeat(np.arange(len(sizes)), self.sizes)
        places = ranges(0 * sizes, self.sizes) * sizes[self._lists] // self.sizes[self._lists]
        self.rows = offsets[self.sentences][self._lists] + places
        ends, each = offsets_of(self.sizes)[1:][self._lists], np.arange(len(self.rows))
        self._pairs = np.repeat(each, ends - each - 1), ranges(each + 1, ends - each - 1)

    def agreement(self, column: Array, scores: Array) -> tuple[float, float]:
        """Pearson's r and Kendall's tau-b within lists, without their signs."""
        ours, theirs = (
            values[self._pairs[0]] - values[self._pairs[1]] for values in (column, scores)
        )
        return _cosine(ours, theirs), _cosine(np.sign(ours), np.sign(theirs))

    def is_beyond_chance(self, column: Array, correlation: float) -> bool:
        freedom = len(self.rows) - len(self.sizes) - 1
        if freedom < _ENOUGH_ROWS and len(np.unique(column)) < _FEWEST_VALUES:
            return False
        return freedom > 0 and bool(max(1 - correlation**2, 0.0) ** (freedom / 2) < _CHANCE)


class _Gains(NamedTuple):
    """A row for each way to score the candidates."""

    places: Array
    most: Array
    """What the best choices gain."""
    variances: Array
    """Within each list."""


class _Choices:
    """Some whole lists, and how good each of their candidates is."""

    def __init__(
        self, lists: NBestLists, metric: Metric, statistics: Array, references: References | None
    ) -> None:
        rated = metric.rated(statistics[lists.offsets[:-1]])
        self.sentences = rated[:: int(lists.sizes[rated].sum()) // _MOST_CHOICES + 1]
        self.sizes = lists.sizes[self.sentences]
        self.rows = ranges(lists.offsets[self.sentences], self.sizes)
        self._offsets = offsets_of(self.sizes)
        self._own = self._gains(_scores("", metric, statistics[self.rows]))
        self._lists, self._metric, self._references = lists, metric, references

    def share(self, column: Array, in_any_metric: bool) -> float:
        """Of the way to the best that its highest or lowest values go; 0 if chance could."""
        values = np.asarray(column[self.rows], float)
        ends = np.array([are_best(sign * values, self._offsets) for sign in (1, -1)], float)
        ends /= self._sums(ends).repeat(self.sizes, axis=1)
        share = self._share(ends, self._own)
        if not (in_any_metric and _SUSPICIOUS < share < _ALL_THE_WAY) or self._metric.labels:
            return share
        return max(share, self._share(ends, self._others))

    @cached_property
    def _others(self) -> _Gains:
        gold = self._references
        return self._gains(_other_scores(self._lists, gold, self, self._metric) if gold else ())

    def _gains(self, scores: Iterable[tuple[str, Array]]) -> _Gains:
        places = np.reshape([self._places(each) for _, each in scores], (-1, len(self.rows)))
        most = np.maximum.reduceat(places, self._offsets[:-1], axis=1).sum(axis=1)
        return _Gains(places, most, self._sums(places**2) / np.maximum(self.sizes - 1, 1))

    def _places(self, scores: Array) -> Array:
        """Ranks from the middle of each list, in which one awful candidate counts little."""
        values, ranks = np.unique(scores.astype(np.float32), return_inverse=True)
        keys = np.repeat(np.arange(len(self.sizes)), self.sizes) * len(values) + ranks
        _, ties, counts = np.unique(keys, return_inverse=True, return_counts=True)
        middles = np.repeat(self._offsets[:-1] + self._offsets[1:], self.sizes)
        return np.asarray((2 * counts.cumsum() - counts)[ties] - middles, float)

    def _share(self, choices: Array, gains: _Gains) -> float:
        """The highest of any row of `choices`, which has the fraction that each candidate gets."""
        gained = choices @ gains.places.T
        chance = np.maximum(self._sums(choices**2) - 1 / self.sizes, 0) @ gains.variances.T
        is_real = gained > _BEYOND_CHANCE * np.sqrt(chance) + 1e-6
        return float(
            np.divide(gained, gains.most, np.zeros_like(gained), where=is_real).max(initial=0)
        )

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._offsets[:-1], axis=1)


def order_leaks(
    lists: NBestLists, references: References, metric: Metric, statistics: Array
) -> bool:
    """Whether the first or the last candidate is as good as always the best."""
    choices = _Choices(lists, metric, statistics, references)
    return choices.share(lists.ranks(), in_any_metric=True) >= _ALL_THE_WAY


def find_leaks(
    columns: Mapping[str, Array],
    lists: NBestLists,
    metric: Metric,
    statistics: Array,
    references: References | None = None,
) -> list[Leak]:
    """Those of `columns` that reproduce `metric`, or nearly; given `references`, any metric."""
    sample = _Sample(lists.offsets, metric.rated(statistics[lists.offsets[:-1]]))
    if not len(sample.rows):
        return []
    targets = list(_scores(metric.name.upper(), metric, statistics[sample.rows]))
    offsets = offsets_of(sample.sizes)
    sampled = {
        n: winsorised(np.asarray(v[sample.rows], float), offsets) for n, v in columns.items()
    }
    suspects = {
        name: values
        for name, values in sampled.items()
        if sounds_like_a_metric(name)
        or max(sample.agreement(values, scores)[0] for _, scores in targets) > _SUSPICIOUS
    }
    if references and any(map(_could_be_a_score, suspects.values())):
        targets += _other_scores(lists, references, sample, metric)
    leaks = []
    for name, values in suspects.items():
        found = []
        for target, scores in targets:
            r, tau = sample.agreement(values, scores)
            if r >= _NEAR[0] and tau >= _NEAR[1] and sample.is_beyond_chance(values, r):
                is_certain = (r >= _SAME[0] and tau >= _SAME[1]) or sounds_like_a_metric(name)
                found.append(Leak(name, target, r, is_certain))
        leaks += sorted(found, key=lambda leak: (leak.is_certain, leak.correlation))[-1:]
    choices = _Choices(lists, metric, statistics, references)
    found_already = {leak.column for leak in leaks if leak.is_certain}
    for name in columns.keys() - found_already:
        is_marker = len(np.unique(columns[name][choices.rows])) == 2
        # One system of a pool can be far better than the others, and that is no leak.
        share = 0.0 if name.startswith("system[") else choices.share(columns[name], is_marker)
        if share < (_ALWAYS if not is_marker else _ALL_THE_WAY if metric.labels else _MARKED):
            continue
        # A good verifier can find nearly every right answer, but does not repeat the labels.
        r = max(sample.agreement(sampled[name], scores)[0] for _, scores in targets)
        if is_marker or r >= _SAME[0] or not metric.labels:
            leaks = [leak for leak in leaks if leak.column != name]
            leaks.append(Leak(name, metric.name, r, True, share))
    return sorted(leaks, key=lambda leak: list(columns).index(leak.column))


def leaking_columns(
    lists: NBestLists,
    references: References,
    metric: Metric,
    statistics: Array,
    keep: Collection[str] = (),
    asked: Collection[str] = (),
) -> list[str]:
    """The lists' columns and fields that features must not see. It warns of doubtful ones too.

    Those that were `asked` for are judged only by their values.
    """
    lists.check_columns(keep, "keep")
    columns = {name: lists.column(name) for name in lists.names}
    # The first rows tell most columns from the totals, and spare a pass over all the features.
    if (totals := lists.scores) is not None and not any(
        np.array_equal(totals[:100], c[:100]) and np.array_equal(totals, c)
        for c in columns.values()
    ):
        columns[SCORE] = totals
    columns = {name: values for name, values in columns.items() if name not in keep}
    leaks = find_leaks(columns, lists, metric, statistics, references)
    for leak in leaks:
        if leak.is_certain:
            log.warning("%s, so it is left out; --keep-column overrules that", leak)
        else:
            log.warning("%s; if it has seen the references, leave it out with --drop-column", leak)
    told = {*asked, *(leak.column for leak in leaks)}
    if named := [name for name in columns if sounds_like_a_metric(name) and name not in told]:
        log.warning(
            "leaving out columns that are named like ratings, correctness or scores against the "
            "references: %s. If new candidates will have one too, keep it with --keep-column",
            some(named),
        )
    copies = [
        name
        for name in lists.fields
        if name not in keep
        and (
            (sounds_like_a_metric(name) and name not in asked) or _is_gold(name, lists, references)
        )
    ]
    if copies:
        log.info("Leaving out fields that repeat the references or the labels: %s", some(copies))
    return [*(leak.column for leak in leaks if leak.is_certain), *named, *copies]


def _is_gold(field: str, lists: NBestLists, references: References) -> bool:
    values, labels = lists.fields[field], references.labels
    if labels is not None and all(isinstance(value, int | float | None) for value in values):
        is_rated = ~np.isnan(labels.values)
        return np.array_equal(np.array(values, np.float64)[is_rated], labels.values[is_rated])
    # A candidate's own answer is often the right one, but is not the same throughout its list.
    found = shared(values, lists.sentence_numbers().tolist()) or {}
    gold = references.by_sentence()
    same = sum(str(text).split() in map(str.split, gold[n]) for n, text in found.items())
    return 2 * same > len(lists) and len(lists.hypotheses) > len(lists)


def _could_be_a_score(values: Array) -> bool:
    """The other metrics take many values, all of one sign."""
    return len(np.unique(values)) >= _FEWEST_VALUES and not values.min() < 0 < values.max()


def _scores(name: str, metric: Metric, statistics: Array) -> Iterator[tuple[str, Array]]:
    """Each hypothesis's score by itself, smoothed, and as its part of the corpus score."""
    statistics = statistics.astype(np.float64)
    yield name, metric.merit(statistics)
    yield name, metric.merit(statistics + 0.2 * statistics.mean(axis=0))
    yield name, statistics @ metric.slopes(statistics.sum(axis=0))


def _other_scores(
    lists: NBestLists, references: References, sample: "_Sample | _Choices", own: Metric
) -> Iterator[tuple[str, Array]]:
    texts = lists.hypotheses.take(sample.rows).lines()
    tokenize = "13a" if own.name.startswith("chrf") else own.tokenize
    gold = [
        [stream[s] for s in sample.sentences.tolist()] for stream in references.as_lines().streams
    ]
    if not any(map(any, gold)):
        return
    for name, spec in {"BLEU": "bleu", "chrF": "chrf", "WER": "wer", "CER": "wer"}.items():
        is_cer = name == "CER"
        # A space counts as a character too.
        ours, *theirs = ([t.replace(" ", "_") if is_cer else t for t in x] for x in (texts, *gold))
        metric = get_metric(spec, "char" if is_cer else tokenize)
        part = NBestLists.from_texts([ours]).take(np.arange(len(ours)), sample.sizes)
        yield from _scores(name, metric, metric.statistics(part, References(theirs)))


def _cosine(first: Array, second: Array) -> float:
    first, second = (values / (np.abs(values).max() or 1.0) for values in (first, second))
    return abs(float(first @ second)) / (float(np.sqrt((first @ first) * (second @ second))) or 1.0)
