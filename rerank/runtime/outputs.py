"""The one place where files are written: atomically, and never over an input of the same call.

A call is a `guarded` block, and every command runs in one. Its inputs are each file that it opens
to read, which Python's audit hook reports whatever code opens it, and what `protect` names. The
latter is for files that are read late, outside Python, or not at all.
"""

import bz2
import functools
import gzip
import lzma
import os
import secrets
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import IO, Any, NamedTuple

from rerank.runtime.errors import RerankError
from rerank.runtime.files import STANDARD_STREAM, PathLike
from rerank.runtime.interrupts import on_interrupt

_HELD_BYTES = 1 << 20
_SHARED = stat.S_ISGID | stat.S_IWGRP
# Fast settings: lists run to gigabytes. No name or time goes in, so equal text gives equal bytes.
_COMPRESSORS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda raw: gzip.GzipFile("", "wb", 3, raw, mtime=0),
    ".xz": lambda raw: lzma.open(raw, "wb", preset=1),  # noqa: SIM115
    ".bz2": lambda raw: bz2.open(raw, "wb"),  # noqa: SIM115
}


class _Call(NamedTuple):
    outputs: list[PathLike]
    inputs: set[PathLike]


_CALL: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def guarded() -> Iterator[None]:
    """Refuse to write over any input of the block. A block inside another is part of its call."""
    _watch_reading()
    with _within(_CALL.get() or _Call([], set())):
        yield


def announce(*outputs: PathLike | None) -> None:
    """Refuse now the files that the call could not write, or else once it finds them inputs."""
    places = [os.path.realpath(path) for path in outputs if path]
    if len(set(places)) < len(places):
        raise RerankError("two outputs would be written to it", max(places, key=places.count))
    for path in [path for path in outputs if path and os.fspath(path) != STANDARD_STREAM]:
        if os.path.isdir(path):
            raise RerankError("it is a folder, and the output is a file", path)
        if call := _CALL.get():
            _refuse(path, call.inputs)
            call.outputs.append(path)


def protect(*paths: PathLike | None) -> None:
    """Count files, or all the files in folders, among the inputs of the call."""
    if call := _CALL.get():
        new = set(filter(None, paths)) - call.inputs
        call.inputs.update(new)
        for output in call.outputs:
            _refuse(output, new)


def unguarded() -> AbstractContextManager[None]:
    """For a store of ours, which reads an entry to see whether it must be written again."""
    return _within(None)


def keep_unrelated(path: Path, mark: bytes, advice: str) -> None:
    """A file whose name the user did not choose is only replaced if it has the `mark` of ours."""
    if not path.is_file() or not path.stat().st_size:
        return
    with unguarded(), path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as data:
        if data.rfind(mark) < 0:
            raise RerankError(f"rerank did not write it, and would overwrite it; {advice}", path)


@contextmanager
def _within(call: _Call | None) -> Iterator[None]:
    token = _CALL.set(call)
    try:
        yield
    finally:
        _CALL.reset(token)


@functools.cache
def _watch_reading() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            is_read = not isinstance(path, int) and flags & os.O_ACCMODE == os.O_RDONLY
            if is_read and _CALL.get() and os.path.isfile(path):
                protect(os.path.abspath(os.fsdecode(path)))

    sys.addaudithook(hook)


