"""Tuning the decoder: rounds of decoding and MERT on all the lists so far (Och 2003)."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rerank.baseline_decoder.builtin_rules import language_model_names
from rerank.baseline_decoder.phrase.table import REORDERING
from rerank.distinct import distinct
from rerank.lists import NBestLists
from rerank.metrics import Metric
from rerank.progress import log
from rerank.references import References
from rerank.tuning import Problem, make_tuner
from rerank.weights import Weights

_STARTS = 16
_INITIAL = {
    "EgivenF": 1.0,
    "FgivenE": 0.4,
    "LexEgivenF": 0.4,
    "LexFgivenE": 0.3,
    "RuleCount": -0.4,
    "Singleton": -1.0,
    "PassThrough": -2.0,
    "WordPenalty": -1.8,
}
_WHERE_PRESENT = {
    "DependencyLM": 0.3,
    "IllFormed": -0.3,
    "SourceDependencyLM": 0.1,
    "SourceIllFormed": -0.1,
    "LabelMismatches": -0.1,
    "SpanLength": 0.2,
    "ContextLM": 0.1,
    "RuleSelection": 0.3,
    "AmbiguousRules": 0.2,
    "PhraseCount": -0.2,
    "Distortion": 0.2,
    "Dictionary": -2.0,
    "TemplateSelection": 0.5,
    "WordSelection": 0.8,
    "Unseen": -1.5,
    **dict.fromkeys(REORDERING, 0.5),
}
# A second model of the target makes each word dearer, which this makes up for.
_WORD_PENALTY_WITH_DEPENDENCIES = -2.8


class Translator(Protocol):
    names: tuple[str, ...]

    def decode(
        self, weights: Mapping[str, float], n: int, jobs: int | None, label: str
    ) -> NBestLists: ...


def initial_weights(language_models: int, names: Collection[str] = ()) -> Weights:
    """A start for an extracted grammar and the further features among `names`, in round numbers."""
    weights = _INITIAL | {name: value for name, value in _WHERE_PRESENT.items() if name in names}
    if "DependencyLM" in names:
        weights["WordPenalty"] = _WORD_PENALTY_WITH_DEPENDENCIES
    for name in language_model_names(language_models):
        weights |= {name: 1 / language_models, f"{name}_OOV": -1 / language_models}
    return weights


@dataclass(frozen=True)
class TuningLoop:
    rounds: int = 8
    n: int = 200
    """The hypotheses that each round adds to a list."""
    optimizer: str = "mert"

    def run(
        self,
        decoder: Translator,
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
        passes = list(self.passes(decoder, references, metric, initial, seed, jobs))
        scores = [score for _, score in passes]
        return passes[int(np.argmax(metric.sign * np.array(scores)))][0], scores

    def passes(
        self,
        decoder: Translator,
        references: References,
        metric: Metric,
        initial: Mapping[str, float],
        seed: int = 0,
        jobs: int | None = None,
    ) -> Iterator[tuple[Weights, float]]:
        """The weights of each pass over the text, and the score that they decode to."""
        weights = {name: initial.get(name, 0.0) for name in decoder.names}
        merged = None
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
            problem = Problem.of(
                merged, metric.statistics(merged, references, jobs), metric, weights
            )
            found = make_tuner(self.optimizer, _STARTS).tune(problem, round_seed, jobs)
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
