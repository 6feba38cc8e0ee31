"""A hash of the code that a result depends on, which names cache entries.

It covers a file and every module of ours that this imports, and so on. A user's file comes with the
modules that it imports from beside it. Code that is chosen by a string is not followed: whoever
chooses it adds it to the key.
"""

import hashlib
import inspect
import re
import secrets
import time
from functools import cache
from pathlib import Path
from typing import Any

from rerank.runtime.code.scripts import imported_files, imports_of, users_code_hash
from rerank.runtime.code.sources import PACKAGE, is_ours, our_file

# These show, store, refuse or carry a result, and never change it.
_NO_BEARING = re.compile(
    rf"{PACKAGE}\.runtime\.(arguments|cache|code|compiler|errors|interrupts|locks|outputs|progress"
    r"|processes\.dask_cluster|processes\.isolation|sheets|version)\b"
)
# The one form of import in our own source. Parsing that source would take half a second.
_IMPORT = re.compile(r"\n *from ([\w.]+) import (\([^)]*|[^#\n]*)")
_NAME = re.compile(r"(\w+)(?: as \w+)?")
_STARTED = time.time()


def code_hash(root: Any) -> str:
    """`root` is a function, a class or the path of a file."""
    file = root if isinstance(root, Path) else Path(inspect.getfile(inspect.unwrap(root)))
    own = getattr(root, "__qualname__", "") if is_ours(file) else users_code_hash(file)
    hashes = (_hashes if is_ours(file) else _hashes.__wrapped__)(file)
    return hashlib.sha256(" ".join([own, *hashes]).encode()).hexdigest()


@cache
def _hashes(file: Path) -> list[str]:
    """Our own files are read once. A user's may import something else by the next call."""
    return sorted(_read(module)[0] for module in covered(file))


def covered(file: Path) -> set[Path]:
    """Our own files among the code that `file` can run."""
    if is_ours(file):
        found = {file}
    else:
        imports = (item for script in imported_files(file) for item in imports_of(script))
        found = {path for module, name in imports for path in _files_of(module, name)}
    waiting = list(found)
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@cache
def _read(file: Path) -> tuple[str, set[Path]]:
    """The hash of a file of ours as it was imported, and the files that it imports."""
    text = file.read_text("utf-8")
    if _STARTED < file.stat().st_mtime <= time.time():
        # It was edited under this process, which may be running either version.
        text += secrets.token_hex()
    files = {path for module, name in _imports(text) for path in _files_of(module, name)}
    return hashlib.sha256(text.encode()).hexdigest(), files


def _imports(text: str) -> list[tuple[str, str]]:
    statements = _IMPORT.findall(f"\n{text}")
    return [(module, name) for module, names in statements for name in _NAME.findall(names)]


@cache
def _files_of(module: str, name: str) -> set[Path]:
    """What `from module import name` can reach. With `*` or no name, all that the module has."""
    is_followed = module.partition(".")[0] == PACKAGE and not _NO_BEARING.match(f"{module}.{name}")
    if not is_followed or not (file := our_file(module)):
        return set()
    if file.name != "__init__.py":
        return {file}
    if name.isidentifier() and our_file(f"{module}.{name}"):
        return _files_of(f"{module}.{name}", "")
    # A package lists in its stub the names that it imports on first use.
    stub = file.with_suffix(".pyi")
    offered = _imports(stub.read_text("utf-8")) if stub.is_file() else []
    wanted = [(home, taken) for home, taken in offered if taken == name] or offered
    return {file}.union(*(_files_of((module + home).rstrip("."), taken) for home, taken in wanted))
