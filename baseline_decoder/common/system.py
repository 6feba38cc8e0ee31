"""The interface of a trained system, which translates new text and can be saved."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

from rerank.baseline_decoder.common.decoder import BaseDecoder
from rerank.data.annotations import Annotations
from rerank.data.lists import NBestLists
from rerank.data.text import Sentences
from rerank.data.weights import Weights, matched_weights
from rerank.runtime import storage
from rerank.runtime.arguments import checked
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike
from rerank.runtime.parallel import chunks, takes_jobs

if TYPE_CHECKING:
    from rerank.models.syntax.annotator import Annotator

# Each batch costs passes over the training text, and memory for its own rules.
_SENTENCES_PER_BATCH = 5000


@checked
class BaseSystem(ABC):
    """Derive a frozen, storable dataclass from this, with these three among its fields."""

    weights: Weights
    search: Any
    """A dataclass of the search's settings."""
    source_annotator: "Annotator | None"

    decoder_class: ClassVar[type[BaseDecoder]]

    @abstractmethod
    def decoder(self, source: Sentences, syntax: Annotations | None) -> BaseDecoder:
        """A decoder with the rules that `source` can use."""

    @takes_jobs
    def translate(
        self, source: Sentences | Iterable[str], n: int = 1, jobs: int | None = None
    ) -> NBestLists:
        """Translate new text into n-best lists.

        Args:
            source: Sentences that are tokenised as the training text was.
            n: The most distinct translations for one sentence.
            jobs: The number of threads; by default, one for each core.
        """
        return NBestLists.concatenate(list(self.stream(source, n)))

    def stream(self, source: Sentences | Iterable[str], n: int = 1) -> Iterator[NBestLists]:
        """Translate some sentences at a time, so that the lists need not fit in memory.

        Args:
            source: Sentences that are tokenised as the training text was.
            n: The most distinct translations for one sentence.
        """
        text = source if isinstance(source, Sentences) else Sentences.from_lines(source)
        self.decoder_class.check_source(text)
        for span in chunks(len(text), _SENTENCES_PER_BATCH):
            batch = Sentences.from_tokens(text.slice(*span))  # With a vocabulary of its own.
            syntax = self.source_annotator.annotate(batch) if self.source_annotator else None
            decoder = self.decoder(batch, syntax)
            if not span[0]:
                matched_weights(decoder.names, self.weights)
            yield from decoder.stream(self.weights, n)

    def adjusted(
        self, weights: Weights, limits: Mapping[str, int], dictionary: Path | None
    ) -> Self:
        """The system with a user's weights, if there are any, search limits and dictionary."""
        if dictionary:
            raise RerankError("--dictionary is for a phrase-based system")
        search = with_limits(self.search, limits)
        return cast(Self, replace(cast(Any, self), weights=weights or self.weights, search=search))

    def save(self, path: PathLike) -> None:
        """Save the system with all its models.

        Args:
            path: The `.npz` file to write.
        """
        storage.save(path, self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Load a saved system.

        Args:
            path: A file from `save`, or the `system.npz` that `rerank decode` leaves.
        """
        return storage.load(path, cls)


def with_limits(search: Any, limits: Mapping[str, int]) -> Any:
    """The settings of a search, with some of them changed."""
    if odd := limits.keys() - {field.name for field in fields(search)}:
        raise RerankError(f"this kind of system has no --{min(odd).replace('_', '-')}")
    return replace(search, **limits)
