"""Reading n-best lists, whoever wrote them."""

import os
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rerank.data.lists import NBestLists
from rerank.data.subwords import unmarked, unmarked_lines
from rerank.data.text import Sentences
from rerank.formats.common.list_file import Blocks, Expected, ListFile, Read
from rerank.formats.common.options import (
    BATCHES,
    FORMATS,
    JSON,
    MOSES_STYLE,
    READ_ONLY,
    ReadOptions,
)
from rerank.formats.groups import with_groups
from rerank.formats.opening import open_input
from rerank.runtime import progress, storage
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, display_name
from rerank.runtime.parallel import takes_jobs

# By name, so that a file's family alone is imported, and alone counts as the code that read it.
_READERS = {
    **dict.fromkeys((*FORMATS, *READ_ONLY), "rerank.formats.records:read_records"),
    **dict.fromkeys(MOSES_STYLE, "rerank.formats.moses.reader:read_moses"),
    "rerank": f"{__name__}:_read_stored",
}


@takes_jobs
def read_lists(
    path: PathLike | Sequence[Any] | Any,
    *,
    sentences: int | range | None = None,
    jobs: int | None = None,
    **settings: Any,
) -> NBestLists:
    r"""Read n-best lists in any supported format, which is detected from the content.

    Args:
        path: A file, `-` for standard input, a pandas frame, a list of records, or a list that
            holds the candidates of each sentence.
        sentences: The number of sentences, or a range of possible numbers. A file that does not
            number its sentences needs either this or `per_sentence`.
        jobs: The number of threads; by default, one for each core.
        **settings: Any of the fields of `ReadOptions`, such as `format="moses"`.

    Example:
        >>> from pathlib import Path
        >>> from rerank import read_lists
        >>> _ = Path("dev.nbest").write_text(
        ...     "0 ||| a cat ||| lm= -9 ||| -1.5\n0 ||| the cat ||| lm= -7 ||| -1.8\n"
        ... )
        >>> read_lists("dev.nbest")
        <NBestLists: 1 sentence, 2 hypotheses, ('lm',)>
        >>> read_lists([["a cat", "the cat"], ["it ran"]]).sizes.tolist()
        [2, 1]
    """
    counts = range(sentences, sentences + 1) if isinstance(sentences, int) else sentences
    return read_with_references(path, ReadOptions(**settings), Expected(counts)).lists


def read_with_references(given: Any, reading: ReadOptions, expected: Expected) -> Read:
    """The lists, and the references in a table's own columns. Lists never hold those."""
    if isinstance(given, str | os.PathLike):
        with progress.task(f"Reading {display_name(given)}") as advance:
            file = replace(open_input(given, reading), expected=expected, advance=advance)
            if not file.reason:
                raise RerankError("the list is empty", file.name)
            if file.format not in (*JSON, *BATCHES, "sgml"):  # These show if they are whole.
                file = replace(file, blocks=_warning_if_cut(file.blocks, file.name))
            read = reader_of(file.format)(file)
        read = replace(read, notes=[file.reason, *read.notes])
    else:
        read = pkgutil.resolve_name("rerank.formats.records:read_object")(given, reading, expected)
    lists = read.lists
    if reading.score_files:
        from rerank.formats.score_files import with_scores

        lists = with_scores(lists, reading.score_files)
    lists.check_columns(reading.drop, "drop")
    lists = with_groups(lists.dropping(reading.drop), reading)
    return replace(read, lists=without_marks(lists, reading.remove))


def without_marks(lists: NBestLists, marks: Sequence[str]) -> NBestLists:
    """Joining subwords moves words, so what counts positions is dropped."""
    if not marks:
        return lists
    source = lists.source and unmarked(lists.source, marks)
    if lists.written is None:
        text = unmarked(lists.hypotheses, marks)
    else:  # A code fence is told by its line breaks.
        text = Sentences.from_lines(unmarked_lines(lists.exact_texts(), marks))
    lists = replace(lists, written=None)
    words = [
        (text, lists.hypotheses),
        *([(source, lists.source)] if source and lists.source else []),
    ]
    if any(len(new.ids.values) != len(old.ids.values) for new, old in words):
        if lists.alignments is not None:
            progress.log.info("The lists' alignments count subwords, and are left out.")
        lists = replace(lists, alignments=None, phrases=None, derivations=None)
        lists = replace(lists, syntax=None, source_syntax=None)
    return replace(lists, hypotheses=text, source=source)


def list_format(path: PathLike, reading: ReadOptions) -> str:
    """The format that a file would be read as. A family's reader may tell it more closely."""
    return open_input(path, reading).format


def reader_of(format: str) -> Callable[[ListFile], Read]:
    reader: Callable[[ListFile], Read] = pkgutil.resolve_name(_READERS[format])
    return reader


def _read_stored(file: ListFile) -> Read:
    return Read(storage.load(file.path, NBestLists, large_on_disk=True))


def _warning_if_cut(blocks: Blocks, file: str) -> Blocks:
    for line, text in blocks:
        yield line, text
        if not text.endswith(b"\n") and text.strip():
            progress.log.warning("%s:%d: no line feed ends the file; is it truncated?", file, line)
