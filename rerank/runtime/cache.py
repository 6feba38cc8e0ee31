"""Results of costly steps, kept under a hash of their inputs, settings and code."""

import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from rerank.runtime import mapped, storage
from rerank.runtime.code.fingerprint import code_hash
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, file_hash
from rerank.runtime.locks import locked
from rerank.runtime.outputs import unguarded
from rerank.runtime.progress import log

T = TypeVar("T")

ABSENT: Any = object()
_HUGE_BYTES = 256 << 20


class Cache:
    """A folder of stored results; with no folder, everything is computed each time.

    Entries are written atomically, so processes can share a folder, and deleting any of it costs
    only time. Of those that want the same entry at once, one computes it and the others wait.
    """

    def __init__(
        self,
        folder: PathLike | None = None,
        on_disk: Collection[str] = (),
        hot: Collection[str] = (),
    ) -> None:
        """The large arrays of the steps in `on_disk` are handed out read-only and mapped.

        Those in `hot` are read by every run, so they are compressed only if they are huge.
        """
        self._hot = hot
        self.folder, self._on_disk = None if folder is None else Path(folder), on_disk
        self.computed: list[str] = []
        """The steps that were not found, in order."""
        self.opened = time.time()
        self._warned: set[str] = set()

    @staticmethod
    def key(*inputs: object, code: Iterable[Any] = ()) -> str:
        """A name for the result that the functions or classes in `code` make from `inputs`."""
        return storage.digest([list(inputs), list(map(code_hash, code))])[:32]

    def get(
        self,
        step: str,
        key: str | None,
        compute: Callable[[], T],
        label: str = "",
        refresh: bool = False,
    ) -> T:
        """The stored result of `step` under `key`; failing that, `compute()`, stored.

        A result is not kept if `key` is None or `rerank.runtime.storage` cannot hold it.
        """
        if not refresh and (value := self.find(step, key)) is not ABSENT:
            return cast(T, value)
        with self.turn(step, key, label):
            if refresh or (value := self.find(step, key)) is ABSENT:
                mapped.release_pages()
                value = compute()
                self.computed.append(f"{step} {label}".strip())
                self.put(step, key, value, label)
                if step in self._on_disk:
                    with suppress(storage.NotStorableError):
                        value = storage.with_large_on_disk(value)
        mapped.release_pages()
        return cast(T, value)

    def note(self, key: str, compute: Callable[[], T]) -> T:
        """As `get`, for a small fact about the data that is no step of an experiment."""
        if (value := self.find("notes", key)) is ABSENT:
            self.put("notes", key, value := compute())
            mapped.release_pages()
        return cast(T, value)

    def by_content(self, key: str, compute: Callable[[], object]) -> str:
        """A name for the value that `key` stands for, which outlives the code that makes it.

        Steps that take this name as an input stay cached while that code gives the same value.
        """
        return self.note(Cache.key("content", key), lambda: storage.digest(compute()))

    def find(self, step: str, key: str | None) -> Any:
        """What is stored, or `ABSENT`."""
        # Unlike Path.is_file, this takes a folder that may not be read for an empty one.
        if (path := self._path(step, key)) is None or not os.path.isfile(path):  # noqa: PTH113
            return ABSENT
        try:
            value = storage.load(path, object, step in self._on_disk)
        except RerankError as error:
            self._warn_once(str(error), f"{error}; computing it again")
            return ABSENT
        with suppress(OSError):
            os.utime(path)  # Pruning goes by the last use.
        return value

    def put(self, step: str, key: str | None, value: object, label: str = "") -> None:
        if (path := self._path(step, key)) is None:
            return
        try:
            with unguarded():
                storage.save(path, value, _HUGE_BYTES if step in self._hot else storage.PLAIN_BYTES)
        except storage.NotStorableError as error:
            log.info("Not cached: %s: %s", f"{step} {label}".strip(), error)
        except RerankError as error:
            self._warn_once(error.cause, f"{error}; going on without caching it")

    @contextmanager
    def turn(self, step: str, key: str | None, label: str = "") -> Iterator[None]:
        """Keep other processes from the same work while the block runs."""
        if (path := self._path(step, key)) is None:
            yield
            return
        lock = path.with_suffix(".lock")
        with locked(lock, f"{step} {label}".strip()):
            yield
            # Whoever takes the lock after this finds the entry.
            with suppress(OSError):
                lock.unlink()

    def _path(self, step: str, key: str | None) -> Path | None:
        return self.folder / step / f"{key}.npz" if self.folder and key else None

    def _warn_once(self, cause: str, message: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            log.warning("%s", message)


class CarriedCache(Cache):
    """Entries in memory, for work on a machine that may not see the folder."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[tuple[str, str], Any] = {}

    def find(self, step: str, key: str | None) -> Any:
        return self.entries.get((step, key), ABSENT) if key else ABSENT

    def put(self, step: str, key: str | None, value: object, label: str = "") -> None:
        if key and value is not ABSENT:
            self.entries[step, key] = value


def file_key(path: Path | None) -> str | None:
    """What stands for an optional file among the inputs of a key."""
    return None if path is None else file_hash(path)
