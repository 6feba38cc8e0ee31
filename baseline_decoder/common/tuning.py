"""Tuning the decoder: rounds of decoding and MERT on all the lists so far (Och 2003)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from rerank.baseline_decoder.common import defaults
from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.data.distinct import distinct
from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.weights import Weights
from rerank.metrics import Metric
from rerank.runtime.arguments import checked
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.progress import log
from rerank.tuning import Problem, make_tuner

_STARTS = 16
# As a share of the score.
_FAR = 0.1


@checked
@dataclass(frozen=True)
class TuningLoop:
    r"""Tunes a decoder by rounds of decoding and of tuning on all the lists so far (Och 2003).

    Example:
        >>> from pathlib import Path
        >>> from rerank import References, Sentences, get_metric
        >>> from rerank.baseline_decoder import Decoder, TuningLoop, read_grammar
        >>> from rerank.models.ngram import train_ngram_model
        >>> _ = Path("rules").write_text("[X] ||| haus ||| home ||| p=-1\n[X] ||| haus ||| house")
        >>> model = train_ngram_model(Sentences.from_lines(["home", "house"]), 2)
        >>> decoder = Decoder(read_grammar("rules"), [model], Sentences.from_lines(["haus"]))
        >>> loop = TuningLoop(rounds=2)
        >>> weights, scores = loop.run(decoder, References([["home"]]), get_metric("wer"), {"p": 1})
        >>> scores[0], scores[-1]
        (100.0, 0.0)
    """

    rounds: int = defaults.ROUNDS
    """The most rounds. The loop ends early once a round finds no new hypothesis."""
    n: int = 200
    """The number of hypotheses that each round decodes for a sentence."""
    optimizer: str = "mert"
    """The name of the tuner."""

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
        """Tune a decoder's weights.

        MERT can be misled by lists that lack the bad hypotheses which its weights would favour, so
        weights count only for what they decode to.

        Args:
            decoder: A `Decoder` or a `PhraseDecoder` for the dev sentences.
            references: The references of those sentences.
            metric: The metric to optimise.
            initial: The weights to start from. An absent weight is 0.
            seed: The seed for the tuner.
            jobs: The number of threads; by default, one for each core.

        Returns:
            The weights that decoded best, and the score before each round and after the last.
        """
        passes = list(self.passes(decoder, references, metric, initial, seed))
        scores = [score for _, score in passes]
        merits = metric.sign * np.array(scores)
        if len(merits) > 1 and is_far_below(merits[1:].max(), merits[0]):
            log.warning("every round of tuning scored far worse, so the decoder stays untuned")
        return passes[int(merits.argmax())][0], scores

    def passes(
        self,
        decoder: BaseDecoder,
        references: References,
        metric: Metric,
        initial: Mapping[str, float],
        seed: int = 0,
    ) -> Iterator[tuple[Weights, float]]:
        """The weights of each pass over the text, and the score that they decode to."""
        weights = {name: initial.get(name, 0.0) for name in decoder.names}
        decoder, merged = decoder.whole() if self.rounds else decoder, None
        is_complete, best = False, (-np.inf, weights)
        for number in range(self.rounds + 1):
            is_last = is_complete or number == self.rounds
            label = f"Decoding dev, pass {number + 1} of {self.rounds + 1}"
            lists = decoder.decode(weights, 1 if is_last else self.n, label=label)
            score = metric.score_texts(lists.texts(), references)
            log.info("Dev %s in pass %d: %.2f", metric.name.upper(), number + 1, score)
            yield weights, score
            if is_last:
                break
            best = max(best, (metric.sign * score, weights), key=itemgetter(0))
            if is_far_below(metric.sign * score, best[0]):
                weights = best[1]  # The bad pass's lists stay, and warn the tuner off its weights.
            size = 0 if merged is None else len(merged.hypotheses)
            merged = _merge(merged, lists)
            is_complete = len(merged.hypotheses) == size
            round_seed = seed * (self.rounds + 1) + number
            # Not around the loop: a generator's context would leak into its caller.
            problem = Problem.of(merged, metric.statistics(merged, references), metric, weights)
            found = make_tuner(self.optimizer, _STARTS).tune(problem, round_seed)
            # The lists lack the bad hypotheses that the old weights keep out, so the tuner sees no
            # use in those weights. On long sentences, a whole step away from them loses most of the
            # score. Later rounds differ only by noise, and take a running mean.
            step = 1.0 if is_complete else 1 / max(number + 2 - self.rounds // 2, 2)
            weights = {name: old + step * (found[name] - old) for name, old in weights.items()}


def is_far_below(merit: float, other: float) -> bool:
    return bool(merit < other - _FAR * abs(other))


def _merge(old: NBestLists | None, new: NBestLists) -> NBestLists:
    new = NBestLists(new.offsets, new.hypotheses, new.features, new.names)
    if old is None:
        return new
    sentences = np.concatenate([old.sentence_numbers(), new.sentence_numbers()])
    rows = np.argsort(sentences, kind="stable")
    both = NBestLists.concatenate([old, new]).take(rows, old.sizes + new.sizes)
    return distinct(both, with_features=True)[0]
