"""Choosing weights for the features of a set of lists."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rerank.errors import RerankError, unknown
from rerank.lists import NBestLists
from rerank.metrics import Bleu, Metric
from rerank.references import References
from rerank.tuning.mert import Mert
from rerank.tuning.powell import Powell
from rerank.tuning.problem import Column, Problem, system_weights
from rerank.weights import Weights, choose

__all__ = ["Column", "Mert", "Powell", "Problem", "Tuned", "get_tuner", "system_weights", "tune"]

TUNERS: dict[str, type[Mert]] = {"mert": Mert, "powell": Powell}


@dataclass(frozen=True)
class Tuned:
    weights: Weights
    before: float
    """The score of the initial weights if any were given, else of the lists' own order."""
    after: float
    """The score of applying `weights`."""
    constant: list[str]
    """Features that were left alone because they never vary within a list."""
    signature: str


def get_tuner(name: str) -> type[Mert]:
    if name not in TUNERS:
        raise RerankError(unknown("optimizer", name, TUNERS))
    return TUNERS[name]


def tune(
    lists: NBestLists,
    references: References,
    metric: Metric | None = None,
    tuner: Mert | None = None,
    *,
    initial: Mapping[str, float] | None = None,
    freeze: Collection[str] = (),
    seed: int = 0,
    jobs: int | None = None,
) -> Tuned:
    """Weights that maximise `metric`, starting from `initial` or from the system's own."""
    metric = metric or Bleu()
    metric.warn_of_mismatches(lists.sample_texts(), references)
    statistics = metric.statistics(lists, references, jobs)
    problem = Problem.of(lists, statistics, metric, initial, freeze)
    found = (tuner or Mert()).tune(problem, seed, jobs)
    # The search runs in float32 on scaled columns. What is reported comes from the real thing.
    after, at_start = (
        metric.score_rows(statistics, choose(lists, weights))
        for weights in (found, problem.initial)
    )
    return Tuned(
        found if after >= at_start else problem.initial,
        metric.score_rows(statistics, lists.offsets[:-1]) if initial is None else at_start,
        max(after, at_start),
        [column.name for column in problem.columns if not column.scale],
        metric.signature(references),
    )
