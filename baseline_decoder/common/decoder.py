"""The interface of a decoder: a search, made ready for one set of sentences."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import ClassVar, TypeVar

import numpy as np

from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.weights import Weights, respelled
from rerank.runtime import progress
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import chunks, takes_jobs, thread_count
from rerank.runtime.processes.cluster import spread

MAX_LIST = 1 << 20
# Rule features are float32, so later digits are noise. Without it, text files lose nothing.
DECIMALS = 5
_SENTENCES_PER_TASK = 50

T = TypeVar("T")


@checked
class BaseDecoder(ABC):
    """Does once what does not depend on the weights, for tuning decodes the same text again."""

    source: Sentences
    names: tuple[str, ...]
    """The names of the features that its lists have."""
    max_words: ClassVar[int | None] = None
    """The longest sentence that it takes, if there is a limit."""
    _streamed: ClassVar[int] = 500_000
    """About the hypotheses in each part of a stream. A part costs a pass over the tables."""
    _numbers: Array | None = None
    """After `only`, the numbers that its tables have for the sentences of `source`."""

    @takes_jobs
    def decode(
        self,
        weights: Mapping[str, float],
        n: int = 1,
        jobs: int | None = None,
        label: str = "Decoding",
    ) -> NBestLists:
        """Translate the decoder's sentences.

        Args:
            weights: The weights by feature name. An absent weight is 0.
            n: The most distinct translations for one sentence.
            jobs: The number of threads; by default, one for each core.
            label: The text of the progress message.
        """
        self._check_size(n)
        with progress.task(label, len(self.source)) as advance:
            return self._decode(respelled(weights, self.names), n, advance)

    def stream(self, weights: Mapping[str, float], n: int = 1) -> Iterator[NBestLists]:
        """Decode some sentences at a time, so that the lists need not fit in memory.

        Args:
            weights: The weights by feature name. An absent weight is 0.
            n: The most distinct translations for one sentence.
        """
        self._check_size(n)
        size = max(self._streamed // n, 4 * thread_count())
        with progress.task("Decoding", len(self.source)) as advance:
            for batch in self._batches():
                for span in chunks(len(batch.source), size):
                    part = batch.only(np.arange(*span))
                    yield part._decode(respelled(weights, self.names), n, advance)
                del batch, part  # Before the next is made.

    def only(self, sentences: Array) -> "BaseDecoder":
        """A decoder for those of its sentences, which shares its tables."""
        part = copy(self.whole())
        part.source, part._numbers = self.source.take(sentences), self._own_numbers[sentences]
        return part

    def whole(self) -> "BaseDecoder":
        """With everything made ready at once, which takes more memory and suits repeated use."""
        return self

    @classmethod
    def check_source(cls, source: Sentences, file: str | None = None) -> None:
        """Refuse input that is empty, or has a line that is no single sentence."""
        if not len(source):
            raise RerankError("there is nothing to translate", file)
        if cls.max_words and (longest := source.lengths.max()) > cls.max_words:
            line = int(source.lengths.argmax()) + 1
            cause = f"line {line} has {longest:,} words, and the most is {cls.max_words:,}"
            raise RerankError(f"{cause}; split it into sentences", file, line)

    @abstractmethod
    def _decode(self, weights: Weights, n: int, advance: progress.Advance) -> NBestLists: ...

    def _batches(self) -> Iterator["BaseDecoder"]:
        """Decoders for one run of sentences after another."""
        yield self

    @property
    def _own_numbers(self) -> Array:
        return np.arange(len(self.source)) if self._numbers is None else self._numbers

    @staticmethod
    def _check_size(n: int) -> None:
        if not 1 <= n <= MAX_LIST:
            raise RerankError(f"a list holds 1 to {MAX_LIST:,} hypotheses, not {n:,}")

    def _each_sentence(self, translate: Callable[[int], T], advance: progress.Advance) -> list[T]:
        """`translate` of each sentence's number, on threads or on the cluster."""
        results = []
        for result in spread(translate, self._own_numbers.tolist(), batch=_SENTENCES_PER_TASK):
            results.append(result)
            advance(1)
        return results
