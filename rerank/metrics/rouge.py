"""ROUGE-N and ROUGE-L (Lin 2004), as the F-measure of Google's package `rouge-score`.

    F = 2 * matches / (the hypothesis's n-grams + the reference's)

For ROUGE-L the matches are the words of a longest common subsequence. A hypothesis counts against
the reference that scores it best, and a corpus by the mean of its sentences.

One departure: that package reads only a-z and 0-9, so it gives Russian or Chinese 0. Here a
sentence whose references are not in the Latin script keeps the letters of every script.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from rapidfuzz.distance import LCSseq
from rapidfuzz.process import cpdist

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.scripts import UNSPACED
from rerank.data.text import Vocabulary
from rerank.metrics.bags import PER_ORDER, after_references, reference_matches
from rerank.metrics.mean import MeanScore
from rerank.metrics.mismatch import Treatment
from rerank.metrics.sides import sides
from rerank.metrics.tokenizers import Tokenizer, punctuation_signature
from rerank.metrics.wer import paired
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.storage import storable

_ASCII_WORD = re.compile("[A-Za-z0-9]+")
_LETTER = re.compile(r"[^\W\d_]")
_NOT_LATIN = re.compile(r"[^\W\d_\x00-\u024f\u02b0-\u02ff\u1e00-\u1eff\ufb00-\ufb06]")
# Above this share of a sentence's letters, another script is more than a symbol or a name.
_STRAY = 0.2


def _unicode_words(text: str) -> list[str]:
    """Marks stay in their words, unlike with `\\w`. Without spaces, each character is a word."""
    kept = "".join([c if unicodedata.category(c)[0] in "LMN" else " " for c in text])
    return UNSPACED.sub(r" \g<0> ", kept).split()


_WORDS: dict[str, Callable[[str], list[str]]] = {
    "ascii": _ASCII_WORD.findall,
    "unicode": _unicode_words,
}


@storable("rouge")
@dataclass(frozen=True, kw_only=True)
class Rouge(MeanScore):
    """Its `name` says which it is: `rouge1`, `rouge2` or `rougeL`."""

    name: str = "rougeL"
    lowercase: bool = True
    no_punct: bool = False
    stem: bool = False
    letters: str | None = None
    """`ascii` or `unicode`; by default, each sentence's references decide."""

    needs_references = True
    counts_overlap = True
    _is_by_sentence = True

    def __post_init__(self) -> None:
        if self.letters not in (None, *_WORDS):
            raise RerankError(unknown("kind of letters", str(self.letters), _WORDS))

    def signature(self, references: References) -> str:
        letters = "+".join(sorted(set(self._letters(references)) - {""}))
        return (
            f"nrefs:{references.count}|case:{'lc' if self.lowercase else 'mixed'}"
            f"{punctuation_signature(self.no_punct)}|tok:{letters}"
            f"|stem:{'porter' if self.stem else 'no'}|mean:f1"
        )

    @property
    def _treatment(self) -> Treatment:
        """Neither punctuation nor a lack of spaces can mislead it."""
        return Treatment(self.name, "char", self.lowercase, no_punct=True)

    def _letters(self, references: References) -> list[str]:
        """Those that count in each sentence; none if it has no reference."""

        def needed(text: str) -> str:
            others = 0 if text.isascii() else len(_NOT_LATIN.findall(text))
            is_latin = not others or others <= _STRAY * len(_LETTER.findall(text))
            return "ascii" if is_latin else "unicode"

        texts = map("".join, references.by_sentence())
        return [text and (self.letters or needed(text)) for text in texts]

    def _values(self, lists: NBestLists, references: References) -> Array:
        values, letters = np.full(len(lists.hypotheses), np.nan), self._letters(references)
        counts = np.repeat(list(map(len, references.by_sentence())), lists.sizes)
        is_rated, firsts = counts > 0, offsets_of(counts)[:-1]
        for kind in set(letters) - {""}:
            pieces = self._pairs(lists, references, self._tokenizer(kind))
            scores = np.concatenate([2 * found / np.maximum(both, 1) for found, both in pieces])
            is_own = np.repeat([own == kind for own in letters], lists.sizes)
            values[is_own] = np.maximum.reduceat(scores, firsts[is_rated])[is_own[is_rated]]
        return values

    def _pairs(
        self, lists: NBestLists, references: References, tokenizer: Tokenizer
    ) -> Iterator[tuple[Array, Array]]:
        """For each hypothesis and each of its references, their matches and their total size."""
        if self.name != "rougeL":
            order = int(self.name[-1])
            for piece in reference_matches(*after_references(lists, references), tokenizer, order):
                proposed, wanted, matched = piece[:, -PER_ORDER:].T.astype(np.float64)
                yield matched, proposed + wanted
            return
        side, gold = sides(lists, references, tokenizer, Vocabulary())
        for span in side.spans():
            _, ours, theirs = paired(span, side, gold)
            sizes = np.fromiter(map(len, ours), int) + np.fromiter(map(len, theirs), int)
            yield cpdist(theirs, ours, scorer=LCSseq.similarity, dtype=np.int32), sizes

    def _tokenizer(self, letters: str) -> Tokenizer:
        words, stem = _WORDS[letters], _stemmer() if self.stem else str
        return Tokenizer(
            "none", self.lowercase, lambda text: " ".join(map(stem, words(text))), by_word=True
        )


def _stemmer() -> Callable[[str], str]:
    """NLTK's, as in `rouge-score`. Snowball's Porter stemmer gives other stems."""
    try:
        from nltk.stem.porter import PorterStemmer
    except ImportError:
        raise RerankError("ROUGE's option stem needs NLTK: pip install nltk") from None
    porter = PorterStemmer()
    return cache(lambda word: porter.stem(word, to_lowercase=False) if len(word) > 3 else word)
