"""Rescoring with an n-gram model in KenLM's binary format, which is mapped and not parsed."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rerank import Feature, NBestLists, PluginError, Sentences
from rerank.runtime.arrays import Array

_UNKNOWN = "<unk>"


@dataclass
class Kenlm(Feature):
    """The probability under an n-gram language model of yours, in KenLM's binary format or ARPA.

    It needs the `kenlm` extra. Its values are those of `ngram-lm` with the same model as `arpa`.
    That feature needs no extra, but reads only ARPA files.

        log10 p(e) = sum_i log10 p(e_i | the words before it), from <s> to </s>

    Columns:
    - `forward` or `backward`: log10 p(e), under the name of the direction.
    - `unknown`: the number of words that the model does not know.

    Limits:
    - The `kenlm` package is compiled when it is installed, by default for orders up to 6.
    - Probing and trie binaries are tested. Quantised ones are not.
    """

    model: Path
    """The model file."""
    direction: Literal["forward", "backward"] = "forward"
    """Use `backward` for a model that was trained on reversed sentences."""

    per_string = True

    def score(self, lists: NBestLists) -> dict[str, Array]:
        model, text = self._model, lists.hypotheses
        used, ids = np.unique(text.ids.values, return_inverse=True)
        words = [self._known(text.words[word]) for word in used.tolist()]
        text = Sentences(words, text.ids.with_values(ids))
        lines = (text.reversed() if self.direction == "backward" else text).lines()
        is_unknown = np.array([word == _UNKNOWN for word in words], bool)
        # KenLM's own `score` adds in float32, whose rounding would break ties between hypotheses.
        totals = [math.fsum([word[0] for word in model.full_scores(line)]) for line in lines]
        return {self.direction: np.array(totals), "unknown": text.ids.sum_rows(is_unknown[ids])}

    def _known(self, word: str) -> str:
        """In running text a boundary mark is an unknown word. KenLM would end a word at a NUL."""
        is_word = word not in ("<s>", "</s>") and "\0" not in word
        return word if is_word and word in self._model else _UNKNOWN

    @cached_property
    def _model(self) -> Any:
        try:
            import kenlm
        except ImportError:
            hint = "install the extra with pip install '.[kenlm]'"
            raise PluginError(f"the kenlm package is missing; {hint}") from None
        if not self.model.is_file():
            raise PluginError("there is no such file", self.model)
        config = kenlm.Config()
        config.show_progress, config.arpa_complain = False, kenlm.ARPALoadComplain.NONE
        try:
            return kenlm.Model(os.fsencode(self.model), config)
        except (OSError, UnicodeError) as error:
            # What comes before is the C++ function that failed.
            cause = " ".join(str(error.__cause__ or error).split(" threw ")[-1].split())
            raise PluginError(f"KenLM cannot read it: {cause:.300}", self.model) from None
