"""Interpolated modified Kneser-Ney estimation (Chen and Goodman 1998), as lmplz does it.

    p(w | h) = (a(hw) - D(a(hw))) / a(h.) + b(h) * p(w | h without its first word)

`a` is the count for the longest n-grams and those that start with `<s>`, and otherwise the number
of distinct words seen before. `b(h)` is the mass that discounting frees. Unigrams are interpolated
with the uniform distribution, which is all that `<unk>` gets.
"""

import numpy as np

from rerank.data.text import Sentences
from rerank.models.ngram.counts import count_ngrams, new_rows
from rerank.models.ngram.model import START, NgramModel
from rerank.runtime import mapped
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError

# For text too small or too regular to estimate them from; lmplz's --discount_fallback.
_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)
_NEVER = -99.0


@checked
def train_ngram_model(text: Sentences, order: int) -> NgramModel:
    """Estimate an unpruned n-gram model with interpolated modified Kneser-Ney smoothing.

    Args:
        text: The training sentences.
        order: The length of the longest n-grams.

    Example:
        >>> from rerank import Sentences
        >>> from rerank.models.ngram import train_ngram_model
        >>> model = train_ngram_model(Sentences.from_lines(["the cat sat", "the dog sat"]), 2)
        >>> model.score(Sentences.from_lines(["the cat sat", "sat the cat"])).round(1).tolist()
        [-1.1, -3.5]
    """
    if order < 1:
        raise RerankError(f"an n-gram model's order is 1 or more, not {order}")
    if not len(text):
        raise RerankError("there is no text to train an n-gram model on")
    words, levels = count_ngrams(text, order)
    ngrams, starts = new_rows(levels)
    lower = np.array([1 / (len(words) - 1)])
    for n, level in enumerate(levels, 1):
        adjusted = level.counts
        if n < order:
            contexts = np.bincount(levels[n].suffixes, minlength=len(level.words))
            adjusted = np.where(level.at_start, level.counts, contexts)
        if n == 1:
            adjusted = np.where(level.at_start, 0, adjusted)
        discount = _discounts(adjusted)[np.minimum(adjusted, 3)]
        totals = np.bincount(level.prefixes, adjusted, len(lower))
        freed = np.bincount(level.prefixes, discount, len(lower))
        backoff = np.divide(freed, totals, out=np.ones(len(lower)), where=totals > 0)
        lower = (adjusted - discount) / totals[level.prefixes] + (
            backoff[level.prefixes] * lower[level.suffixes]
        )
        ngrams["logprob"][starts[n] : starts[n + 1]] = np.log10(lower)
        if n > 1:
            ngrams["backoff"][starts[n - 1] : starts[n]] = np.log10(backoff)
    ngrams["logprob"][1 + START] = _NEVER
    (ngrams,) = mapped.on_disk([ngrams])  # Scoring reads it only once, to build its automaton.
    return NgramModel(words, ngrams, tuple(len(level.words) for level in levels))


def _discounts(adjusted: Array) -> Array:
    """D(0), D(1), D(2) and D(3+), from the counts of counts (Chen and Goodman's equation 26)."""
    seen = np.bincount(np.minimum(adjusted, 5), minlength=6)
    if seen[1:4].all():
        y = seen[1] / (seen[1] + 2 * seen[2])
        discounts = np.array([0.0, *(k - (k + 1) * y * seen[k + 1] / seen[k] for k in (1, 2, 3))])
        if (discounts[1:] > 0).all():
            return discounts
    return np.array(_FALLBACK_DISCOUNTS)
