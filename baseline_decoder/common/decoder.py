"""The interface of a decoder: a search, made ready for one set of sentences."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, TypeVar

from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.weights import Weights, respelled
from rerank.runtime import progress
from rerank.runtime.errors import RerankError
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.processes.cluster import spread

MAX_LIST = 1 << 20
# Rule features are float32, so later digits are noise. Without it, text files lose nothing.
DECIMALS = 5
_SENTENCES_PER_TASK = 50

T = TypeVar("T")


class BaseDecoder(ABC):
    """Does once what does not depend on the weights, for tuning decodes the same text again."""

    source: Sentences
    names: tuple[str, ...]
    """The features that its lists have."""
    max_words: ClassVar[int | None] = None
    """The longest sentence that it takes, if there is a limit."""

    @takes_jobs
    def decode(
        self,
        weights: Mapping[str, float],
        n: int = 1,
        jobs: int | None = None,
        label: str = "Decoding",
    ) -> NBestLists:
        """The `n` best distinct translations of each sentence. An absent weight is 0."""
        if not 1 <= n <= MAX_LIST:
            raise RerankError(f"a list holds 1 to {MAX_LIST:,} hypotheses, not {n:,}")
        with progress.task(label, len(self.source)) as advance:
            return self._decode(respelled(weights, self.names), n, advance)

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

    def _each_sentence(self, translate: Callable[[int], T], advance: progress.Advance) -> list[T]:
        """`translate` of each sentence's number, on threads or on the cluster."""
        results = []
        for result in spread(translate, range(len(self.source)), batch=_SENTENCES_PER_TASK):
            results.append(result)
            advance(1)
        return results
