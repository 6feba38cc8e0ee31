"""The one place where text files are read: compression, encoding and line ends."""

import codecs
import hashlib
import json
import os
import select
import shlex
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

from xopen import xopen

from rerank.runtime import limits
from rerank.runtime.encoding import with_composed_accents, with_line_feeds
from rerank.runtime.errors import RerankError, counted

PathLike = str | os.PathLike[str]

STANDARD_STREAM = "-"
_BLOCK_BYTES = 4 << 20
_PIPE_BYTES = 1 << 16
# The first wait is longer, so that a small file that is piped in comes as one block.
_FIRST_SECONDS, _LATER_SECONDS = 0.5, 0.02


def display_name(path: PathLike) -> str:
    """How messages name `path`."""
    return "<stdin>" if os.fspath(path) == STANDARD_STREAM else os.fspath(path)


def is_pipe(path: PathLike) -> bool:
    """Whether it can be read only once."""
    return os.fspath(path) == STANDARD_STREAM or not (Path(path).is_file() or Path(path).is_dir())


def read_blocks(
    path: PathLike, encoding: str | None = None, live: bool = False
) -> Iterator[tuple[int, bytes]]:
    """Yield (number of the first line, whole lines as valid UTF-8) through a file or `-`.

    A byte-order mark overrules `encoding`, which is None where the user has no way to name one.
    Only the last block can lack a final line feed. If `live`, a pipe gives the lines that have
    come, and then an empty block, before it is waited for.
    """
    return with_composed_accents(_blocks(path, encoding, live), display_name(path))


def _blocks(path: PathLike, encoding: str | None, live: bool) -> Iterator[tuple[int, bytes]]:
    name, line, rest, first_blank = display_name(path), 1, bytearray(), 1
    try:
        for text in with_line_feeds(_decoded(path, encoding or "utf-8", live)):
            if live and not text:
                yield line, b""
            data = text.encode()
            end = data.rfind(b"\n") + 1
            _check_length(rest, data.find(b"\n") if end else len(data), name, line)
            if not end:
                rest += data
                continue
            block, rest = b"".join((rest, memoryview(data)[:end])), bytearray(data[end:])
            count = block.count(b"\n")
            if not _is_blank(block, count):
                first_blank = line + count
            elif line + count - first_blank > limits.BLANK_LINES:
                cause = f"over {limits.BLANK_LINES:,} lines from here on are blank; is it damaged?"
                raise RerankError(cause, name, first_blank)
            yield line, _checked(block, name, line)
            line += count
    except UnicodeDecodeError as error:
        line += error.object.count(b"\n", 0, error.start)
        _checked(error.object if error.encoding == "utf-8" else b"", name, 1)
        cause = f"byte 0x{error.object[error.start]:02x} is not {error.encoding.upper()}"
        cause += "; if this is a legacy code page, save it as UTF-8"
        flag = shlex.quote(f"{Path(name).name}=cp1252")
        cause += f", or name the code page, as in --encoding {flag}" * bool(encoding)
        raise RerankError(cause, name, line) from None
    except UnicodeError as error:
        raise RerankError(f"it is not {encoding}: {error}", name, line) from None
    if rest:
        yield line, _checked(bytes(rest), name, line)


def iter_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """The lines of a file. A stray CR, U+2028 and U+0085 are text, and end none."""
    return lines_in(read_blocks(path, encoding))


def lines_in(blocks: Iterable[tuple[int, bytes]]) -> Iterator[str]:
    for _, block in blocks:
        yield from block.decode().replace("\r\n", "\n").removesuffix("\n").split("\n")


def read_lines(path: PathLike, encoding: str | None = None) -> list[str]:
    """All of `iter_lines`."""
    return list(iter_lines(path, encoding))


def fit_lines(lines: list[str], path: PathLike, count: int, expected: str) -> list[str]:
    """`lines` if there are `count`, not counting surplus blank ones at the end; else an error.

    `expected` says where the count comes from, as in "dev.de has 500 lines".
    """
    if len(lines) < count:
        cause = f"the file ends after line {len(lines):,}" if lines else "the file is empty"
        raise RerankError(f"{cause}, but {expected}", display_name(path), len(lines) or None)
    if any(line.strip() for line in lines[count:]):
        cause = f"the file has {len(lines):,} lines, but {expected}"
        raise RerankError(cause, display_name(path), count + 1)
    return lines[:count]


def fit_to_list(lines: list[str], path: PathLike, count: int, list_path: PathLike) -> list[str]:
    """`fit_lines` for the `count` sentences of an n-best list."""
    expected = f"the list {display_name(list_path)} ends after {counted(count, 'sentence')}"
    hint = "; is the list truncated?" if len(lines) > count else ""
    return fit_lines(lines, path, count, expected + hint)


def equally_long(texts: Sequence[list[str]], paths: Sequence[PathLike]) -> list[list[str]]:
    """`fit_lines` of each file's lines, for as many as the shortest has."""
    count, shortest = min((len(lines), index) for index, lines in enumerate(texts))
    expected = f"{display_name(paths[shortest])} has {count:,}"
    return [
        fit_lines(lines, path, count, expected) for lines, path in zip(texts, paths, strict=True)
    ]


