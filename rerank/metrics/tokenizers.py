"""sacreBLEU's tokenisers, applied to whole lists."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np

from rerank.data.keys import word_keys
from rerank.data.references import References
from rerank.data.text import Sentences, Vocabulary
from rerank.runtime.arrays import offsets_of
from rerank.runtime.errors import RerankError, unknown
from rerank.runtime.parallel import chunks
from rerank.runtime.ragged import Ragged

# These never look across a space, so a million hypotheses cost only as much as their vocabulary.
_WORD_BY_WORD = ("none", "13a", "char")
_LETTERS = re.compile("([A-Za-z]+)")


class Tokenizer:
    def __init__(
        self,
        name: str,
        lowercase: bool,
        split: Callable[[str], str] | None = None,
        by_word: bool = False,
    ) -> None:
        """`split` replaces the named one; `by_word` says that it never looks across a space."""
        self.name, self.lowercase = name, lowercase
        self._by_word = by_word if split else name in _WORD_BY_WORD
        self._split: Callable[[str], str] = split or _splitter(name)

    def __call__(self, line: str) -> list[str]:
        return self._split((line.lower() if self.lowercase else line).rstrip()).split()

    @property
    def signature(self) -> str:
        is_plain = self.name in _WORD_BY_WORD  # Importing sacreBLEU takes longer than a small job.
        return self.name if is_plain else str(_sacrebleu(self.name).tokenizer_signature)

    def signed(self, references: References, no_punct: bool = False) -> str:
        """The start of a signature, for metrics that sacreBLEU lacks."""
        case = "lc" if self.lowercase else "mixed"
        punctuation = punctuation_signature(no_punct)
        return f"nrefs:{references.count}|case:{case}{punctuation}|tok:{self.signature}"

    def retokenize(self, text: Sentences, vocabulary: Vocabulary) -> Ragged:
        """`text` in this tokenisation, as ids in `vocabulary`."""
        split = self.splitter(text, vocabulary)
        spans = chunks(len(text), 100_000) or [(0, 0)]
        return Ragged.concatenate([split(*span) for span in spans])

    def keys(self, text: Sentences) -> Ragged:
        """`text` in this tokenisation, with the key of each token."""
        ids = self.retokenize(text, vocabulary := Vocabulary())
        return ids.with_values(word_keys(vocabulary)[ids.values])

    def splitter(self, text: Sentences, vocabulary: Vocabulary) -> Callable[[int, int], Ragged]:
        """A function that retokenises the rows from a start to a stop, on any thread."""
        if not self._by_word:
            lines = Vocabulary()
            rows = lines.add(text.lines())
            distinct = self.lines_to_ids(list(lines), vocabulary)
            return lambda start, stop: distinct.take(rows[start:stop])
        pieces = self.lines_to_ids(text.words, vocabulary)
        if (pieces.lengths == 1).all():
            return lambda start, stop: text.slice(start, stop).mapped(pieces.values)

        def split(start: int, stop: int) -> Ragged:
            words = text.ids.slice(start, stop)
            parts = pieces.take(words.values)
            return Ragged(parts.values, offsets_of(parts.lengths)[words.offsets])

        return split

    def lines_to_ids(self, lines: Sequence[str], vocabulary: Vocabulary) -> Ragged:
        rows = ([vocabulary[token] for token in self(line)] for line in lines)
        return Ragged.from_rows(rows, np.int32)


def without_punctuation(text: str) -> str:
    """As jiwer's `RemovePunctuation`: all Unicode's punctuation goes, and leaves no space."""
    return "".join([mark for mark in text if unicodedata.category(mark)[0] != "P"])


def punctuation_signature(no_punct: bool) -> str:
    return "|punct:no" * no_punct


def check_tokenizer(name: str) -> None:
    """Refuse a name that sacreBLEU lacks, without starting the tokeniser."""
    if name in _WORD_BY_WORD:
        return
    from sacrebleu.metrics import BLEU

    if name not in BLEU.TOKENIZERS:
        raise RerankError(unknown("tokeniser", name, BLEU.TOKENIZERS))


@cache
def _splitter(name: str) -> Callable[[str], str]:
    if name == "none":
        return str
    if name != "13a":
        return cast(Callable[[str], str], _sacrebleu(name).tokenizer)

    @lru_cache(1 << 16)
    def split(word: str) -> str:
        theirs: Callable[[str], str] = _sacrebleu(name).tokenizer
        if "&" in word or "<" in word:
            return theirs(word)
        # But for entities and tags, it treats all letters alike, and it remembers what it has seen.
        parts = _LETTERS.split(word)
        parts[::2] = theirs("a".join(parts[::2])).split("a")
        return "".join(parts)

    # Its rules are all about punctuation, so most words need not go through them.
    return lambda line: " ".join([w if w.isalnum() else split(w) for w in line.split(" ")])


@cache
def _sacrebleu(tokenize: str) -> Any:
    from sacrebleu.metrics import BLEU

    check_tokenizer(tokenize)
    try:
        return BLEU(tokenize=tokenize)
    except (ImportError, RuntimeError, OSError) as error:
        cause = " ".join(str(error).split())
        raise RerankError(f"the tokeniser '{tokenize}' cannot start: {cause}") from None
