"""Large arrays in temporary files, which the system reads into memory only while there is room.

Each file has no name and is ours alone, so nothing that happens to a cache or to the user's files
can reach an array, and the file goes when the array or the process does. It is filled by plain
writes and mapped read-only: a full disk is then an error that can be handled, not a signal, and a
forked process cannot change what its parent sees.
"""

import ctypes
import mmap
import os
import re
import shutil
import sys
import weakref
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from rerank.runtime.arrays import Array, raw
from rerank.runtime.progress import log

LARGE_BYTES = 32 << 20
"""A smaller array stays in memory."""
PIECE_BYTES = 4 << 20
"""How much of a large array to copy at a time."""
_MOST_RESIDENT_BYTES = 512 << 20
# The cache and the results may need the same disk.
_SPARE_BYTES = 1 << 30

_maps: weakref.WeakValueDictionary[int, mmap.mmap] = weakref.WeakValueDictionary()
_warned: set[str] = set()


class Growing:
    """A flat array that is built from its start: in memory, and once it is large, in a file."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._size, self._bytes = np.dtype(dtype), 0, bytearray()
        self._file: IO[bytes] | None = None
        self._may_move = True

    def __len__(self) -> int:
        return self._size // self._dtype.itemsize

    def add(self, values: Array) -> None:
        data = raw(np.ascontiguousarray(values, self._dtype)).ravel().view(np.uint8).data
        if not (self._may_move and self._size + len(data) >= LARGE_BYTES and self._write(data)):
            self._bytes += data
        self._size += len(data)

    def array(self) -> Array:
        """A view, which is read-only if it is large. Nothing can be added while it lives."""
        if self._file and self._size:
            try:
                view = mmap.mmap(self._file.fileno(), self._size, access=mmap.ACCESS_READ)
            except OSError as error:
                self._stay_in_memory(error)
            else:
                _maps[id(view)] = view
                return np.frombuffer(view, self._dtype)
        return np.frombuffer(self._bytes, self._dtype)

    def _write(self, data: memoryview) -> bool:
        """Whether `data`, and all before it, is now in the file."""
        try:
            if shutil.disk_usage(_folder()).free < len(self._bytes) + len(data) + _SPARE_BYTES:
                raise OSError("the disk is nearly full")
            if not self._file:
                file = _new_file()
                weakref.finalize(self, file.close)
                _write_all(file, memoryview(self._bytes))
                self._file, self._bytes = file, bytearray()
            _write_all(self._file, data)
        except OSError as error:
            self._stay_in_memory(error)
            return False
        release_pages()
        return True

    def _stay_in_memory(self, error: OSError) -> None:
        if (cause := (error.strerror or str(error)).lower()) not in _warned:
            _warned.add(cause)
            log.warning("cannot keep arrays in %s (TMPDIR): %s; using memory", _folder(), cause)
        file, self._file, self._may_move = self._file, None, False
        if file:
            with file:
                file.seek(0)
                while piece := file.read(min(PIECE_BYTES, self._size - len(self._bytes))):
                    self._bytes += piece


def joined(pieces: Iterable[Array], dtype: DTypeLike) -> Array:
    """The values of all `pieces`, flat. Only one piece need be in memory at a time."""
    whole = Growing(dtype)
    for piece in pieces:
        whole.add(piece)
    return whole.array()


def concatenated(parts: Sequence[Array]) -> Array:
    """As `np.concatenate`, but mapped if it is large, so that memory never holds it twice."""
    if len({part.dtype for part in parts}) > 1:
        return np.concatenate(parts)
    if sum(part.nbytes for part in parts) < LARGE_BYTES:
        return np.concatenate(list(map(raw, parts))).view(parts[0].dtype)
    return joined(parts, parts[0].dtype).reshape(-1, *parts[0].shape[1:])


def on_disk(arrays: Sequence[Array]) -> list[Array]:
    """If they are large together, all but the small ones are mapped copies, in one file."""
    moved = [a for a in arrays if a.nbytes >= LARGE_BYTES // 32 and a.ndim and not is_mapped(a)]
    if sum(array.nbytes for array in moved) < LARGE_BYTES:
        return list(arrays)
    whole, starts = Growing(np.uint8), {}
    for array in moved:
        whole.add(np.zeros(-len(whole) % 64, np.uint8))
        starts[id(array)], rows = len(whole), max(PIECE_BYTES * len(array) // array.nbytes, 1)
        for start in range(0, len(array), rows):
            whole.add(np.ascontiguousarray(raw(array)[start : start + rows]).view(np.uint8))
    data = whole.array()
    return [
        np.ndarray(a.shape, a.dtype, data, starts[id(a)]) if id(a) in starts else a for a in arrays
    ]


def is_mapped(array: Array) -> bool:
    owner: object = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return id(owner) in _maps


def release_pages(most: int | None = None) -> None:
    """If many mapped pages count as this process's memory, leave them to the system's file cache.

    The system would take them back by itself when short of room, but batch schedulers end a
    process by its resident size. Reading such a page again costs a fault, and no disk access.
    """
    most = _MOST_RESIDENT_BYTES if most is None else most
    if sys.platform == "linux" and _maps and _resident().get(b"File", 0) > most:
        for reference in _maps.valuerefs():
            if (view := reference()) is not None:
                view.madvise(mmap.MADV_DONTNEED)


def make_room() -> None:
    """After a large step, give the system the pages of files, and the memory that is free."""
    release_pages(0)
    if _resident().get(b"Anon", 0) > _MOST_RESIDENT_BYTES:
        # glibc keeps freed blocks of up to 32 MB. Other C libraries lack both that and this.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)


def held_bytes(pid: int) -> int:
    """A process's resident memory, less the pages of files if the system tells those apart."""
    if sizes := _resident(pid):
        return sizes[b"Anon"] + sizes[b"Shmem"]
    import psutil

    return int(psutil.Process(pid).memory_info().rss)


def _resident(pid: int | str = "self") -> dict[bytes, int]:
    """Linux's counts of resident bytes, by kind."""
    with suppress(OSError):
        status = Path(f"/proc/{pid}/status").read_bytes()
        return {kind: int(size) << 10 for kind, size in re.findall(rb"\nRss(\w+):\s*(\d+)", status)}
    return {}


def _folder() -> str:
    """/tmp is memory on many systems, and /var/tmp is their place for large files."""
    usual = "/var/tmp"
    return os.environ.get("TMPDIR") or (usual if os.access(usual, os.W_OK) else gettempdir())


def _new_file() -> IO[bytes]:
    # Each map holds a descriptor, and the rest of the program must not run out of them.
    if os.name == "posix" and 0 < os.sysconf("SC_OPEN_MAX") < 4 * len(_maps):
        raise OSError("too many open files, see ulimit -n")
    return TemporaryFile(buffering=0, prefix="rerank-", dir=_folder())


def _write_all(file: IO[bytes], data: memoryview) -> None:
    while data:
        data = data[file.write(data) :]
