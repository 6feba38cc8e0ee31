"""Small results of costly work, kept one by one as they arrive, so that a failure loses none."""

import json
import os
import shutil
import sqlite3
import stat
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerank.runtime.cache import Cache
from rerank.runtime.outputs import make_folder
from rerank.runtime.progress import log

# A new layout gets new files, as this is part of their names.
_TABLE = (
    "CREATE TABLE IF NOT EXISTS results "
    "(key TEXT PRIMARY KEY, value TEXT, seconds REAL, written REAL)"
)
_SECONDS_FOR_OTHER_WRITERS = 60
# The most work that a kill can lose. Writing takes about a tenth of this.
_SECONDS_UNWRITTEN = 1e-3


@dataclass
class Keeper:
    """Where one piece of work keeps its journals. Without a cache's folder, nothing is kept."""

    cache: Cache | None = None
    key: str | None = None
    """All that the results of the work depend on, apart from each one's own input."""
    refresh: bool = False
    """Whether to discard what was kept before the cache was opened."""
    is_timed: bool = True
    """False while the seconds are those of loading a model."""
    spared: float = 0.0
    """The seconds that the results which were found took when they were computed."""

    @property
    def keeps_scores(self) -> bool:
        return bool(self.key and self.cache and self.cache.folder)

    def journal(self, step: str, *names: object) -> "closing[Journal]":
        folder = self.cache and self.cache.folder
        path = folder / step / f"{Cache.key(_TABLE, *names)}.sqlite" if folder else None
        return closing(Journal(path, self))

    def folder(self, step: str) -> Path | None:
        """For files from which the work can be taken up again. The work removes it at its end."""
        if not (self.key and self.cache and self.cache.folder):
            return None
        path = self.cache.folder / step / self.key
        if self.refresh:
            shutil.rmtree(path, ignore_errors=True)
        return path

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make it the `current_keeper` inside the block."""
        token = _KEEPER.set(self)
        try:
            yield
        finally:
            _KEEPER.reset(token)


_KEEPER: ContextVar[Keeper] = ContextVar("keeper")


def current_keeper() -> Keeper:
    """That of the feature that is being fitted, or is scoring."""
    return _KEEPER.get(None) or Keeper()


class Journal:
    """JSON values by key, in an SQLite file that threads and processes can share.

    The file is made by the first result. If it cannot be used, the work goes on without it.
    """

    def __init__(self, path: Path | None, keeper: Keeper) -> None:
        self._path, self.keeper, self._lock = path, keeper, threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._unwritten: list[tuple[str, str, float, float]] = []
        self._unwritten_seconds = 0.0
        # Unlike Path.is_file, this takes a folder that may not be read for an empty one.
        if path and keeper.cache and os.path.isfile(path):  # noqa: PTH113
            with self._guarded():
                connection = self._connect(path)
                if keeper.refresh:
                    with connection:
                        query = "DELETE FROM results WHERE written < ?"
                        connection.execute(query, [keeper.cache.opened])
            with suppress(OSError):
                os.utime(path)  # Pruning goes by the last use.

    def keys(self) -> list[str]:
        return [key for (key,) in self._selected("SELECT key FROM results")]

    def get(self, key: str) -> Any:
        """None if there is no such result."""
        for text, seconds in self._selected("SELECT value, seconds FROM results WHERE key=?", key):
            self.keeper.spared += seconds
            return json.loads(text)
        return None

    def put(self, values: Mapping[str, Any], seconds: float) -> None:
        """Keep results that together took `seconds`."""
        if self._path is None or not values:
            return
        each, now = self.keeper.is_timed * seconds / len(values), time.time()
        with self._lock:
            self._unwritten += [(key, json.dumps(v), each, now) for key, v in values.items()]
            self._unwritten_seconds += seconds
            if self._unwritten_seconds >= _SECONDS_UNWRITTEN:
                self.flush()

    def flush(self) -> None:
        with self._guarded():
            rows, self._unwritten, self._unwritten_seconds = self._unwritten, [], 0.0
            if rows and self._path:
                with self._connection or self._connect(self._path) as connection:
                    connection.executemany("REPLACE INTO results VALUES (?, ?, ?, ?)", rows)

    def close(self) -> None:
        with self._lock:
            self.flush()
            self._disconnect()

    def _selected(self, query: str, *values: str) -> list[Any]:
        with self._guarded():
            if self._connection:
                return self._connection.execute(query, values).fetchall()
        return []

    def _connect(self, path: Path) -> sqlite3.Connection:
        if not path.exists():
            make_folder(path.parent)
            path.touch()
            # Other entries are replaced whole, but a team that shares the folder writes into this.
            if path.parent.stat().st_mode & stat.S_IWGRP:
                with suppress(PermissionError):  # Someone else made it first.
                    path.chmod(path.stat().st_mode | stat.S_IRGRP | stat.S_IWGRP)
        self._connection = sqlite3.connect(
            path, _SECONDS_FOR_OTHER_WRITERS, check_same_thread=False
        )
        # A commit outlives the process without waiting for the disk.
        self._connection.executescript(f"PRAGMA synchronous = OFF; {_TABLE}")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._path = self._connection = None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except (sqlite3.Error, OSError) as error:
                path = self._path
                self._disconnect()
                if path and type(error) is sqlite3.DatabaseError:
                    with suppress(OSError):
                        path.unlink()
                        self._path = path
                outcome = "starting it again" if self._path else "going on without it"
                log.warning("%s: cannot keep results there (%s); %s", path, error, outcome)