def possible_counts(texts: Iterable[list[str]]) -> range:
    """The numbers of sentences that parallel files allow, since blank last lines may be surplus."""
    texts = list(texts)
    filled = (i + 1 for lines in texts for i, line in enumerate(lines) if line.strip())
    return range(max(filled, default=0), min(map(len, texts)) + 1)


def starts_with(path: PathLike, magic: bytes) -> bool:
    """Whether `path` is a regular file with these first bytes."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return stream.read(len(magic)) == magic
    except OSError as error:
        raise unreadable(error, path) from None


def unreadable(error: OSError, path: PathLike) -> RerankError:
    """The user's version of an error in opening or reading `path`."""
    return RerankError(f"cannot read it: {(error.strerror or str(error)).lower()}", path)


def _decoded(path: PathLike, encoding: str, live: bool) -> Iterator[str]:
    chunks = _decompressed(path, live)
    marked = json.detect_encoding(first := next(chunks, b""))
    decoder = codecs.getincrementaldecoder(encoding if marked == "utf-8" else marked)()
    for chunk in chain([first], chunks):
        if (text := decoder.decode(chunk)) or not chunk:
            yield text
    yield from filter(None, [decoder.decode(b"", final=True)])


def _decompressed(path: PathLike, live: bool) -> Iterator[bytes]:
    name = display_name(path)
    try:
        with ExitStack() as stack:
            raw: IO[bytes] = sys.stdin.buffer
            if os.fspath(path) != STANDARD_STREAM:
                # With no name to go by, xopen goes by the content.
                raw = stack.enter_context(open(os.open(path, os.O_RDONLY), "rb"))  # noqa: PTH123
            stream = xopen(raw, "rb", threads=0)
            if live and os.name == "posix" and not raw.seekable():
                yield from _as_they_come(stream, raw)
            else:
                yield from iter(partial(stream.read, _BLOCK_BYTES), b"")
    except EOFError:
        raise RerankError("the compressed file is truncated", name) from None
    except Exception as error:  # Each decompressor has errors of its own.
        if isinstance(error, OSError) and error.errno:
            raise unreadable(error, name) from None
        raise RerankError(f"the compressed file is damaged ({error})", name) from None


def _as_they_come(stream: Any, pipe: IO[bytes]) -> Iterator[bytes]:
    """What comes within a moment is one chunk. An empty chunk follows if no more is there yet."""
    chunk, seconds, deadline = bytearray(), _FIRST_SECONDS, 0.0
    while data := stream.read1(_PIPE_BYTES):
        deadline = deadline if chunk else time.monotonic() + seconds
        chunk += data
        is_idle = not select.select([pipe], [], [], max(deadline - time.monotonic(), 0))[0]
        if is_idle or len(chunk) >= _BLOCK_BYTES:
            yield from [bytes(chunk), *[b""] * is_idle]
            chunk, seconds = bytearray(), _LATER_SECONDS
    yield from filter(None, [bytes(chunk)])


def _checked(block: bytes, name: str, first_line: int) -> bytes:
    if (position := block.find(b"\0")) >= 0:
        if block[257:262] == b"ustar":
            cause = "it is a tar archive; unpack it, and name a file or folder in it"
            raise RerankError(cause, name)
        cause = (
            "holds a NUL byte: it is binary, or UTF-16 with no byte-order mark; save it as UTF-8"
        )
        raise RerankError(cause, name, first_line + block.count(b"\n", 0, position))
    # Joining files leaves their byte-order marks at the starts of lines.
    if codecs.BOM_UTF8[:1] not in block:
        return block
    return block.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def _is_blank(block: bytes, lines: int) -> bool:
    """A stray word among the lines does not count."""
    is_sparse = 8 * lines > len(block) and 100 * len(block.translate(None, b" \t\r\n")) < lines
    return is_sparse or block.isspace()


def _check_length(start: bytearray, more: int, name: str, line: int) -> None:
    is_json = start[:100].lstrip().startswith((b"{", b"["))
    if len(start) + more > (most := limits.JSON_LINE_BYTES if is_json else limits.LINE_BYTES):
        raise RerankError(f"this line is longer than the limit of {most >> 20} MB", name, line)


def file_hash(path: PathLike) -> str:
    """The SHA-256 of a file's bytes, or of the names and bytes of the files below a folder."""
    try:
        if Path(path).is_dir():
            inside = (item for item in sorted(Path(path).iterdir()) if _is_content(item))
            return hashlib.sha256(
                ascii([(i.name, file_hash(i)) for i in inside]).encode()
            ).hexdigest()
        with Path(path).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(error, path) from None


def _is_content(path: Path) -> bool:
    """Not hidden, no work folder, and no link that could lead in a circle."""
    if path.name.startswith(".") or path.suffix == ".work":
        return False
    return path.is_file() or (path.is_dir() and not path.is_symlink())
