"""Syntax that the user made with a parser of their own."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerank.data.annotations import Annotations
from rerank.data.keys import look_up, sentence_keys
from rerank.data.text import Sentences
from rerank.models.syntax.annotator import Annotator
from rerank.models.syntax.entries import Entry
from rerank.models.syntax.forms import folded, plain
from rerank.models.syntax.head_rules import HeadRules
from rerank.models.syntax.restyle import Style
from rerank.models.syntax.store import Store
from rerank.models.syntax.treebanks import Paths, as_columns, read_entries
from rerank.runtime.arguments import checked
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError, counted, some
from rerank.runtime.files import PathLike
from rerank.runtime.hashing import MISSING, index_keys
from rerank.runtime.parallel import takes_jobs
from rerank.runtime.progress import log
from rerank.runtime.storage import storable


@checked
@storable("given-parses")
@dataclass(frozen=True, eq=False)
class GivenParses(Annotator):
    """An annotator that looks sentences up in files from a parser of your own.

    It finds a sentence by its tokens, whatever their escapes, and failing that, whatever their
    case. Make one with `read`.

    Example:
        >>> from pathlib import Path
        >>> from rerank import Sentences
        >>> from rerank.models.syntax import GivenParses
        >>> _ = Path("trees.mrg").write_text("(S (NP (DT the) (NN cat)) (VP (VBD sat)))")
        >>> GivenParses.read("trees.mrg").annotate(Sentences.from_lines(["The cat sat"])).tags[0]
        ['DT', 'NN', 'VBD']
    """

    keys: Array
    """Two rows of hashes of the sentences: as written, and in lower case."""
    parses: Annotations
    """The syntax of those sentences."""
    files: list[str]
    """The files that they were read from."""
    rest: Annotator | None = None
    """The annotator for sentences that are not in the files. Without it, they are an error."""

    @classmethod
    def read(
        cls,
        paths: Paths,
        head_rules: PathLike | HeadRules | None = None,
        rest: Annotator | None = None,
    ) -> "GivenParses":
        """Read parses from files.

        Args:
            paths: One or more CoNLL-U or Penn bracket files.
            head_rules: A file of head rules, for brackets whose labels are not the Penn Treebank's.
            rest: The annotator for sentences that are not in the files. It must use the same tags.
        """
        files: dict[str, None] = {}

        def entries() -> Iterator[Entry]:
            for entry in read_entries(paths, head_rules):
                files[entry.file] = None
                yield entry
                if entry.contractions:
                    yield Style(lower_case=False).apply(entry)

        text, parses = as_columns(entries())
        keys = _keys(text)
        firsts = np.sort(np.unique(keys[0], return_index=True)[1])
        return cls(keys[:, firsts], parses.take(firsts), list(files)).before(rest)

    def before(self, rest: Annotator | None) -> "GivenParses":
        """With `rest` for the other sentences. No model could learn from two sets of tags."""
        names, tags = self.parses.tag_names, self.parses.words.values["tag"]
        foreign = np.array([rest is not None and name not in rest.tag_set for name in names])
        if 2 * foreign[tags].sum() > len(tags):
            cause = (
                f"its tags, such as {some(np.array(names)[foreign])}, are not the other annotator's"
            )
            raise RerankError(cause, ", ".join(self.files))
        return replace(self, rest=rest)

    @property
    def tag_set(self) -> Collection[str]:
        return {*self.parses.tag_names, *(self.rest.tag_set if self.rest else ())}

    def relocated(self, move: Callable[[str], str]) -> "GivenParses":
        return replace(self, rest=self.rest and self.rest.relocated(move))

    @property
    def has_trees(self) -> bool:
        return self.parses.has_trees and (self.rest is None or self.rest.has_trees)

    def lacks(self, text: Sentences) -> Array:
        """For each sentence, whether it has words and is not in the files.

        Args:
            text: The tokenised sentences.
        """
        lacking: Array = (self._rows(text) == MISSING) & (text.lengths > 0)
        return lacking

    @takes_jobs
    def analyse(self, text: Sentences, jobs: int | None) -> Annotations:
        return self.annotate(text)

    @takes_jobs
    def annotate(
        self, text: Sentences, jobs: int | None = None, store: Store | None = None, name: str = ""
    ) -> Annotations:
        """`store` is for the results of `rest`."""
        rows = self._rows(text)
        missing = np.flatnonzero(rows == MISSING)
        if not len(missing):
            return self.parses.take(rows)
        lacking = text.take(missing)
        if self.rest is not None:
            # With none at all, the user's parser has most likely changed the tokens.
            report = log.warning if len(missing) == len(text) else log.info
            counts = f"{len(text) - len(missing):,} of the {len(text):,}"
            report("%s has %s sentences of %s", ", ".join(self.files), counts, name or "the text")
            others = self.rest.annotate(lacking, store=store, name=name)
        elif lacking.lengths.any():
            example = " ".join(lacking[int((lacking.lengths > 0).argmax())])[:200]
            count = counted(int((lacking.lengths > 0).sum()), "sentence")
            raise RerankError(
                f"there is no parse of {example!r}, one of {count} in {name or 'the text'}; "
                "`rerank syntax strings` lists an experiment's, and `apply` takes --parses",
                ", ".join(self.files),
            )
        else:
            others = Annotations.from_words([[]] * len(missing))
        found = self.parses.take(rows[rows != MISSING])
        order = np.argsort(np.argsort(rows == MISSING, kind="stable"))
        return Annotations.concatenate([found, others]).take(order)

    def _rows(self, text: Sentences) -> Array:
        exact, lowered = map(look_up, self._indexes, _keys(text))
        return np.where(exact == MISSING, lowered, exact)

    @cached_property
    def _indexes(self) -> list[Array]:
        """Of repeated keys, a table keeps the first."""
        return list(map(index_keys, self.keys))


def _keys(text: Sentences) -> Array:
    spellings = (Sentences(list(map(spell, text.words)), text.ids) for spell in (plain, folded))
    return np.stack(list(map(sentence_keys, spellings)))
