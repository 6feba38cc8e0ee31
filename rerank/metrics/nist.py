"""The NIST score (Doddington 2002), as mteval-v13a computes it. It runs from 0 to about 15.

    NIST = exp(beta * log(min(c / r, 1)) ** 2) * sum_{n <= 5} Info(matched n-grams) / n-grams
    Info(w_1..w_n) = log2(count(w_1..w_{n-1}) / count(w_1..w_n))

The counts are those of all the references, and `r` sums their mean lengths. `beta` halves the score
of a translation that has two thirds of that length.

mteval takes the context `0` for no context, since Perl reads it as false, so a bigram that starts
with that word has its count set against all words. Published scores have that in them, as these do.
Unlike mteval's, the default here keeps case.
"""

import math
from dataclasses import dataclass

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Sentences, Vocabulary
from rerank.metrics.bags import Bags, after_references, map_bags
from rerank.metrics.base import Metric
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.kernels import kernel
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

ORDER = 5
REFERENCE_LENGTH, INFORMATION, TOTALS, WIDTH = 0, 1, 1 + ORDER, 1 + 2 * ORDER
_BETA = math.log(0.5) / math.log(1.5) ** 2


@checked
@storable("nist")
@dataclass(frozen=True)
class Nist(Metric):
    """The NIST score (Doddington 2002), which runs from 0 to about 15.

    Example:
        >>> from rerank import References
        >>> from rerank.metrics import Nist
        >>> Nist().score_texts(["a cat sat down"], References([["the cat sat down"]]))
        1.5
    """

    name = "nist"

    tokenize: str = "13a"
    """The name of a sacreBLEU tokeniser, such as `13a`, `intl`, `zh`, `char` or `none`."""
    lowercase: bool = False
    """Whether to ignore case."""
    no_punct: bool = False
    """Whether to remove punctuation from both sides before comparing them."""

    def __post_init__(self) -> None:
        Tokenizer(self.tokenize, self.lowercase)

    def point(self, statistics: Array) -> float:
        return 0.15

    def signature(self, references: References) -> str:
        signed = Tokenizer(self.tokenize, self.lowercase).signed(references, self.no_punct)
        return f"{signed}|order:{ORDER}"

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        tokenizer = Tokenizer(self.tokenize, self.lowercase)
        lines = Sentences.from_lines(line for row in references.by_sentence() for line in row)
        vocabulary = Vocabulary()
        gold = tokenizer.retokenize(lines, vocabulary)
        information = _information(gold, vocabulary["0"])
        text, groups, counts = after_references(lists, references)
        starts = gold.offsets[offsets_of(counts)]

        def count(bags: Bags, first: int) -> Array:
            chunk_counts = counts[first : first + len(bags.sizes)]
            found = np.zeros((len(bags.lengths) - chunk_counts.sum(), WIDTH))
            limits, worths = np.zeros(bags.sizes.max(), np.int32), np.zeros(bags.sizes.max())
            _count_matches(bags, chunk_counts, information[starts[first] :], limits, worths, found)
            return found.astype(np.float32)

        return np.concatenate(
            [
                *map_bags(
                    count,
                    text,
                    groups,
                    tokenizer,
                    ORDER,
                )
            ]
        )

    def _score(self, totals: Array) -> Array:
        precisions = totals[:, INFORMATION:TOTALS] / np.maximum(totals[:, TOTALS:], 1)
        ratios = totals[:, TOTALS] / np.maximum(totals[:, REFERENCE_LENGTH], 1e-9)
        scores: Array = precisions.sum(axis=1) * np.exp(_BETA * np.log(ratios.clip(1e-9, 1)) ** 2)
        return scores


def _information(gold: Ragged, zero: int) -> Array:
    """For each running word and order, the Info of the n-gram that ends there."""
    places = np.arange(len(gold.values)) - np.repeat(gold.offsets[:-1], gold.lengths)
    information = np.zeros((len(places), ORDER))
    grams, counts = np.zeros(len(places), np.int64), np.array([len(places)])
    for order in range(ORDER):
        ends = np.flatnonzero(places >= order)
        contexts = grams[ends - 1]
        of_contexts = counts[contexts]
        if order == 1:
            of_contexts[gold.values[ends - 1] == zero] = len(places)
        keys = contexts << 32 | gold.values[ends]
        _, grams[ends], counts = np.unique(keys, return_inverse=True, return_counts=True)
        information[ends, order] = np.log2(of_contexts / counts[grams[ends]])
    return information


@kernel
def _count_matches(
    bags: Bags, references: Array, information: Array, limits: Array, worths: Array, found: Array
) -> None:
    row = words = 0
    for group in range(len(references)):
        first, words_before = bags.groups[group] + references[group], words
        limits[: bags.sizes[group]] = 0
        for gold in range(bags.groups[group], first):
            for index in range(bags.texts[gold], bags.texts[gold + 1]):
                entry = bags.entries[index]
                limits[entry.gram] = max(limits[entry.gram], entry.count)
                worths[entry.gram] = information[words + entry.end, entry.order]
            words += bags.lengths[gold]
        for text in range(first, bags.groups[group + 1]):
            found[row, REFERENCE_LENGTH] = (words - words_before) / max(references[group], 1)
            for index in range(bags.texts[text], bags.texts[text + 1]):
                entry = bags.entries[index]
                matches = min(entry.count, limits[entry.gram])
                found[row, INFORMATION + entry.order] += matches * worths[entry.gram]
                found[row, TOTALS + entry.order] += entry.count
            row += 1
