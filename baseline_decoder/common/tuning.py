"""Tuning the decoder: rounds of decoding and MERT on all the lists so far (Och 2003)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rerank.baseline_decoder.common import defaults
from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.data.distinct import distinct
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.weights import Weights
from rerank.metrics import Metric
from rerank.runtime.parallel import default_jobs, takes_jobs
from rerank.runtime.progress import log
from rerank.tuning import Problem, make_tuner

_STARTS = 16


@dataclass(frozen=True)
class TuningLoop:
    rounds: int = defaults.ROUNDS
    n: int = 200
    """The hypotheses that each round adds to a list."""
    optimizer: str = "mert"

    @takes_jobs
    def run(
        self,
        decoder: BaseDecoder,
        references: References,
        metric: Metric,
        initial: Mapping[str, float],
        seed: int = 0,
        jobs: int | None = None,
    ) -> tuple[Weights, list[float]]:
        """The weights that decoded best, and the score before each round and after the last.

        MERT can be misled by lists that lack the bad hypotheses which its weights would favour, so
        weights count only for what they decode to.
        """
        passes = list(self.passes(decoder, references, metric, initial, seed))
        scores = [score for _, score in passes]
        return passes[int(np.argmax(metric.sign * np.array(scores)))][0], scores

    def passes(
        self,
        decoder: BaseDecoder,
        references: References,
        metric: Metric,
        initial: Mapping[str, float],
        seed: int = 0,
        jobs: int | None = None,
    ) -> Iterator[tuple[Weights, float]]:
        """The weights of each pass over the text, and the score that they decode to."""
        weights = {name: initial.get(name, 0.0) for name in decoder.names}
        decoder, merged = decoder.whole() if self.rounds else decoder, None
        for number in range(self.rounds + 1):
            is_last = number == self.rounds
            label = f"Decoding dev, pass {number + 1} of {self.rounds + 1}"
            lists = decoder.decode(weights, 1 if is_last else self.n, jobs, label)
            score = metric.score_texts(lists.texts(), references)
            log.info("Dev %s in pass %d: %.2f", metric.name.upper(), number + 1, score)
            yield weights, score
            size = 0 if merged is None else len(merged.hypotheses)
            merged = _merge(merged, lists)
            if is_last or len(merged.hypotheses) == size:
                break
            round_seed = seed * (self.rounds + 1) + number
            # Not around the loop: a generator's context would leak into its caller.
            with default_jobs(jobs):
                problem = Problem.of(merged, metric.statistics(merged, references), metric, weights)
                found = make_tuner(self.optimizer, _STARTS).tune(problem, round_seed)
            # By half way the lists are complete and rounds differ by noise: take a running mean.
            step = 1 / max(number + 2 - self.rounds // 2, 1)
            weights = {name: old + step * (found[name] - old) for name, old in weights.items()}


def _merge(old: NBestLists | None, new: NBestLists) -> NBestLists:
    new = NBestLists(new.offsets, new.hypotheses, new.features, new.names)
    if old is None:
        return new
    sentences = np.concatenate([old.sentence_numbers(), new.sentence_numbers()])
    rows = np.argsort(sentences, kind="stable")
    both = NBestLists.concatenate([old, new]).take(rows, old.sizes + new.sizes)
    return distinct(both, with_features=True)[0]
