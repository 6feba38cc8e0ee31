"""Word and character error rates: substitutions, insertions and deletions for each 100 of the
reference's words or characters.

With several references, a hypothesis takes the fewest edits to any of them, not the best rate, and
the words are their mean length, as in TER. So the denominator is the same for a whole list.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cpdist

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Sentences, Vocabulary
from rerank.metrics.base import Metric
from rerank.metrics.sides import Side, sides
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime import limits
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, ranges
from rerank.runtime.edits import as_symbols
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.parallel import thread_map
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

EDITS, REFERENCE_LENGTH = 0, 1


class EditCounts(NamedTuple):
    """The numbers of edits behind an error rate, over all sentences."""

    substitutions: int
    """The reference tokens that were replaced."""
    deletions: int
    """The reference tokens that the hypotheses lack."""
    insertions: int
    """The tokens that the hypotheses add."""

    def __str__(self) -> str:
        return ", ".join(counted(n, kind.removesuffix("s")) for kind, n in self._asdict().items())


class ErrorRate(Metric):
    """The fewest edits to any reference, over the references' mean length."""

    sign = -1

    @abstractmethod
    def _sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]: ...

    @abstractmethod
    def _lower(self, span: tuple[int, int], side: Side, gold: Side, edits: Array) -> None:
        """Lower `edits` to those that each reference of these sentences takes."""

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        side, gold = self._checked_sides(lists, references)
        counts, words = np.diff(gold.sentences), np.diff(gold.texts[gold.sentences])
        # With no reference, every word is one too many.
        edits = np.where(np.repeat(counts, lists.sizes), 1 << 40, np.diff(side.texts))
        list(thread_map(lambda span: self._lower(span, side, gold, edits), side.spans()))
        return np.column_stack([edits, np.repeat(words / np.maximum(counts, 1), lists.sizes)])

    def _checked_sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]:
        """The work grows with the square of a text's length."""
        both = self._sides(lists, references)
        longest = max(side.longest(0, len(lists)) for side in both)
        if longest > limits.HYPOTHESIS_WORDS:
            cause = f"{self.name.upper()} cannot score a text of {longest:,} tokens"
            raise RerankError(f"{cause}; the limit is {limits.HYPOTHESIS_WORDS:,}")
        return both

    def _score(self, totals: Array) -> Array:
        edits, words = totals[:, EDITS], totals[:, REFERENCE_LENGTH]
        rates: Array = np.divide(edits, words, out=(edits > 0) * 1.0, where=words > 0)
        return 100 * rates


@checked
@storable("wer")
@dataclass(frozen=True)
class Wer(ErrorRate):
    """Word error rate. Lower is better.

    By default words are split at white space alone, as by jiwer and sclite.

    Example:
        >>> from rerank import References
        >>> from rerank.metrics import Wer
        >>> references = References([["the cat sat down"]])
        >>> Wer().score_texts(["a cat sat"], references)
        50.0
        >>> Wer().edit_counts(["a cat sat"], references)
        EditCounts(substitutions=1, deletions=1, insertions=0)
    """

    name = "wer"
    _is_by_sentence = True

    tokenize: str = "none"
    """The name of a sacreBLEU tokeniser, such as `13a`, `intl`, `zh`, `char` or `none`."""
    lowercase: bool = False
    """Whether to ignore case."""
    no_punct: bool = False
    """Whether to remove punctuation from both sides before comparing them."""

    def __post_init__(self) -> None:
        Tokenizer(self.tokenize, self.lowercase)

    def signature(self, references: References) -> str:
        return Tokenizer(self.tokenize, self.lowercase).signed(references, self.no_punct)

    def edit_counts(self, texts: Sequence[str], references: References) -> EditCounts:
        """Count the edits behind the score.

        Of the alignments with the fewest edits, it takes the one that jiwer takes.

        Args:
            texts: One hypothesis for each sentence.
            references: Their references.
        """
        lists = NBestLists.from_texts([text] for text in texts)
        side, gold = self._checked_sides(*self._as_compared(lists, references))
        rows, ours, theirs = paired((0, len(lists)), side, gold)
        kinds = Counter(insert=int(np.delete(np.diff(side.texts), rows).sum()))
        for start, stop in pairwise(np.unique(gold.sentences).tolist()):
            fewest = min(map(Levenshtein.editops, theirs[start:stop], ours[start:stop]), key=len)
            kinds.update(edit.tag for edit in fewest)
        return EditCounts(kinds["replace"], kinds["delete"], kinds["insert"])

    def _sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]:
        return sides(lists, references, Tokenizer(self.tokenize, self.lowercase), Vocabulary())

    def _lower(self, span: tuple[int, int], side: Side, gold: Side, edits: Array) -> None:
        rows, ours, theirs = paired(span, side, gold)
        np.minimum.at(
            edits, rows, cpdist(theirs, ours, scorer=Levenshtein.distance, dtype=np.int64)
        )


@checked
@storable("cer")
@dataclass(frozen=True)
class Cer(Wer):
    """Character error rate. Lower is better.

    As in jiwer, a space between two words is a character. Several spaces count as one.

    Example:
        >>> from rerank import References
        >>> from rerank.metrics import Cer
        >>> Cer().score_texts(["a hat"], References([["a cat"]]))
        20.0
    """

    name = "cer"
    _is_by_sentence = True
    skips_repeats = True

    def signature(self, references: References) -> str:
        return f"{super().signature(references)}|space:yes"

    def _sides(self, lists: NBestLists, references: References) -> tuple[Side, Side]:
        known = Vocabulary()
        side, gold = sides(lists, references, Tokenizer(self.tokenize, self.lowercase), known)

        def spelt(side: Side) -> Side:
            lines = Sentences(list(known), Ragged(side.words, side.texts)).lines()
            points = np.frombuffer("".join(lines).encode("utf-32-le", "surrogatepass"), "<i4")
            return Side.of(side.sentences, Ragged.from_lengths(points, list(map(len, lines))))

        return spelt(side), spelt(gold)


@checked
@storable("mean-wer")
@dataclass(frozen=True)
class MeanWer(Wer):
    """The mean of the sentences' word error rates, in which all sentences count equally.

    Example:
        >>> from rerank import References
        >>> from rerank.metrics import MeanWer
        >>> MeanWer().score_texts(["no", "a cat sat down"], References([["yes", "a cat sat down"]]))
        50.0
    """

    name = "mean-wer"
    _is_by_sentence = True

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        rates = self._score(super()._statistics(lists, references)) / 100
        return np.column_stack([rates, np.ones(len(rates))])


def paired(span: tuple[int, int], side: Side, gold: Side) -> tuple[Array, Array, Array]:
    """For each hypothesis in `span` and each of its references: its row, and the two texts."""

    def texts(of: Side) -> tuple[Array, Array]:
        starts = of.sentences[span[0] : span[1] + 1]
        rows = as_symbols(of.words, of.texts[starts[0] : starts[-1] + 1])
        return np.fromiter(rows, object), starts - starts[0]

    (ours, firsts), (theirs, starts) = texts(side), texts(gold)
    sizes = np.diff(firsts)
    counts = np.diff(starts).repeat(sizes)
    rows, references = (
        np.arange(len(ours)).repeat(counts),
        ranges(starts[:-1].repeat(sizes), counts),
    )
    return side.sentences[span[0]] + rows, ours[rows], theirs[references]
