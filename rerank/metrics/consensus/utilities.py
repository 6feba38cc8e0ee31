"""Sentence-level BLEU and chrF, as sacreBLEU's `sentence_bleu` and `sentence_chrf` give them.

Both take the matches of each order, the hypothesis's length, and the reference's n-grams of each
order. Matches and n-grams are fractions where the reference is an average of several.
"""

import math
from typing import Literal

from rerank.metrics.bleu_counts import ORDER as BLEU_ORDER
from rerank.metrics.chrf import ORDER as CHRF_ORDER
from rerank.metrics.chrf import f_score
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import helper

Utility = Literal["bleu", "chrf"]

ORDERS: dict[Utility, int] = {"bleu": BLEU_ORDER, "chrf": CHRF_ORDER}


@helper
def utility(is_bleu: bool, matches: Array, length: int, wanted: Array) -> float:
    return _bleu(matches, length, wanted[0]) if is_bleu else _chrf(matches, length, wanted)


@helper
def _bleu(matches: Array, length: int, reference_length: float) -> float:
    if matches[0] == 0:
        return 0.0
    orders = min(BLEU_ORDER, length)
    matched, proposed, smoothed = 1.0, 1.0, 1.0
    for order in range(orders):
        if matches[order] == 0:
            smoothed /= 2
        matched *= matches[order] or smoothed
        proposed *= length - order
    return 100 * math.exp(
        math.log(matched / proposed) / orders + min(1 - reference_length / length, 0.0)
    )


@helper
def _chrf(matches: Array, length: int, wanted: Array) -> float:
    precisions, recalls, orders = 0.0, 0.0, 0
    for order in range(min(CHRF_ORDER, length)):
        if wanted[order] > 0:
            precisions += matches[order] / (length - order)
            recalls += matches[order] / wanted[order]
            orders += 1
    return f_score(precisions, recalls, orders)
