"""One annotator's results on disk, by sentence."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rerank.data.annotations import Annotations
from rerank.runtime import storage
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.progress import log


@dataclass
class Store:
    """A folder of batches, each written once and whole. Deleting any of it costs only time."""

    folder: Path
    added: int = 0
    """The sentences that were not found."""

    def find(self, keys: Array) -> Iterator[tuple[Array, Annotations]]:
        """Places in the sorted `keys`, with the annotations of those sentences."""
        wanted = np.ones(len(keys), bool)
        for path in sorted(self.folder.glob("*.npz")):
            if not wanted.any():
                return
            try:
                held, annotations = storage.load(path, tuple)
            except RerankError as error:
                log.warning("%s; computing it again", error)
                with suppress(OSError):
                    path.unlink()
                continue
            places = np.minimum(np.searchsorted(keys, held), len(keys) - 1)
            rows = np.flatnonzero((keys[places] == held) & wanted[places])
            wanted[places[rows]] = False
            if len(rows):
                with suppress(OSError):
                    os.utime(path)  # Pruning goes by the last use.
            yield places[rows], annotations.take(rows)

    def add(self, keys: Array, annotations: Annotations) -> None:
        self.added += len(keys)
        try:
            storage.save(self.folder / f"{storage.digest(keys)[:32]}.npz", (keys, annotations))
        except RerankError as error:
            log.warning("%s; going on without caching it", error)
