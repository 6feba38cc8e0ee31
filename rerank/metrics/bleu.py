"""BLEU (Papineni et al. 2002), to sacreBLEU's definition.

    BLEU = min(1, exp(1 - r / c)) * (p1 * p2 * p3 * p4) ** (1 / 4)

`r` sums the closest reference lengths, ties going to the shorter. An order with no match gets
exponential smoothing. One departure: a blank reference is absent here, where sacreBLEU takes it
for a reference of length 0, which lifts the brevity penalty.
"""

from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Vocabulary
from rerank.metrics.base import Metric, with_slopes
from rerank.metrics.bleu_counts import (
    LENGTH,
    MATCHES,
    ORDER,
    REFERENCE_LENGTH,
    TOTALS,
    count_ngrams,
)
from rerank.metrics.sides import sides
from rerank.metrics.tokenizers import Tokenizer, punctuation_signature
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.storage import storable

# The width over which `smoothed` rounds off the brevity penalty, as a share of the length.
_ROUNDING = 0.002


@checked
@storable("bleu")
@dataclass(frozen=True)
class Bleu(Metric):
    """BLEU (Papineni et al. 2002), as sacreBLEU defines it.

    Example:
        >>> from rerank import Bleu, References
        >>> round(Bleu().score_texts(["a cat sat down"], References([["the cat sat down"]])), 1)
        59.5
    """

    name = "bleu"
    _is_by_sentence = True

    tokenize: str = "13a"
    """The name of a sacreBLEU tokeniser, such as `13a`, `intl`, `zh`, `char` or `none`."""
    lowercase: bool = False
    """Whether to ignore case."""
    no_punct: bool = False
    """Whether to remove punctuation from both sides before comparing them."""

    def __post_init__(self) -> None:
        Tokenizer(self.tokenize, self.lowercase)

    def signature(self, references: References) -> str:
        return (
            f"nrefs:{references.count}"
            f"|case:{'lc' if self.lowercase else 'mixed'}"
            f"{punctuation_signature(self.no_punct)}|eff:no"
            f"|tok:{Tokenizer(self.tokenize, self.lowercase).signature}"
            f"|smooth:exp|version:{version('sacrebleu')}"
        )

    def sentence_scores(self, statistics: Array) -> Array:
        """Over the orders that a hypothesis has, or a perfect one of three words would get 0."""
        rows = statistics.astype(np.float64)
        lacks = rows[:, TOTALS : TOTALS + ORDER] == 0
        rows[:, TOTALS : TOTALS + ORDER][lacks] = rows[:, MATCHES : MATCHES + ORDER][lacks] = 1
        brevity = np.minimum(1 - rows[:, REFERENCE_LENGTH] / np.maximum(rows[:, LENGTH], 1), 0)
        rows[:, REFERENCE_LENGTH] = rows[:, LENGTH]
        powers = ORDER / np.maximum(ORDER - lacks.sum(axis=1), 1)
        scores: Array = 100 * np.exp(brevity) * (self._score(rows) / 100) ** powers
        return scores * (rows[:, LENGTH] > 0)

    def smoothed(self, totals: Array) -> tuple[float, Array]:
        """With `max(0, r / c - 1)` in the brevity penalty replaced by a softplus."""
        return with_slopes(self._rounded, totals)

    def _rounded(self, totals: Array) -> Array:
        shortfall = totals[:, REFERENCE_LENGTH] / np.maximum(totals[:, LENGTH], 1e-9) - 1
        # Complex numbers give the same bits on every processor, as in `_score`.
        factor = (1 + np.exp(-np.abs(shortfall) / _ROUNDING + 0j)) ** -_ROUNDING
        rounded: Array = self._score(totals) * factor.real
        return rounded

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        tokenizer, vocabulary = Tokenizer(self.tokenize, self.lowercase), Vocabulary()
        side, gold = sides(lists, references, tokenizer, vocabulary)
        return count_ngrams(side, gold, len(vocabulary))

    def _score(self, totals: Array) -> Array:
        columns = np.ascontiguousarray(totals.T)
        matches, counts = columns[MATCHES : MATCHES + ORDER], columns[TOTALS : TOTALS + ORDER]
        is_scored = np.logical_and(matches[0], proposed := counts.prod(axis=0))
        if not matches.all():
            matches = np.where(matches, matches, np.where(matches, 1.0, 0.5).cumprod(axis=0))
        shares = np.zeros(len(totals))
        np.divide(matches.prod(axis=0), proposed, shares, where=is_scored)
        # A finite step can take a count below 0.
        scores: Array = 100 * np.sqrt(np.sqrt(np.maximum(shares, 0)))
        lengths, wanted = columns[LENGTH], columns[REFERENCE_LENGTH]
        (short,) = (is_scored & (lengths < wanted)).nonzero()
        # numpy's exp of a real number differs in its last bit from one processor to another.
        scores[short] *= np.exp(1 - wanted[short] / lengths[short] + 0j).real
        return scores
