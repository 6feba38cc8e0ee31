"""IBM Model 1 (Brown et al. 1993), trained by EM.

    p(f | e) = 1 / (l + 1) ** m * prod_j sum_{i = 0..l} t(f_j | e_i)

`e` has `l` words and NULL, and `f` has `m`.
"""

import math

import numpy as np

from rerank.data.text import Sentences
from rerank.models.alignment.cells import Cells
from rerank.models.alignment.table import Pairs, TranslationTable, sentence_pair
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.kernels import kernel
from rerank.runtime.prefetching import prefetch


@checked
def train_model1(given: Sentences, generated: Sentences, iterations: int = 5) -> TranslationTable:
    """Train IBM Model 1 (Brown et al. 1993) by EM, from a uniform start.

    Args:
        given: The sentences that are conditioned on.
        generated: Their translations, whose words the model generates.
        iterations: The number of EM iterations.

    Returns:
        The probabilities t(word of `generated` | word of `given`).

    Example:
        >>> from rerank import Sentences
        >>> from rerank.models.alignment import train_model1
        >>> german = Sentences.from_lines(["das haus", "das boot", "ein boot"])
        >>> english = Sentences.from_lines(["the house", "the boat", "a boat"])
        >>> round(train_model1(german, english).as_dict()["house", "haus"], 2)
        0.84
    """
    return iterate_model1(Cells.uniform(given, generated), iterations)


def iterate_model1(cells: Cells, iterations: int) -> TranslationTable:
    """Steps of EM from the table of `cells`."""
    table = cells.table
    for _ in range(iterations):
        table = table.reestimated(_counts(table, cells)[0])
    return table


def _counts(table: TranslationTable, cells: Cells) -> tuple[Array, float]:
    counts = np.zeros(len(table.probabilities))
    return counts, sum(_expect(*part, table.probabilities, counts) for part in cells)


@kernel
def _expect(pairs: Pairs, entries: Array, t: Array, counts: Array) -> float:
    likelihood, cell = 0.0, 0
    for number in pairs.usable:
        given, words = sentence_pair(pairs, number)
        for _ in range(len(words)):
            word_entries, total = entries[cell : cell + len(given) + 1], 0.0
            for entry in entries[cell + len(given) + 1 : cell + 2 * len(given) + 2]:
                prefetch(t, entry)
                prefetch(counts, entry)
            for entry in word_entries:
                total += t[entry]
            for entry in word_entries:
                counts[entry] += t[entry] / total
            likelihood += math.log(total / len(word_entries))
            cell += len(word_entries)
    return likelihood
