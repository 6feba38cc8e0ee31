"""A plugin's files as they were at one moment, to run on another machine or on another day."""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rerank.plugins.api import PluginError
from rerank.runtime.errors import RerankError
from rerank.runtime.files import file_hash

LARGEST_FILE = 16 << 20


@dataclass(frozen=True)
class Bundle:
    """Files go by their paths from `home`, with forward slashes."""

    home: Path
    main: str
    hashes: dict[str, str]
    contents: dict[str, bytes]
    """A file that is too large to carry is left out, and must still be at home when needed."""

    @classmethod
    def of(cls, main: Path, files: Iterable[Path], largest: float = LARGEST_FILE) -> "Bundle":
        """`main`, and those of `files` that are in its folder or below."""
        home, hashes, contents = main.parent, {}, {}
        for file in (file for file in files if file.is_relative_to(home)):
            name = file.relative_to(home).as_posix()
            if file.stat().st_size > largest and file.suffix != ".py":
                hashes[name] = file_hash(file)
            else:
                contents[name] = file.read_bytes()
                hashes[name] = hashlib.sha256(contents[name]).hexdigest()
        return cls(home, main.name, hashes, contents)

    @contextmanager
    def opened(self) -> Iterator[Path]:
        """The main file: at home if all is as it was there, and else in a temporary copy."""
        if all(map(self._is_at_home, self.hashes)):
            yield self.home / self.main
            return
        with tempfile.TemporaryDirectory(prefix="rerank-plugin-") as name:
            folder = Path(name).resolve()
            self.unpack(folder)
            try:
                yield folder / self.main
            except RerankError as error:
                if error.file and Path(error.file).absolute().is_relative_to(folder):
                    error.file = str(self.home / Path(error.file).absolute().relative_to(folder))
                raise

    def unpack(self, folder: Path) -> None:
        for name in self.hashes:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if name in self.contents:
                (folder / name).write_bytes(self.contents[name])
            elif self._is_at_home(name):
                (folder / name).symlink_to(self.home / name)
            else:
                cause = (
                    "the plugin's file is missing here or has changed, and was too large to copy"
                )
                raise PluginError(cause, self.home / name)

    def _is_at_home(self, name: str) -> bool:
        file = self.home / name
        # Unlike Path.is_file, this takes someone else's closed folder for an empty one.
        is_readable = os.path.isfile(file) and os.access(file, os.R_OK)  # noqa: PTH113
        return is_readable and file_hash(file) == self.hashes[name]
