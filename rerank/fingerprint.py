"""Hashes of files and of code, which name cache entries and compiled kernels."""

import hashlib
import importlib.util
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from rerank.files import PathLike, unreadable

_PACKAGE = "rerank"
# A pattern, not `ast`: this runs over dozens of files at every start. A false match in a string
# only adds a file to the hash.
_IMPORT = re.compile(
    rb"^[ \t]*(?:from +([\w.]+) +import +(\([^)]*\)|.*)|import +(.*))", re.MULTILINE
)
_NAME = re.compile(rb"[\w.]+")


def file_hash(path: PathLike) -> str:
    """The SHA-256 of a file's bytes."""
    try:
        with Path(path).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(error, path) from None


def code_hash(file: Path) -> str:
    """A hash of a source file and all that it imports from `rerank` or from its own folder."""
    hashes = sorted(_scan(path, file.parent)[0] for path in imported_files(file))
    return hashlib.sha256("".join(hashes).encode()).hexdigest()


def imported_files(file: Path) -> set[Path]:
    """`file` and the files that `code_hash` covers with it."""
    found, waiting = {file}, [file]
    while waiting:
        new = _scan(waiting.pop(), file.parent)[1] - found
        found |= new
        waiting.extend(new)
    return found


@cache
def own_code_hash() -> str:
    """A hash of all of `rerank`'s source, the same in a checkout and in a wheel."""
    files = {file for folder in _our_folders() for file in folder.rglob("*.py")}
    return hashlib.sha256("".join(sorted(map(file_hash, files))).encode()).hexdigest()


def is_ours(file: Path) -> bool:
    """Whether `file` is a part of `rerank` itself."""
    return any(file.is_relative_to(folder) for folder in _our_folders())


def _scan(file: Path, folder: Path) -> tuple[str, frozenset[Path]]:
    # Our own files stay as they were imported; a user's can change while we run.
    return _scan_ours(file) if is_ours(file) else _scan_now(file, folder)


@cache
def _scan_ours(file: Path) -> tuple[str, frozenset[Path]]:
    return _scan_now(file, None)


def _scan_now(file: Path, folder: Path | None) -> tuple[str, frozenset[Path]]:
    source = file.read_bytes()
    files = set()
    for module, name in _imports(source):
        # `from a import b` names either the module a.b or something that a defines.
        submodule = module + name if module.endswith(".") else f"{module}.{name}"
        files.add(_locate(submodule, file, folder) or _locate(module, file, folder))
        if (top := module.partition(".")[0]) not in ("", _PACKAGE):
            files.add(_locate(top, file, folder))
    return hashlib.sha256(source).hexdigest(), frozenset(filter(None, files))


def _imports(source: bytes) -> Iterator[tuple[str, str]]:
    for module, names, plain in _IMPORT.findall(source):
        for name in _NAME.findall(names or plain) or [b""]:
            yield (module.decode(), name.decode()) if module else (name.decode(), "")


def _locate(module: str, importer: Path, folder: Path | None) -> Path | None:
    parts = [part for part in module.split(".") if part]
    if module.startswith("."):
        dots = len(module) - len(module.lstrip("."))
        folder = importer.parents[min(dots, len(importer.parents)) - 1]
    elif parts[:1] == [_PACKAGE]:
        mapped = _subpackage(parts[1]) if len(parts) > 1 else None
        folder, parts = (mapped, parts[2:]) if mapped else (Path(__file__).parent, parts[1:])
    if folder is None:
        return None
    base = folder.joinpath(*parts)
    candidates = [base / "__init__.py", *([base.with_name(f"{base.name}.py")] if parts else [])]
    return next((path for path in candidates if path.is_file()), None)


@cache
def _subpackage(name: str) -> Path | None:
    spec = importlib.util.find_spec(f"{_PACKAGE}.{name}")
    return Path(spec.origin).parent if spec and spec.origin and spec.parent == spec.name else None


@cache
def _our_folders() -> list[Path]:
    # In a checkout these stand beside the core's folder, not inside it.
    beside = map(_subpackage, ("baseline_decoder", "experiments", "features", "oracles"))
    return [Path(__file__).parent, *filter(None, beside)]
