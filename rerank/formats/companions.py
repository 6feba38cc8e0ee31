"""The source and reference files that go with a list, and reading the three together."""

import os
from collections.abc import Sequence
from pathlib import Path

from rerank.data.lists import NBestLists
from rerank.data.references import References
from rerank.data.subwords import unmarked_lines
from rerank.data.text import Sentences
from rerank.formats.common.options import ReadOptions
from rerank.formats.reader import read_with_references
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, display_name, fit_to_list, possible_counts, read_parallel


class Companions:
    """They are read first, since they tell a list with no ids how many sentences it has.

    Naming the list's own file stands for its columns of references or of source text.
    """

    def __init__(
        self,
        list_path: PathLike | None,
        references: Sequence[PathLike],
        source: PathLike | None = None,
        remove: Sequence[str] = (),
    ) -> None:
        self._list_path, self._remove = list_path, remove
        self._references = [path for path in references if not self._is_list(path)]
        self.has_references_inside = len(self._references) < len(references)
        self._source = None if source is None or self._is_list(source) else source
        paths = [*([] if self._source is None else [self._source]), *self._references]
        texts = read_parallel(paths) if paths else []
        self.texts = [unmarked_lines(lines, remove) for lines in texts]
        self.counts = possible_counts(texts) if texts else None

    def source(self, count: int | None = None) -> Sentences | None:
        """The source text, checked against the `count` sentences of the list."""
        if self._source is None:
            return None
        return Sentences.from_lines(self._fitted(self.texts[0], self._source, count))

    def references(self, count: int | None = None, inside: Sequence[list[str]] = ()) -> References:
        """`inside` are the references that reading the list gave. With no files, all are absent."""
        if count is not None and not (self._references or self.has_references_inside):
            return References([[""] * count])
        outside = zip(self.texts[self._source is not None :], self._references, strict=True)
        streams = [self._fitted(lines, path, count) for lines, path in outside]
        if self.has_references_inside and not inside:
            cause = "it has no column of references; name one with --field reference=COLUMN"
            raise RerankError(cause, display_name(self._list_path or ""))
        if self.has_references_inside:
            streams += [unmarked_lines(lines, self._remove) for lines in inside]
        return References(streams)

    def _fitted(self, lines: list[str], path: PathLike, count: int | None) -> list[str]:
        if count is None or self._list_path is None:
            return lines
        return fit_to_list(lines, path, count, self._list_path)

    def _is_list(self, path: PathLike) -> bool:
        if self._list_path is None:
            return False
        if Path(path).is_file() and Path(self._list_path).is_file():
            return Path(path).samefile(self._list_path)
        return os.fspath(path) == os.fspath(self._list_path)


def read_together(
    path: PathLike,
    reading: ReadOptions,
    references: Sequence[PathLike] = (),
    source: PathLike | None = None,
) -> tuple[NBestLists, References]:
    """The lists with their source, and their references: with no files, all absent."""
    companions = Companions(path, references, source, reading.remove)
    lists, inside = read_with_references(path, reading, companions.counts)
    if (text := companions.source(len(lists))) is not None:
        lists = lists.with_source(text)
    return lists, companions.references(len(lists), inside)
