"""Translation edit rate (Snover et al. 2006), by sacreBLEU."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from rerank.arrays import Array
from rerank.lists import NBestLists
from rerank.metrics.base import Metric
from rerank.references import References


@dataclass(frozen=True)
class Ter(Metric):
    """Edits for each 100 reference words. Lower is better, so it is for reports, and not tuned for.

    With any `tokenize` but `none`, punctuation is split off as Tercom's `-N` does it.
    """

    name: ClassVar[str] = "ter"
    tokenize: str = "none"
    lowercase: bool = True

    def signature(self, references: References) -> str:
        self._scorer.num_refs = len(references.streams)
        return str(self._scorer.get_signature())

    def _statistics(self, lists: NBestLists, references: References, jobs: int | None) -> Array:
        rows = []
        for text, sentence in zip(lists.hypotheses.lines(), lists.sentence_numbers(), strict=True):
            present = [
                stream[sentence] for stream in references.streams if stream[sentence].strip()
            ]
            score = self._scorer.sentence_score(text, present or [""])
            rows.append((score.num_edits, score.ref_length))
        return np.array(rows)

    def _score(self, totals: Array) -> Array:
        edits, words = totals.T
        rates: Array = np.divide(edits, words, out=(edits > 0) * 1.0, where=words > 0)
        return 100 * rates

    @cached_property
    def _scorer(self) -> Any:
        from sacrebleu.metrics import TER

        normalized, asian = self.tokenize != "none", self.tokenize in ("zh", "ja-mecab", "char")
        return TER(normalized=normalized, asian_support=asian, case_sensitive=not self.lowercase)
