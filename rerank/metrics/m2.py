"""MaxMatch (M2; Dahlmeier and Ng 2012): the F0.5 of a hypothesis's edits to its source.

    F = 1.25 correct / (proposed + 0.25 gold)

Of several annotators, the official scorer takes for each sentence the one who most raises the F of
the sentences so far. That depends on their order, and cannot be added up. Over a long text it is
the one with the highest 1.25 correct - F (proposed + 0.25 gold). So a hypothesis's statistics are
its three counts by that annotator at each of five levels of F, and the score of their sums is that
of the best level.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.text import Vocabulary
from rerank.metrics.base import Metric, with_slopes
from rerank.metrics.max_match import BASE, SPAN, UNCHANGED, Gold, Lattice, count_edits
from rerank.metrics.mismatch import Finding
from rerank.metrics.sides import Side
from rerank.metrics.tokenizers import Tokenizer
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, offsets_of
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import thread_map
from rerank.runtime.storage import storable

_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_MOST_CELLS = 1 << 24
_ATTACHED = re.compile(r"\w[.,?!](?: |$)")
_NO_HELP = re.compile("--no-punct|--tokenize|--remove tokenization")


class MatchCounts(NamedTuple):
    """The parts of an M2 score. Precision and recall run from 0 to 100."""

    precision: float
    recall: float
    correct: int
    proposed: int
    gold: int

    def __str__(self) -> str:
        return (
            f"precision {self.precision:.2f} ({self.correct:,} of {self.proposed:,} edits), "
            f"recall {self.recall:.2f} (of {self.gold:,})"
        )


@checked
@storable("m2")
@dataclass(frozen=True)
class M2(Metric):
    """The F0.5 of edits, against references from an M2 file. Text is split at white space."""

    name = "m2"
    tokenize = "none"
    skips_repeats = True
    _is_by_sentence = True

    lowercase: bool = False
    """Whether to ignore case."""

    def signature(self, references: References) -> str:
        start = Tokenizer("none", self.lowercase).signed(references)
        return f"{start}|beta:0.5|unchanged:{UNCHANGED}|annotator:best"

    def edit_counts(self, texts: Sequence[str], references: References) -> MatchCounts:
        """The precision and recall of one hypothesis for each sentence."""
        totals = self.text_statistics(texts, references).sum(axis=0, dtype=np.float64)
        correct, proposed, gold = map(int, totals.reshape(-1, 3)[_by_level(totals).argmax()])
        precision, recall = (100 * correct / n if n else 100.0 for n in (proposed, gold))
        return MatchCounts(precision, recall, correct, proposed, gold)

    def findings(self, lists: NBestLists, references: References) -> list[Finding]:
        """No flag can mend a difference in tokens, since the gold edits count those."""
        found = [f for f in super().findings(lists, references) if not _NO_HELP.match(f.flag)]
        ours, theirs = (
            sum(map(bool, map(_ATTACHED.search, texts))) / max(len(texts), 1)
            for texts in (lists.sample_texts(), references.streams[0])
        )
        if references.corrections and ours > theirs + 0.25:
            cause = "the hypotheses have punctuation attached to words, which m2 counts as edits"
            found.append(Finding("tokens", f"{cause}; tokenise them as the M2 file's S lines are"))
        return found

    def _statistics(self, lists: NBestLists, references: References) -> Array:
        tokenizer, vocabulary = Tokenizer("none", self.lowercase), Vocabulary()
        gold = _gold(references, tokenizer, vocabulary)
        side = Side.of(lists.offsets, tokenizer.retokenize(lists.hypotheses, vocabulary))
        sentences, widths = lists.sentence_numbers(), np.diff(side.texts) + 1
        heights = np.append(np.diff(gold.sources.texts), 0)[gold.sources.sentences[sentences]] + 1
        cells, counts = widths * heights, np.zeros((len(widths), len(_LEVELS), 3), np.float32)
        for row in np.flatnonzero((cells > _MOST_CELLS) | (widths + heights > BASE))[:1]:
            raise RerankError(
                f"M2 cannot align a hypothesis of {widths[row] - 1:,} words with the "
                f"{heights[row] - 1:,} of source sentence {sentences[row] + 1:,}; shorten it"
            )

        def count(span: tuple[int, int]) -> None:
            rows = slice(*side.sentences[list(span)])
            lattice = Lattice.of(cells[rows].max(initial=1), widths[rows].max(initial=1))
            count_edits(side, gold, *span, lattice, _LEVELS, counts)

        list(thread_map(count, side.spans()))
        return counts.reshape(len(counts), 3 * len(_LEVELS))

    def _score(self, totals: Array) -> Array:
        scores: Array = _by_level(totals).max(axis=1)
        return scores

    def slopes(self, totals: Array) -> Array:
        """Those of the best level alone, as levels often tie."""
        best = _by_level(totals).argmax()
        return with_slopes(lambda sums: _by_level(sums)[..., best], totals)[1]

    def _is_beyond(self, lines: Sequence[str]) -> Array:
        return np.zeros(len(lines), bool)


def _by_level(totals: Array) -> Array:
    """F at each level. With nothing to correct and nothing proposed, it is 100."""
    correct, size = totals[..., 0::3], totals[..., 1::3] + totals[..., 2::3] / 4
    scores: Array = np.divide(125 * correct, size, out=np.full(size.shape, 100.0), where=size > 0)
    return scores


def _gold(references: References, tokenizer: Tokenizer, vocabulary: Vocabulary) -> Gold:
    if references.corrections is None:
        raise RerankError("the metric m2 needs gold edits, so all references must be M2 files")
    rows = [list(filter(None, row)) for row in zip(*references.corrections, strict=True)]
    corrections = [correction for row in rows for correction in row]
    edits = [edit for correction in corrections for edit in correction.edits]

    def side(texts: Sequence[Sequence[str]]) -> Side:
        ids = tokenizer.lines_to_ids([text for own in texts for text in own], vocabulary)
        return Side.of(offsets_of(list(map(len, texts))), ids)

    return Gold(
        side([[correction.source for correction in row] for row in rows]),
        offsets_of([len(correction.edits) for correction in corrections]),
        np.array([(edit.start, edit.end) for edit in edits], SPAN),
        side([edit.replacements for edit in edits]),
    )
