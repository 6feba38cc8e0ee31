"""Lexical weights (Koehn, Och and Marcu 2003, section 4.4).

    lex(e | f, a) = prod_i mean_{j linked to i} w(e_i | f_j),    with w(e_i | NULL) for no link

A word's links never leave its rule, so its factor is the same in every rule that it is part of.
"""

import numpy as np

from rerank.data.bitext import Bitext
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged


def lexical_factors(bitext: Bitext, alignments: Ragged) -> tuple[Array, Array]:
    """The logarithm of the factor of each source token, and of each target token."""
    rows, source, target = alignments.row_numbers(), bitext.source.ids, bitext.target.ids
    source_tokens = source.offsets[rows] + alignments.values["source"]
    target_tokens = target.offsets[rows] + alignments.values["target"]
    return (
        _factors(source.values, source_tokens, target.values[target_tokens]),
        _factors(target.values, target_tokens, source.values[source_tokens]),
    )


def _factors(words: Array, linked_tokens: Array, partners: Array) -> Array:
    unlinked = np.flatnonzero(np.bincount(linked_tokens, minlength=len(words)) == 0)
    tokens = np.concatenate([linked_tokens, unlinked])
    givens = np.concatenate([partners + 1, np.zeros(len(unlinked), np.int64)])
    _, pairs, counts = np.unique(
        givens << 32 | words[tokens], return_inverse=True, return_counts=True
    )
    probabilities = counts[pairs] / np.bincount(givens)[givens]
    factors: Array = np.log(np.bincount(tokens, probabilities) / np.bincount(tokens))
    return factors
