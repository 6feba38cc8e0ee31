"""Tokenised sentences as columns: a vocabulary, and each sentence's word ids."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise, repeat

import numpy as np
from numpy.typing import ArrayLike

from rerank.data import verbatim
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

# ASCII space only, as in the decoders whose word alignments count these tokens.
_TOKEN = re.compile(r"[^ \t\n\r\f\v]+")
_WORTH_A_KERNEL = 20_000
# By the `id` of a vocabulary, which is held too so that no other can get that id.
_INDEXES: dict[int, tuple[Sequence[str], dict[str, int]]] = {}


def split(line: str) -> list[str]:
    """The tokens of a line."""
    return line.split() if line.isprintable() else _TOKEN.findall(line)


class Vocabulary(dict[str, int]):
    """Numbers words as they are first looked up."""

    def __missing__(self, word: str) -> int:
        self[word] = len(self)
        return len(self) - 1

    def add(self, words: Iterable[str]) -> Array:
        """The ids of `words`, new ones included."""
        return np.fromiter(map(self.__getitem__, words), np.int32)


def ids_in(vocabulary: Sequence[str], words: Iterable[str], missing: int = -1) -> Array:
    """The position of each of `words` in `vocabulary`, or `missing`.

    A tuple, such as the `words` of `Sentences`, is indexed once for as long as it is in use.
    """
    if (known := _INDEXES.get(id(vocabulary))) is None:
        # A tuple can have no weak reference. One with two references is held by this code alone.
        for key, other in _INDEXES.copy().items():
            if sys.getrefcount(other[0]) <= 2:
                _INDEXES.pop(key, None)
        known = vocabulary, {word: position for position, word in enumerate(vocabulary)}
        if isinstance(vocabulary, tuple):
            _INDEXES[id(vocabulary)] = known
    return np.fromiter(map(known[1].get, words, repeat(missing)), np.int32)


@checked
@storable("sentences")
@dataclass(frozen=True, eq=False)
class Sentences:
    """Tokenised sentences, held as a vocabulary and the word ids of each sentence.

    Iterating and indexing give lists of tokens. Array code and kernels read `ids`.

    Example:
        >>> from rerank import Sentences
        >>> text = Sentences.from_lines(["the cat sat", "the dog"])
        >>> text[1], text.lengths.tolist()
        (['the', 'dog'], [3, 2])
        >>> text.words, text.ids.values.tolist()
        (('the', 'cat', 'sat', 'dog'), [0, 1, 2, 0, 3])
    """

    words: Sequence[str]
    """The vocabulary. It may hold words that no sentence uses."""
    ids: Ragged
    """For each sentence, the position of each of its tokens in `words`."""
    written: Ragged | None = None
    """The original text of lines with unusual white space. Read it with `exact_lines`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "words", tuple(self.words))

    @classmethod
    def from_lines(cls, lines: Iterable[str]) -> "Sentences":
        """Make sentences by splitting lines at ASCII white space.

        Args:
            lines: One string for each sentence.
        """
        # Most of a kernel's cost is that of loading numba.
        lines, worth = iter(lines), _WORTH_A_KERNEL // (10 if "numba" in sys.modules else 1)
        if len(head := list(islice(lines, worth))) < worth:
            return cls.from_tokens(map(split, head))
        from rerank.data.splitting import split_lines

        return cls(*split_lines(chain(head, lines)))

    @classmethod
    def as_written(cls, lines: Iterable[str]) -> "Sentences":
        """Split lines as `from_lines` does, and keep their white space for `exact_lines`.

        Args:
            lines: One string for each sentence.
        """
        tokens = cls.from_lines(lines := list(lines))
        return cls(tokens.words, tokens.ids, verbatim.verbatim_of(lines, tokens))

    @classmethod
    def from_tokens(cls, sentences: Iterable[Iterable[str]]) -> "Sentences":
        """Make sentences from text that is already split.

        Args:
            sentences: The tokens of each sentence.
        """
        vocabulary = Vocabulary()
        rows = (list(map(vocabulary.__getitem__, tokens)) for tokens in sentences)
        ids = Ragged.from_rows(rows, np.int32)
        return cls(list(vocabulary), ids)

    @classmethod
    def concatenate(cls, parts: Sequence["Sentences"]) -> "Sentences":
        vocabulary = Vocabulary()
        ids = [part.mapped(vocabulary.add(part.words)) for part in parts]
        written = verbatim.joined([part.written for part in parts], list(map(len, parts)))
        return cls(list(vocabulary), Ragged.concatenate(ids), written)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: int) -> list[str]:
        return [self.words[word] for word in self.ids[index].tolist()]

    def __iter__(self) -> Iterator[list[str]]:
        words = np.array(self.words, dtype=object)
        for first in range(0, len(self), 4096):
            ids = self.ids.slice(first, first + 4096)
            tokens = words[ids.values].tolist()
            yield from (tokens[start:stop] for start, stop in pairwise(ids.offsets.tolist()))

    @property
    def lengths(self) -> Array:
        """The number of tokens in each sentence."""
        return self.ids.lengths

    def lines(self) -> list[str]:
        """Each sentence as a string, with single spaces between the tokens."""
        return [" ".join(tokens) for tokens in self]

    def exact_lines(self) -> list[str]:
        """Each sentence with its original white space, if it came from `as_written`."""
        return verbatim.restored(self, self.written)

    def exact_line(self, index: int) -> str:
        if self.written is not None and len(exact := self.written[index]):
            return exact.tobytes().decode(errors="surrogatepass")
        return " ".join(self[index])

    def mapped(self, table: Array) -> Ragged:
        """The sentences with each word replaced by a value, such as its id in a model.

        Args:
            table: One value for each of `words`.
        """
        return self.ids.with_values(table[self.ids.values])

    def slice(self, start: int, stop: int) -> "Sentences":
        written = None if self.written is None else self.written.slice(start, stop)
        return Sentences(self.words, self.ids.slice(start, stop), written)

    def take(self, indices: ArrayLike) -> "Sentences":
        """Some of the sentences.

        Args:
            indices: Their numbers, in the order wanted. A number may be repeated.
        """
        written = None if self.written is None else self.written.take(indices)
        return Sentences(self.words, self.ids.take(indices), written)

    def reversed(self) -> "Sentences":
        """Each sentence from right to left."""
        return Sentences(self.words, self.ids.reversed())