def _refuse(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Files are compared by their inodes, so that no spelling or link gets past."""
    if not os.path.isfile(output):
        return
    for given in list(inputs):
        for file in _files_in(given):
            with suppress(OSError):
                if Path(output).samefile(file):
                    what = (
                        f"in the input folder {given}" if os.path.isdir(given) else "also an input"
                    )
                    raise RerankError(f"it is {what}, and would be overwritten", output)


def _files_in(path: PathLike) -> Iterator[PathLike]:
    yield "/dev/stdin" if path == STANDARD_STREAM else path
    for folder, inner, names in os.walk(path):
        inner[:] = [name for name in inner if not name.endswith(".work")]
        yield from (Path(folder, name) for name in names)


def make_folder(path: Path) -> None:
    """Make a folder and its parents. Inside one that a group shares, the group may write to it."""
    if path.is_dir():
        return
    make_folder(path.parent)
    path.mkdir(exist_ok=True)
    if path.parent.stat().st_mode & _SHARED == _SHARED:
        with suppress(PermissionError):  # Someone else made it first.
            path.chmod(path.stat().st_mode | stat.S_IRWXG)


@contextmanager
def atomic_write(path: PathLike, durable: bool = False) -> Iterator[IO[bytes]]:
    """A binary file that replaces `path` only once it is complete. Makes missing folders.

    A `durable` one is on the disk by then, and so outlives a power cut.
    """
    if call := _CALL.get():
        _refuse(path, call.inputs)
    target = Path(path)
    try:
        if is_stream(target):
            sys.stdout.flush()
            # A copy of a descriptor writes where the shell's `>` or `>>` would.
            number = _descriptor(target)
            with target.open("ab") if number is None else os.fdopen(os.dup(number), "wb") as stream:
                yield stream
            return
        target = target.resolve()
        make_folder(target.parent)
        partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
        try:
            with on_interrupt(partial.unlink), _created_like(target, partial) as stream:
                yield stream
                if durable:
                    stream.flush()
                    os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise RerankError(f"cannot write it: {cause}", path) from None


def is_stream(path: Path) -> bool:
    """A pipe, a device or an open file such as /dev/stdout, none of which can be replaced."""
    with suppress(FileNotFoundError, NotADirectoryError):
        return not stat.S_ISREG(path.stat().st_mode) or _descriptor(path) is not None
    return False


def _descriptor(path: Path) -> int | None:
    """The open file that `path` stands for, as /dev/stdout does for 1."""
    path = path.parent.resolve() / path.name
    if path.parent == Path("/dev/fd").resolve():
        return int(path.name)
    return _descriptor(path.parent / path.readlink()) if path.is_symlink() else None


@contextmanager
def _created_like(old: Path, new: Path) -> Iterator[IO[bytes]]:
    """With the owner, group and mode of `old`, if that exists. Until then it is private."""
    facts = old.stat() if old.exists() else None
    file = os.open(new, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if facts else 0o666)
    with os.fdopen(file, "wb") as stream:
        if facts:
            with suppress(OSError):  # Only a member may keep the group, and only root the owner.
                os.fchown(file, -1, facts.st_gid)
                os.fchown(file, facts.st_uid, -1)
            mode = facts.st_mode & 0o777
            if os.fstat(file).st_gid != facts.st_gid:
                mode &= ~stat.S_IRWXG | mode << 3  # Another group gets only what everyone has.
            with suppress(OSError):  # Some file systems have no modes.
                os.fchmod(file, mode)
        yield stream


@contextmanager
def open_output(path: PathLike) -> Iterator[IO[bytes]]:
    """`atomic_write`, compressed as the suffix says; `-` is stdout."""
    if os.fspath(path) == STANDARD_STREAM:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    with ExitStack() as stack:
        stream = stack.enter_context(atomic_write(path))
        if compress := _COMPRESSORS.get(Path(path).suffix):
            stream = stack.enter_context(compress(stream))
        yield stream


@contextmanager
def output_in_parts(
    path: PathLike, is_held: bool = False
) -> Iterator[Callable[[Iterable[bytes]], None]]:
    """A function that writes to `open_output`. A stream gets each call's bytes at once.

    If `is_held`, it gets nothing until the block has ended well, as a file does not.
    """
    is_seen = os.fspath(path) == STANDARD_STREAM or (os.path.exists(path) and is_stream(Path(path)))  # noqa: PTH110
    if is_seen and is_held:
        with tempfile.SpooledTemporaryFile(_HELD_BYTES) as held:
            yield held.writelines
            held.seek(0)
            with open_output(path) as stream:
                stream.writelines(iter(functools.partial(held.read, _HELD_BYTES), b""))
        return
    with open_output(path) as stream:

        def write(data: Iterable[bytes]) -> None:
            stream.writelines(data)
            if is_seen:
                stream.flush()

        yield write


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    """Write UTF-8 lines through `open_output`."""
    with open_output(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)
