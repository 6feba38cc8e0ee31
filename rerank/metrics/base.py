"""What a metric is, to tuners, oracles and significance tests."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.distinct import distinct
from rerank.data.lists import NBestLists
from rerank.data.references import LabelSource, References
from rerank.data.scripts import unspaced_tokenizer
from rerank.data.text import Sentences, Vocabulary
from rerank.metrics.mismatch import Finding, Treatment, find_mismatches, warn_of
from rerank.metrics.tokenizers import Tokenizer, without_punctuation
from rerank.runtime import mapped
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, frozen
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.progress import log

_ROWS_AT_ONCE = 1 << 20


@checked
class Metric(ABC):
    """The base class of metrics: a corpus score of sentence statistics that add up.

    Most scores run from 0 to 100. To write a metric of your own, use the decorator `metric`.

    Example:
        >>> from rerank import Bleu, NBestLists, References
        >>> lists = NBestLists.from_texts([["a cat sat down", "the cat sat down"]])
        >>> statistics = Bleu().statistics(lists, References([["the cat sat down"]]))
        >>> Bleu().score(statistics).round(1).tolist()
        [59.5, 100.0]
    """

    name: str
    """The metric's name, as tables show it."""
    sign: int = 1
    """1 if higher is better, and -1 if lower is. Tuners maximise `sign` times the score."""
    tokenize: str
    no_punct: bool = False
    needs_references = True
    counts_overlap = True
    """Whether it counts shared words or characters, so that both sides must be written alike."""
    labels: LabelSource | None = None
    """Where the labels are, for a metric that reads those in place of references."""
    skips_repeats: bool = False
    """Whether a row costs enough to look for lists that hold the same words twice."""
    _with_tokenizer: "Callable[[str], Metric] | None" = None
    """The same metric with another tokeniser, if nobody named its own."""
    _is_by_sentence = False
    """Whether a sentence's statistics depend on no other sentence. A subclass must say so anew."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._is_by_sentence = vars(cls).get("_is_by_sentence", False)

    @takes_jobs
    def statistics(
        self, lists: NBestLists, references: References, jobs: int | None = None
    ) -> Array:
        """Compute the statistics of every hypothesis, such as BLEU's n-gram counts.

        Args:
            lists: The hypotheses.
            references: The references of their sentences.
            jobs: The number of threads; by default, one for each core.

        Returns:
            A float32 matrix with one row for each hypothesis.
        """
        if len(lists) != len(references):
            have, need = counted(len(references), "line"), counted(len(lists), "sentence")
            raise RerankError(f"the references have {have}, but there are {need} to score")
        if not self._is_by_sentence or len(lists.hypotheses) <= _ROWS_AT_ONCE:
            return self._batch_statistics(lists, references)
        pieces = (
            self._batch_statistics(part, references.take(range(first, first + len(part))))
            for first, part in lists.batches(_ROWS_AT_ONCE)
        )
        return frozen(mapped.joined(pieces, np.float32).reshape(len(lists.hypotheses), -1))

    def _batch_statistics(self, lists: NBestLists, references: References) -> Array:
        lists, references = self._as_compared(lists, references)
        if not self.skips_repeats or len(lists.hypotheses) == len(lists):
            return frozen(self._statistics(lists, references), np.float32)
        bare = NBestLists(lists.offsets, lists.hypotheses, lists.features[:, :0], ())
        firsts, rows = distinct(bare)
        statistics = self._statistics(firsts, references)
        return frozen(statistics if firsts is bare else statistics[rows], np.float32)

    def score(self, totals: ArrayLike) -> Array:
        """The score of summed statistics.

        Args:
            totals: Statistics along the last axis. The result has the shape of the other axes.
        """
        sums = frozen(totals, np.float64)
        return self._score(sums.reshape(-1, sums.shape[-1])).reshape(sums.shape[:-1])

    def sentence_scores(self, statistics: Array) -> Array:
        """The score of each hypothesis by itself."""
        return self.score(statistics)

    def suited_to(self, references: References) -> "Metric":
        """With the tokeniser that the references' script needs, unless one was named."""
        lines = [line for stream in references.streams for line in stream]
        if self._with_tokenizer and (name := unspaced_tokenizer(lines[:: len(lines) // 5000 + 1])):
            found = self._with_tokenizer(name)
            if found.tokenize != self.tokenize:
                log.info(
                    "The references have no spaces between words, so the tokeniser is %s.", name
                )
            return found
        return self

    def point(self, statistics: Array) -> float:
        """The unit of all thresholds: about a hundredth of the range of scores."""
        return 1.0

    def limits(self, statistics: Array) -> tuple[float, float]:
        """The lowest and highest score. Where there is no limit, a sentence's own score sets it."""
        return 0.0, float(self.score(statistics).max(initial=100.0))

    def merit(self, totals: ArrayLike) -> Array:
        """`score`, turned so that higher is better."""
        return self.score(totals) if self.sign > 0 else -self.score(totals)

    def slopes(self, totals: Array) -> Array:
        """The gradient of `merit`. It is taken over a finite step, which smooths any kink."""
        return with_slopes(self.merit, totals)[1]

    def smoothed(self, totals: Array) -> tuple[float, Array]:
        """`merit` with any kink rounded off, and its gradient, for tuners that follow gradients."""
        return float(self.merit(totals)), self.slopes(totals)

    def rated(self, statistics: Array) -> Array:
        """The rows that count toward a score. Those of an unrated sentence are all 0."""
        return np.arange(len(statistics))

    def score_rows(self, statistics: Array, rows: Array) -> float:
        """The corpus score of one choice from each list.

        Args:
            statistics: The result of `statistics`.
            rows: The chosen row of each list.
        """
        return float(self.score(statistics[rows].sum(axis=0, dtype=np.float64)))

    def text_statistics(
        self, texts: Sequence[str], references: References, source: Sentences | None = None
    ) -> Array:
        """`statistics` for one translation of each sentence."""
        lists = NBestLists.from_texts([text] for text in texts).with_source(source)
        return self.statistics(lists, references, 1)

    def score_texts(self, texts: Sequence[str], references: References) -> float:
        """The corpus score of one translation of each sentence.

        Args:
            texts: The translations.
            references: Their references.
        """
        return self.score_rows(self.text_statistics(texts, references), np.arange(len(texts)))

    def findings(self, lists: NBestLists, references: References) -> list[Finding]:
        """Look for what would make scores wrong, such as mismatched preprocessing or order.

        Args:
            lists: The hypotheses.
            references: The references of their sentences.
        """
        firsts = lists.hypotheses.take(lists.offsets[:-1]).lines()
        texts = firsts if len(firsts) == len(lists.hypotheses) else lists.sample_texts()
        is_beyond = self._is_beyond if self.counts_overlap else None
        return find_mismatches(
            texts, references.as_lines().streams, self._treatment, firsts, is_beyond
        )

    def warn_of_findings(self, lists: NBestLists, references: References) -> None:
        """All that scores passes through here, and stops if the metric does not suit the data."""
        if self.counts_overlap:
            warn_of(self.findings(lists, references))

    def _is_beyond(self, lines: Sequence[str]) -> Array:
        """For each reference, whether even a copy of it would score nothing."""
        if self.sign < 0:
            return np.zeros(len(lines), bool)
        return np.asarray(self.score(self.text_statistics(lines, References([lines]))) == 0)

    @property
    def _treatment(self) -> Treatment:
        return Treatment(self.name, self.tokenize, getattr(self, "lowercase", False), self.no_punct)

    def _as_compared(
        self, lists: NBestLists, references: References
    ) -> tuple[NBestLists, References]:
        """Without line breaks, and without punctuation if the metric ignores it."""
        references = references.as_lines()
        if not self.no_punct:
            return lists, references
        vocabulary = Vocabulary()
        words = Tokenizer("none", False, without_punctuation, by_word=True).retokenize(
            lists.hypotheses, vocabulary
        )
        bare = NBestLists(
            lists.offsets, Sentences(list(vocabulary), words), lists.features[:, :0], ()
        )
        return bare, References(
            list(map(without_punctuation, lines)) for lines in references.streams
        )

    @abstractmethod
    def signature(self, references: References) -> str:
        """The metric's settings, which a reader needs to reproduce a score.

        Args:
            references: The references, whose number is part of the signature.
        """

    @abstractmethod
    def _statistics(self, lists: NBestLists, references: References) -> Array: ...

    @abstractmethod
    def _score(self, totals: Array) -> Array:
        """One score for each row of a matrix."""


def with_slopes(function: Callable[[Array], Array], totals: Array) -> tuple[float, Array]:
    """A function of summed statistics, and its gradient over a step of 0.1% in each."""
    steps, width = 1e-3 * np.abs(totals) + 1e-9, len(totals)
    values = function(totals + steps * _moves(width))
    slopes = (values[1 : width + 1] - values[width + 1 :]) / (2 * steps)
    return float(values[0]), np.where(totals, slopes, 0.0)


@cache
def _moves(width: int) -> Array:
    """None, then one up along each axis, and then one down."""
    return np.vstack([np.zeros(width), np.eye(width), -np.eye(width)])
