"""Choosing weights for the features of a set of lists."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.weights import Weights, choose
from rerank.metrics import Bleu, Metric
from rerank.metrics.leaks import leaking_columns
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.progress import log
from rerank.tuning.auto import Auto
from rerank.tuning.expected import ExpectedBleu
from rerank.tuning.mert import Mert
from rerank.tuning.mira import Mira
from rerank.tuning.powell import Powell
from rerank.tuning.pro import Pro
from rerank.tuning.problem import Column, Problem, system_weights
from rerank.tuning.ridge import Ridge
from rerank.tuning.tuner import Tuner

__all__ = [
    "DEFAULT_TUNER",
    "SPARSE_TUNER",
    "Auto",
    "Column",
    "ExpectedBleu",
    "Mert",
    "Mira",
    "Powell",
    "Pro",
    "Problem",
    "Ridge",
    "Tuned",
    "Tuner",
    "get_tuner",
    "make_tuner",
    "system_weights",
    "tune",
]

TUNERS: dict[str, type[Tuner]] = {
    "mert": Mert,
    "powell": Powell,
    "pro": Pro,
    "mira": Mira,
    "expected-bleu": ExpectedBleu,
    "ridge": Ridge,
    "auto": Auto,
}
DEFAULT_TUNER = "expected-bleu"
"""The tuner that experiments use, chosen for its held-out score and small spread across seeds."""
SPARSE_TUNER = "expected-bleu"
"""The tuner that `tune` uses when the lists have more sparse features than MERT takes."""


@dataclass(frozen=True)
class Tuned:
    """What `tune` found."""

    weights: Weights
    """The tuned weights by feature name."""
    before: float
    """The score of the initial weights if any were given, else of the lists' own order."""
    after: float
    """The score of applying `weights`."""
    constant: list[str]
    """Features that were left alone because they never vary within a list."""
    signature: str
    """The metric's settings, which a reader needs to reproduce the scores."""
    dropped: list[str] = field(default_factory=list)
    """Columns that were left out because they reproduce a metric."""


def get_tuner(name: str) -> type[Tuner]:
    """Find a tuner's class by its name.

    Args:
        name: `mert`, `powell`, `pro`, `mira`, `expected-bleu`, `ridge` or `auto`.

    Example:
        >>> from rerank.tuning import get_tuner
        >>> get_tuner("ridge")(penalty=1.0)
        Ridge(restarts=1, average=1, penalty=1.0)
    """
    if name not in TUNERS:
        raise RerankError(unknown("optimizer", name, TUNERS))
    return TUNERS[name]


def make_tuner(
    name: str, starts: int, restarts: int | None = None, average: int | None = None
) -> Tuner:
    """Make a tuner that averages several runs, as experiments do.

    Args:
        name: The tuner's name, as for `get_tuner`.
        starts: The number of runs for a tuner that needs restarts, as MERT and Powell do. The other
            tuners get one run.
        restarts: The number of runs for any tuner. It overrides `starts`.
        average: How many of the best runs are averaged; by default, all.

    Example:
        >>> from rerank.tuning import make_tuner
        >>> make_tuner("mert", starts=8).average, make_tuner("mira", starts=8).average
        (8, 1)
    """
    kind = get_tuner(name)
    restarts = restarts or (starts if kind.needs_restarts else 1)
    return kind(restarts, average or restarts)


@takes_jobs
def tune(
    lists: NBestLists,
    references: References,
    metric: Metric | None = None,
    tuner: Tuner | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    freeze: Collection[str] = (),
    seed: int = 0,
    jobs: int | None = None,
    keep: Collection[str] = (),
) -> Tuned:
    """Find the feature weights that give the best score on a set of lists.

    If the tuner ends with a worse score than it started from, the initial weights are kept.

    Args:
        lists: The lists to tune on.
        references: The references of their sentences.
        metric: The metric to optimise; by default, BLEU.
        tuner: The tuner; by default MERT, or `SPARSE_TUNER` if there are too many sparse features
            for MERT.
        initial: The weights to start from; by default, `system_weights(lists)`.
        freeze: Features that keep their initial weights. A label such as `TM` stands for `TM[0]`,
            `TM[1]` and so on.
        seed: The seed for the tuner's random choices.
        jobs: The number of threads; by default, one for each core.
        keep: Columns to tune even if they reproduce the metric's scores. Any other such column is
            left out, since it has probably seen the references.

    Example:
        >>> from rerank import NBestLists, References, choose, tune
        >>> texts = [["a cat sat down", "the cat sat down"]]
        >>> lists = NBestLists.from_texts(texts, {"lm": [-9, -7]})
        >>> references = References([["the cat sat down"]])
        >>> tuned = tune(lists, references)
        >>> round(tuned.before, 1), tuned.after, lists.texts(choose(lists, tuned.weights))
        (59.5, 100.0, ['the cat sat down'])
    """
    metric = metric or Bleu()
    metric.warn_of_findings(lists, references)
    statistics = metric.statistics(lists, references)
    lists = lists.dropping(dropped := leaking_columns(lists, references, metric, statistics, keep))
    if initial is not None:
        initial = {name: weight for name, weight in initial.items() if name not in dropped}
    problem = Problem.of(lists, statistics, metric, initial, freeze)
    if isinstance(tuner, Auto):
        log.info("Cross-validation chose %s.", name := tuner.choice(problem))
        tuner = get_tuner(name)()
    if tuner is None and not Mert().takes(problem):
        log.info("Tuning with %s, as there are too many sparse features for MERT.", SPARSE_TUNER)
        tuner = get_tuner(SPARSE_TUNER)()
    found = (tuner or Mert()).tune(problem, seed)
    # The search runs in float32 on scaled columns. What is reported comes from the real thing.
    after, at_start = (
        metric.score_rows(statistics, choose(lists, weights))
        for weights in (found, problem.initial)
    )
    if metric.sign * after < metric.sign * at_start:
        log.info("The tuner ended at %.2f, so the initial weights are kept.", after)
        found, after = problem.initial, at_start
    return Tuned(
        found,
        metric.score_rows(statistics, lists.offsets[:-1]) if initial is None else at_start,
        after,
        [column.name for column in problem.columns if not column.scale],
        metric.signature(references),
        dropped,
    )
