"""Metrics that a table reports beside the one that was tuned for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rerank.arrays import Array
from rerank.errors import RerankError, unknown
from rerank.lists import NBestLists
from rerank.metrics import Bleu, Metric
from rerank.metrics.ter import Ter
from rerank.references import References

_METRICS = {"bleu": Bleu, "ter": Ter}
_CASES = {"cased": False, "uncased": True}


def metric_named(name: str, like: Metric) -> Metric:
    """`ter`, `bleu:cased` and so on. The tokeniser, and by default the case, are `like`'s."""
    metric, _, case = name.lower().partition(":")
    if metric not in _METRICS or (case and case not in _CASES):
        known = [*_METRICS, *(f"{metric}:{case}" for metric in _METRICS for case in _CASES)]
        raise RerankError(unknown("column", name, known))
    lowercase = _CASES[case] if case else bool(getattr(like, "lowercase", False))
    return _METRICS[metric](tokenize=like.tokenize, lowercase=lowercase)


@dataclass
class FurtherScores:
    """Only chosen hypotheses are scored, and each once, since TER takes milliseconds."""

    names: Sequence[str]
    like: Metric
    references: References
    _seen: dict[tuple[str, int, str], Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._metrics = {name: metric_named(name, self.like) for name in self.names}

    def scores(self, lists: NBestLists, choices: Array) -> dict[str, float]:
        """The mean over runs, whose chosen rows are the rows of `choices`."""
        runs = [lists.texts(rows) for rows in choices] if self.names else []
        return {
            name: float(np.mean([self.score(name, run) for run in runs])) for name in self.names
        }

    def score(self, name: str, texts: Sequence[str]) -> float:
        metric, keys = self._metrics[name], [(name, *pair) for pair in enumerate(texts)]
        if new := [row for _, row, _ in (key for key in keys if key not in self._seen)]:
            own = References([[stream[row] for row in new] for stream in self.references.streams])
            found = metric.text_statistics([texts[row] for row in new], own)
            self._seen.update(zip((keys[row] for row in new), found, strict=True))
        return float(
            metric.score(np.sum([self._seen[key] for key in keys], axis=0, dtype=np.float64))
        )
