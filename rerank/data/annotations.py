"""The syntax of many sentences, as columns with one row for each word."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from rerank.data.text import Sentences, Vocabulary
from rerank.data.words import Word
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array, copied, record
from rerank.runtime.errors import RerankError
from rerank.runtime.ragged import Ragged
from rerank.runtime.storage import storable

# The fields of `Word`, with numbers for its strings.
WORD = record(
    tag=np.int16,
    head=np.int16,
    relation=np.int16,
    anchor=np.int16,
    spine=np.int16,
    level=np.int8,
    argument=np.bool_,
)
MAX_WORDS = int(np.iinfo(np.int16).max)
MAX_SPINE = int(np.iinfo(np.int8).max)

_NAMED = ("tag", "relation", "spine")


@checked
@storable("annotations")
@dataclass(frozen=True, eq=False)
class Annotations:
    """The tags and trees of many sentences, as columns. It does not hold the words themselves.

    Example:
        >>> from rerank.models.syntax import Annotations, Word
        >>> syntax = Annotations.from_words([[Word("cats", "NOUN", 1), Word("purr", "VERB", -1)]])
        >>> syntax.tags[0], syntax.heads[0].tolist()
        (['NOUN', 'VERB'], [1, -1])
    """

    words: Ragged
    """For each sentence, one record for each word, with the fields of `Word` except `form`.

    `tag`, `relation` and `spine` are positions in the three lists of names.
    """
    tag_names: Sequence[str]
    """The part-of-speech tags."""
    relation_names: Sequence[str]
    """The dependency relations."""
    spine_names: Sequence[str]
    """The spines, as in `Word.spine`."""
    has_trees: bool = True
    """Whether there are trees. If not, only the tags mean anything."""

    @classmethod
    def from_words(
        cls, sentences: Iterable[Sequence[Word]], has_trees: bool = True
    ) -> "Annotations":
        """Make annotations from objects.

        Args:
            sentences: The words of each sentence.
            has_trees: Whether the words have trees, and not only tags.
        """
        tags, relations, spines = Vocabulary(), Vocabulary(), Vocabulary()

        def row(words: Sequence[Word]) -> list[tuple[int, ...]]:
            found: list[tuple[int, ...]] = [
                (tags[tag], head, relations[relation], anchor, spines[spine], level, argument)
                for _, tag, head, relation, anchor, spine, level, argument in words
            ]
            if max(len(tags), len(relations), len(spines)) > MAX_WORDS:
                raise RerankError(f"there are more than {MAX_WORDS:,} different labels")
            return found

        rows, parts = map(row, sentences), [Ragged.from_rows([], WORD)]
        while block := list(islice(rows, 10_000)):
            parts.append(Ragged.from_rows(block, WORD))
        return cls(Ragged.concatenate(parts), list(tags), list(relations), list(spines), has_trees)

    @classmethod
    def concatenate(cls, parts: Sequence["Annotations"]) -> "Annotations":
        words = Ragged.concatenate([part.words for part in parts])
        values, names = copied(words.values), []
        for field in _NAMED:
            vocabulary, start = Vocabulary(), 0
            for part in parts:
                labels = values[field][start : start + len(part.words.values)]
                labels[:] = vocabulary.add(getattr(part, f"{field}_names"))[labels]
                start += len(labels)
            names.append(list(vocabulary))
        has_trees = all(part.has_trees for part in parts)
        return cls(words.with_values(values), names[0], names[1], names[2], has_trees)

    def __len__(self) -> int:
        return len(self.words)

    @cached_property
    def tags(self) -> Sentences:
        """The tags of each sentence, as if they were its tokens."""
        return Sentences(self.tag_names, self._ids("tag"))

    @cached_property
    def relations(self) -> Sentences:
        """The dependency relations of each sentence, as if they were its tokens."""
        self.require_trees()
        return Sentences(self.relation_names, self._ids("relation"))

    @cached_property
    def heads(self) -> Ragged:
        """Each word's head in the dependency tree, as a position in its sentence, or -1."""
        self.require_trees()
        return self._ids("head")

    def require_trees(self) -> None:
        if not self.has_trees:
            raise RerankError(
                "these annotations have tags alone; a feature gets trees by its needs"
            )

    def sentence(self, row: int, tokens: Sequence[str]) -> list[Word]:
        """The words of one sentence, as objects.

        Args:
            row: The sentence's number, from 0.
            tokens: Its tokens.
        """
        tags, relations, spines = self.tag_names, self.relation_names, self.spine_names
        return [
            Word(form, tags[tag], head, relations[relation], anchor, spines[spine], level, argument)
            for form, (tag, head, relation, anchor, spine, level, argument) in zip(
                tokens, self.words[row].tolist(), strict=True
            )
        ]

    def slice(self, start: int, stop: int) -> "Annotations":
        return replace(self, words=self.words.slice(start, stop))

    def take(self, rows: ArrayLike) -> "Annotations":
        """The annotations of some sentences.

        Args:
            rows: Their numbers, from 0.
        """
        return replace(self, words=self.words.take(rows))

    def with_values(self, values: Array) -> "Annotations":
        return replace(self, words=self.words.with_values(values))

    def _ids(self, field: str) -> Ragged:
        return self.words.with_values(self.words.values[field].astype(np.int32))
