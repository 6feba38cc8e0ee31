"""sacreBLEU's tokenisers, applied to whole lists."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from rerank.arrays import offsets_of
from rerank.errors import RerankError, unknown
from rerank.ragged import Ragged
from rerank.text import Sentences, Vocabulary

# These never look across a space, so a million hypotheses cost only as much as their vocabulary.
_WORD_BY_WORD = ("none", "13a", "char")


class Tokenizer:
    def __init__(self, name: str, lowercase: bool) -> None:
        self.name, self.lowercase = name, lowercase
        self._split: Callable[[str], str] = str if name == "none" else _sacrebleu(name).tokenizer

    def __call__(self, line: str) -> list[str]:
        return self._split((line.lower() if self.lowercase else line).rstrip()).split()

    @property
    def signature(self) -> str:
        return str(_sacrebleu(self.name).tokenizer_signature)

    def retokenize(self, text: Sentences, vocabulary: Vocabulary) -> Ragged:
        """`text` in this tokenisation, as ids in `vocabulary`."""
        if self.name not in _WORD_BY_WORD:
            lines = Vocabulary()
            rows = lines.add(text.lines())
            return self.lines_to_ids(list(lines), vocabulary).take(rows)
        pieces = self.lines_to_ids(text.words, vocabulary)
        if (pieces.lengths == 1).all():
            return text.mapped(pieces.values)
        parts = []
        for start in range(0, max(len(text), 1), 100_000):
            words = text.ids.slice(start, start + 100_000)
            split = pieces.take(words.values)
            parts.append(Ragged(split.values, offsets_of(split.lengths)[words.offsets]))
        return Ragged.concatenate(parts)

    def lines_to_ids(self, lines: Sequence[str], vocabulary: Vocabulary) -> Ragged:
        rows = ([vocabulary[token] for token in self(line)] for line in lines)
        return Ragged.from_rows(rows, np.int32)


@cache
def _sacrebleu(tokenize: str) -> Any:
    from sacrebleu.metrics import BLEU

    if tokenize not in BLEU.TOKENIZERS:
        raise RerankError(unknown("tokeniser", tokenize, BLEU.TOKENIZERS))
    try:
        return BLEU(tokenize=tokenize)
    except (ImportError, RuntimeError, OSError) as error:
        cause = " ".join(str(error).split())
        raise RerankError(f"the tokeniser '{tokenize}' cannot start: {cause}") from None
