"""Results of costly steps, kept under a hash of their inputs, settings and code."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

from rerank import storage
from rerank.errors import RerankError
from rerank.files import PathLike
from rerank.fingerprint import code_hash
from rerank.progress import log
from rerank.version import __version__

T = TypeVar("T")


class Cache:
    """A folder of stored results; with no folder, everything is computed each time.

    Entries are written atomically and never changed, so processes can share a folder, and
    deleting any of it costs only time.
    """

    def __init__(self, folder: PathLike | None = None) -> None:
        self.folder = None if folder is None else Path(folder)
        self.computed: list[str] = []
        """The steps that were not found, in order."""

    @staticmethod
    def key(*inputs: object, code: Iterable[Any] = ()) -> str:
        """A name for the result that the functions or classes in `code` make from `inputs`."""
        hashes = [code_hash(Path(inspect.getfile(inspect.unwrap(item)))) for item in code]
        return storage.digest([list(inputs), hashes, __version__])[:32]

    def get(
        self,
        step: str,
        key: str | None,
        compute: Callable[[], T],
        label: str = "",
        refresh: bool = False,
    ) -> T:
        """The stored result of `step` under `key`; failing that, `compute()`, stored.

        A result is not kept if `key` is None or `rerank.storage` cannot hold it.
        """
        path = self.folder / step / f"{key}.npz" if self.folder and key else None
        if path and not refresh and path.is_file():
            try:
                return cast(T, storage.load(path, object))
            except RerankError as error:
                log.warning("%s; computing it again", error)
        value = compute()
        self.computed.append(f"{step} {label}".strip())
        if path:
            try:
                storage.save(path, value)
            except storage.NotStorableError as error:
                log.info("Not cached: %s: %s", self.computed[-1], error)
            except RerankError as error:
                log.warning("%s; going on without caching it", error)
        return value
