"""Syntax that the user made with a parser of their own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerank.arrays import Array
from rerank.errors import RerankError, counted, some
from rerank.files import PathLike
from rerank.hashing import MISSING, index_keys
from rerank.keys import look_up, sentence_keys
from rerank.progress import log
from rerank.storage import storable
from rerank.syntax.annotations import Annotations
from rerank.syntax.annotator import Annotator
from rerank.syntax.entries import Entry
from rerank.syntax.forms import folded
from rerank.syntax.restyle import Style
from rerank.syntax.store import Store
from rerank.syntax.treebanks import Paths, as_columns, read_entries
from rerank.text import Sentences


@storable("given-parses")
@dataclass(frozen=True, eq=False)
class GivenParses(Annotator):
    """Finds a sentence by its tokens, whatever their case and escapes, so order does not matter."""

    keys: Array
    parses: Annotations
    files: list[str]
    rest: Annotator | None = None
    """For the sentences that are not in the files. Without it, one of those is an error."""

    @classmethod
    def read(
        cls, paths: Paths, head_rules: PathLike | None = None, rest: Annotator | None = None
    ) -> "GivenParses":
        files: dict[str, None] = {}

        def entries() -> Iterator[Entry]:
            for entry in read_entries(paths, head_rules):
                files[entry.file] = None
                yield entry
                if entry.contractions:
                    yield Style().apply(entry)

        text, parses = as_columns(entries())
        keys, firsts = np.unique(_keys(text), return_index=True)
        return cls(keys, parses.take(firsts), list(files), rest)

    @property
    def has_trees(self) -> bool:
        return self.parses.has_trees and (self.rest is None or self.rest.has_trees)

    def lacks(self, text: Sentences) -> Array:
        """For each sentence, whether it has words and is not in the files."""
        lacking: Array = (look_up(self._index, _keys(text)) == MISSING) & (text.lengths > 0)
        return lacking

    def analyse(self, text: Sentences, jobs: int | None) -> Annotations:
        return self.annotate(text, jobs)

    def annotate(
        self, text: Sentences, jobs: int | None = None, store: Store | None = None, name: str = ""
    ) -> Annotations:
        """`store` is for the results of `rest`."""
        rows = look_up(self._index, _keys(text))
        missing = np.flatnonzero(rows == MISSING)
        if not len(missing):
            return self.parses.take(rows)
        lacking = text.take(missing)
        if self.rest is not None:
            others = self.rest.annotate(lacking, jobs, store, name)
            self._warn_of_other_tags(others)
        elif lacking.lengths.any():
            example = " ".join(lacking[int((lacking.lengths > 0).argmax())])[:200]
            count = counted(int((lacking.lengths > 0).sum()), "sentence")
            raise RerankError(
                f"there is no parse of {example!r}; {name or 'the text'} has {count} with none, "
                "and `rerank syntax strings` lists all that an experiment lacks",
                ", ".join(self.files),
            )
        else:
            others = Annotations.from_words([[]] * len(missing))
        found = self.parses.take(rows[rows != MISSING])
        order = np.argsort(np.argsort(rows == MISSING, kind="stable"))
        return Annotations.concatenate([found, others]).take(order)

    def _warn_of_other_tags(self, others: Annotations) -> None:
        foreign = ~np.isin(others.tag_names, self.parses.tag_names)
        if 2 * foreign[others.tags.ids.values].sum() > len(others.words.values):
            cause = "%s: its tags are not those of the other sentences' parser, such as %s"
            log.warning(cause, ", ".join(self.files), some(np.array(others.tag_names)[foreign]))

    @cached_property
    def _index(self) -> Array:
        return index_keys(self.keys)


def _keys(text: Sentences) -> Array:
    return sentence_keys(Sentences(list(map(folded, text.words)), text.ids))
