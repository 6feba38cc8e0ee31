"""Opening any input: a list, references or a source, in a file, a folder or a pipe."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, tee
from pathlib import Path

from rerank.formats.common.attempts import Reading, attempt, encoding_of, use
from rerank.formats.common.list_file import ListFile
from rerank.formats.common.options import MOSES_STYLE, ReadOptions, Role, format_option
from rerank.formats.detect import Detected, detect_format
from rerank.runtime import storage
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, display_name, is_pipe, lines_in, read_blocks, starts_with

_DETECTION_BYTES = 1 << 20


@dataclass(frozen=True)
class Begun(os.PathLike[str]):
    """Stands for the path of a file whose text has been taken, or a part of it."""

    path: PathLike
    blocks: Iterable[tuple[int, bytes]]
    like: ListFile | None = None
    """The file as it was first opened, if its format is settled."""

    def __fspath__(self) -> str:
        return os.fspath(self.path)


def open_input(path: PathLike, reading: ReadOptions, role: Role = "hypothesis") -> ListFile:
    """With its format told. A file with nothing in it is plain lines."""
    if isinstance(path, Begun) and path.like:
        return replace(path.like, blocks=iter(path.blocks), options=reading)
    name, given = display_name(path), reading.format_of(role)

    def unread(format: str, reason: str) -> ListFile:
        if format == given:
            use(format_option(role))
        return ListFile(path, format, reason, iter(()), [], reading, role)

    if name != "<stdin>" and Path(path).is_dir():
        from rerank.formats.tables.folders import folder_format

        return unread(*folder_format(Path(path)))
    if given == "espnet":
        raise RerankError("the format 'espnet' needs a folder, but this is not one", name)
    if storage.is_stored(path):
        if Path(path).suffix in (".xlsx", ".ods", ".docx", ".zip"):
            raise RerankError("it is a zip archive or a spreadsheet; save it as CSV", name)
        return unread("rerank", "it is a file that rerank stored")
    if given == "parquet" or starts_with(path, b"PAR1\x15"):
        return unread("parquet", "it starts as Parquet does")
    blocks, head, kept = read_blocks(path, encoding_of(path, reading)), [], attempt().contents
    blocks = iter(path.blocks) if isinstance(path, Begun) else blocks
    if is_pipe(path):  # It cannot be read again.
        blocks, kept[name] = tee(kept.get(name, blocks))
    for block in blocks:
        head.append(block)
        if block[1].strip() and sum(len(text) for _, text in head) >= _DETECTION_BYTES:
            break
    sample = list(lines_in(head))
    if not any(map(str.strip, sample)):
        found = Detected("lines", "")
    elif given:
        found = Detected(given, "the format was given")
    else:
        found = detect_format(sample, name, reading, role)
    if found.format == "m2" and role == "hypothesis":
        cause = "it is in the M2 format, which is read as references or a source, not as hypotheses"
        raise RerankError(cause, name, 1)
    if given:
        use(format_option(role))
    elif found.format == "lines" and "" in map(str.strip, sample[1:-1]):
        attempt().offers.append(lambda: [Reading({format_option(role): "blocks"})])
    if found.format in MOSES_STYLE and name in kept and role == "hypothesis":
        kept[name] = iter(())  # Such a list may be too large to keep.
    return ListFile(path, *found, chain(head, blocks), sample, reading, role)
