"""IBM Model 1 (Brown et al. 1993), trained by EM.

    p(f | e) = 1 / (l + 1) ** m * prod_j sum_{i = 0..l} t(f_j | e_i)

`e` has `l` words and NULL, and `f` has `m`.
"""

import math

import numpy as np

from rerank.alignment.table import (
    MAX_LENGTH,
    NULL,
    Pairs,
    TranslationTable,
    entry,
    sentence_pair,
)
from rerank.arrays import Array
from rerank.kernels import kernel
from rerank.text import Sentences


def train_model1(given: Sentences, generated: Sentences, iterations: int = 5) -> TranslationTable:
    """t(word of `generated` | word of `given`), from a uniform start."""
    table, pairs = TranslationTable.uniform(given, generated), Pairs.of(given, generated)
    for _ in range(iterations):
        table = table.reestimated(model1_counts(table, pairs)[0])
    return table


def model1_counts(table: TranslationTable, pairs: Pairs) -> tuple[Array, float]:
    """EM's expected count for each entry of `table`, and the log likelihood."""
    counts, entries = np.zeros(len(table.probabilities)), np.empty(MAX_LENGTH + 1, np.int64)
    return counts, _expect(pairs, table.index, table.probabilities, entries, counts)


@kernel
def _expect(pairs: Pairs, index: Array, t: Array, entries: Array, counts: Array) -> float:
    likelihood = 0.0
    for number in pairs.usable:
        given, words = sentence_pair(pairs, number)
        for word in words:
            total = 0.0
            for i in range(len(given) + 1):
                entries[i] = entry(index, word, given[i] if i < len(given) else NULL)
                total += t[entries[i]]
            for i in range(len(given) + 1):
                counts[entries[i]] += t[entries[i]] / total
            likelihood += math.log(total / (len(given) + 1))
    return likelihood
