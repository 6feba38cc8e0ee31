"""Fitting the weights that tuning starts from to a dev set.

A round of tuning learns only from the lists that it is given. So from a poor start, most rounds go
to finding lists of the right length, and the other weights drift meanwhile.
"""

from collections.abc import Sequence
from functools import cache
from itertools import chain

import numpy as np

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.baseline_decoder.common.tuning import is_far_below
from rerank.baseline_decoder.common.weights import language_model_weights
from rerank.data.references import References
from rerank.data.text import Sentences
from rerank.data.weights import Weights
from rerank.metrics import Metric
from rerank.models.ngram import NgramModel

_SAMPLE = 100
_MOST_STEPS = 8


def fitted_start(
    decoder: BaseDecoder,
    models: Sequence[NgramModel],
    references: References,
    metric: Metric,
    weights: Weights,
) -> Weights:
    """`weights`, with the language models' shares and then the word penalty fitted."""
    if len(models) > 1:
        text = Sentences.from_lines(chain.from_iterable(references.streams))
        weights = weights | shared_by_fit(models, text)
    return with_fitted_length(decoder, references, metric, weights)


def shared_by_fit(models: Sequence[NgramModel], text: Sentences) -> Weights:
    """The language models' weights, in inverse proportion to their perplexities on `text`.

    With equal weights, models of other domains would outvote the one that knows the words.
    """
    events = len(text.ids.values) + len(text) or 1
    means = [float(model.score(text).sum()) / events for model in models]
    return language_model_weights([10 ** (mean - max(means)) for mean in means])


def with_fitted_length(
    decoder: BaseDecoder, references: References, metric: Metric, weights: Weights
) -> Weights:
    """With the word penalty that decodes a sample best, if the given one does far worse."""
    if "WordPenalty" not in weights:
        return weights
    sentences = np.arange(0, len(references), max(len(references) // _SAMPLE, 1))
    sample, gold = decoder.only(sentences), references.take(sentences.tolist())

    @cache
    def merit(penalty: float) -> float:
        lists = sample.decode(weights | {"WordPenalty": penalty}, label="Fitting the word penalty")
        return metric.sign * metric.score_texts(lists.texts(), gold)

    best = given = weights["WordPenalty"]
    for step in [1.0] * _MOST_STEPS + [0.5, 0.25]:
        best = max(best, round(best - step, 9), round(best + step, 9), key=merit)
        if best == given:
            break
    return weights | {"WordPenalty": best} if is_far_below(merit(given), merit(best)) else weights
