"""What a user would ship without a reranker, and whether the order of their lists tells it."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from rerank.data.groups import summed
from rerank.data.lists import NEW, RANK, SCORE, NBestLists, Order
from rerank.data.weights import Weights, model_scores
from rerank.formats.common.options import RANKED
from rerank.metrics.consensus.posteriors import SYSTEM
from rerank.metrics.leaks import order_leaks
from rerank.reranking.examples import Examples
from rerank.runtime.arrays import Array, centred
from rerank.runtime.progress import log
from rerank.tuning import system_weights

E = TypeVar("E", bound=Examples)

# In standard errors. Chance reaches it once in a thousand times.
_CLEAR = 3.1
# A few lists can be out of order, since totals are rounded or were normalised for length.
_SORTED = 0.9
_LEAK = "their order is a leak"


@dataclass(frozen=True)
class Before:
    name: str
    weights: Weights
    """They make its choice exactly."""
    scores: Weights
    """They say how good it takes each candidate to be, for a reranker to build on."""
    knows: tuple[str, ...] = ()
    """The columns that it has weighed already."""
    totals: Weights = field(default_factory=dict)
    """If `scores` name the totals, weights that give those, for new lists that have none."""

    def picks(self, examples: Examples) -> Array:
        return examples.picks(model_scores(examples.lists, self.weights))

    @classmethod
    def of(cls, dev: Examples) -> "Before":
        lists = dev.lists
        if lists.is_ranked:
            return cls._first(lists)
        originals = {NEW: -1e3} if NEW in lists.names else {}
        if not (systems := _systems(lists)):
            return cls("random choice", originals or {RANK: 0.0}, {})
        # In a pool of n-best lists, a system stands for its own first choice.
        firsts = {n: -1e3 for name in systems.values() if (n := f"{name}.rank") in lists.names}
        rest = sum((weight * lists.column(n) for n, weight in (firsts | originals).items()), 0.0)
        merits = {c: dev.merit(dev.picks(lists.column(c) + rest)) for c in systems}
        low, high = min(merits.values()), max(merits.values())
        scores = {c: 1 + (merit - low) / (high - low or 1.0) for c, merit in merits.items()}
        best = " = ".join(systems[c] for c in sorted(systems) if merits[c] == high)
        built_on = scores | dict.fromkeys(firsts, -0.5)
        return cls(f"best system ({best})", scores | firsts | originals, built_on, (*built_on,))

    @classmethod
    def _first(cls, lists: NBestLists) -> "Before":
        scores = {name: weight for name, weight in system_weights(lists).items() if weight}
        spreads = {n: abs(w) * _steps(lists, n).std() for n, w in scores.items()}
        knows = tuple(n for n, spread in spreads.items() if spread > 1e-3 * max(spreads.values()))
        share, sign = _sortedness(lists)
        if share < 1 or NEW in lists.all_names:
            return cls("1-best", {RANK: -1.0}, scores, knows)
        same = (name for name in lists.names if np.array_equal(lists.column(name), lists.totals()))
        totals = {next(same, SCORE): sign}
        is_sum = SCORE in totals and not scores.keys() & {SCORE, RANK}
        parts = {name: sign * scores[name] for name in knows} if is_sum else {}
        return cls("1-best", totals, totals, knows, parts)


def with_order(dev: E) -> E:
    """With lists that say whether position means anything in them, if the user has not."""
    if dev.lists.order:
        return dev
    order, reason = dev.noted(lambda: _order_of(dev), [_order_of])
    if reason == _LEAK:
        log.warning("the order of the candidates gives the answer away, so it is not used")
    kind, other = ("ranked", "none") if order == "ranked" else ("unordered", "ranked")
    log.info("Taking the lists as %s, since %s; --order %s overrules that.", kind, reason, other)
    return replace(dev, lists=replace(dev.lists, order=order))


def _order_of(dev: Examples) -> tuple[Order, str]:
    rows = dev.lists.original_rows()
    if len(rows) < len(dev.statistics):
        lists, references = dev.lists.take(rows), dev.references.of_rows(rows)
        dev = Examples(lists, references, dev.metric, dev.statistics[rows])
    lists, trend = dev.lists, _trend(dev)
    # By chance, a list of n is sorted once in n! times.
    is_telling = (lists.sizes - 1).sum() >= 10 or lists.format in RANKED
    if _sortedness(lists)[0] >= _SORTED and is_telling and trend > -_CLEAR:
        return "ranked", "they are sorted by their totals"
    if _systems(lists):
        return "none", "they are a pool of systems"
    if order_leaks(lists, dev.references, dev.metric, dev.statistics):
        return "none", _LEAK
    if trend > _CLEAR:
        return "ranked", "earlier candidates are better on dev"
    if trend > -_CLEAR and (lists.has_ranks or (lists.format in RANKED and lists.scores is None)):
        return "ranked", "their format has ranks"
    return "none", "earlier candidates are not clearly better on dev"


def _systems(lists: NBestLists) -> dict[str, str]:
    """The column and the name of each system of a pool that has answered most sentences."""
    found = {
        match[0]: match[1]
        for match in filter(None, map(SYSTEM.fullmatch, lists.names))
        if np.logical_or.reduceat(lists.column(match[0]) != 0, lists.offsets[:-1]).mean() > 0.5
    }
    return found if len(found) > 1 else {}


def _steps(lists: NBestLists, name: str) -> np.ndarray:
    """From each candidate to the next in its list. The first has 0."""
    steps = np.diff(lists.column(name), prepend=0.0)
    steps[lists.offsets[:-1]] = 0
    return steps


def _sortedness(lists: NBestLists) -> tuple[float, float]:
    """The share of lists whose totals fall, or else rise as costs do, and the sign that says so."""
    if lists.scores is None:
        return 0.0, 1.0
    steps = _steps(lists, SCORE)
    rise, fall = (np.logical_or.reduceat(way, lists.offsets[:-1]) for way in (steps > 0, steps < 0))
    if not (varying := (rise | fall).sum()):
        return 0.0, 1.0
    return max((1 - rise.sum() / varying, 1.0), (1 - fall.sum() / varying, -1.0))


def _trend(dev: Examples) -> float:
    """How much better early candidates are, in standard errors of what shuffling would give."""
    lists = dev.lists
    gains, early = (
        centred(values, lists.sizes)
        for values in (dev.statistics @ dev.slopes, -np.log1p(lists.ranks()))
    )
    products = np.column_stack([gains * early, gains**2, early**2])
    along, spread, weight = summed(products, lists.sentence_numbers()).T
    # Each list counts alike, so that a few long or wild ones do not decide.
    is_open = spread > 1e-12 * spread.max()
    shuffled = np.sqrt(spread * weight / np.maximum(lists.sizes - 1, 1))[is_open]
    return float((along[is_open] / shuffled).sum() / np.sqrt(max(is_open.sum(), 1)))
