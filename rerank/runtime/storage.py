"""Stored files: a tree of plain values, arrays and `storable` dataclasses in one `.npz`.

The member `meta` holds the tree as JSON, with the format version; the others hold its arrays.
Nothing is pickled, so loading a file never runs code from it.
"""

import dataclasses
import hashlib
import importlib
import json
import re
import sys
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, TypeVar, cast

import numpy as np

from rerank.runtime import mapped
from rerank.runtime.arrays import Array
from rerank.runtime.errors import RerankError
from rerank.runtime.files import PathLike, starts_with, unreadable
from rerank.runtime.first_release import moved
from rerank.runtime.outputs import atomic_write

if sys.version_info >= (3, 14):
    import zipfile

    from compression.zstd import ZstdError
else:
    from backports.zstd import ZstdError, zipfile

T = TypeVar("T")

FORMAT_VERSION = 4
PLAIN_BYTES = 8 << 20
"""A file with more than this is compressed."""

_CLASSES: dict[str, type] = {}
_KINDS: dict[type, str] = {}
_MIGRATIONS: dict[str, Callable[[dict[str, Any]], None]] = {}
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset, "list": list}
_FACTORIES: dict[str, Any] = {f.__name__: f for f in (int, float, list, set, dict, Counter)}
_MODULE = re.compile(r'"module": "[\w.]+", ')
_SCALARS = (type(None), bool, int, float, str)


class NotStorableError(TypeError):
    """A value that only pickling could store."""


def storable(
    kind: str, migrate: Callable[[dict[str, Any]], None] = lambda _: None
) -> Callable[[type[T]], type[T]]:
    """Let a dataclass be stored, under a name that outlives any renaming of the class.

    `migrate` changes the fields that were stored, if they are an earlier version's, into today's.
    """

    def register(cls: type[T]) -> type[T]:
        _CLASSES[kind], _KINDS[cls], _MIGRATIONS[kind] = cls, kind, migrate
        return cls

    return register


def is_storable(cls: type) -> bool:
    return cls in _KINDS


def save(path: PathLike, value: object, plain_bytes: int = PLAIN_BYTES) -> None:
    """Write `value` atomically."""
    arrays: list[Array] = []
    meta = {"format": "rerank", "version": FORMAT_VERSION, "value": _encode(value, arrays)}
    members: dict[str, Any] = {f"array{index}": array for index, array in enumerate(arrays)}
    members["meta"] = np.frombuffer(json.dumps(meta).encode(), np.uint8)
    is_large = sum(array.nbytes for array in arrays) > plain_bytes
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w", compresslevel=1) as archive:
        for name, array in members.items():
            # Any release can read the version, and so can tell its user to upgrade.
            is_compressed = is_large and name != "meta"
            archive.compression = zipfile.ZIP_ZSTANDARD if is_compressed else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
            mapped.release_pages()


def load(path: PathLike, expected: type[T], large_on_disk: bool = False) -> T:
    """Read what `save` wrote, which must be an instance of `expected`.

    With `large_on_disk`, large arrays are read-only and `mapped`. They are copies all the same, so
    the file may be replaced or removed.
    """
    try:
        with Path(path).open("rb") as stream, zipfile.ZipFile(stream) as archive:
            meta = json.loads(_member(archive, "meta").tobytes())
            check_version(meta["version"], FORMAT_VERSION, path)
            value = _decode(meta["value"], lambda n: _member(archive, f"array{n}", large_on_disk))
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise unreadable(error, path) from None
    except RerankError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, OSError, EOFError, LookupError, ValueError, TypeError,
        SyntaxError, NotImplementedError, RuntimeError, ImportError, TokenError, ZstdError,
    ) as error:  # fmt: skip
        raise RerankError(f"damaged, or not a file that rerank stored ({error})", path) from None
    if not isinstance(value, expected):
        kinds = [kind for cls, kind in _KINDS.items() if issubclass(cls, expected)]
        wanted = " or ".join(kinds) or expected.__name__
        found = _KINDS.get(type(value), type(value).__name__)
        raise RerankError(f"expected stored {wanted}, but it holds {found}", path)
    return value


def with_large_on_disk(value: T) -> T:
    """An equal value, whose arrays are `mapped` if they are large together."""
    arrays: list[Array] = []
    tree = _encode(value, arrays)
    moved = mapped.on_disk(arrays)
    is_same = all(new is old for new, old in zip(moved, arrays, strict=True))
    return value if is_same else cast(T, _decode(tree, moved.__getitem__))


def is_stored(path: PathLike) -> bool:
    """Whether `path` is a regular file that starts as those of `save` do."""
    return starts_with(path, b"PK\x03\x04")


def check_version(found: object, newest: int, path: PathLike) -> None:
    """Refuse a file from a later release."""
    if not isinstance(found, int) or found > newest:
        cause = f"its format version is {found} and this release reads up to {newest}"
        raise RerankError(f"{cause}; upgrade rerank", path)


def digest(value: object) -> str:
    """A hash of anything that `save` takes, by content."""
    arrays: list[Array] = []
    # Without the modules of classes, which only say what to import and may move.
    tree = _MODULE.sub("", json.dumps(_encode(value, arrays)))
    sha = hashlib.sha256(tree.encode())
    for array in arrays:
        sha.update(f"{array.dtype.descr}{array.shape}".encode())
        sha.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        mapped.release_pages()
    return sha.hexdigest()


def _encode(value: Any, arrays: list[Array]) -> Any:
    cls = type(value)
    if cls in _SCALARS:
        return value
    if isinstance(value, np.generic):
        return _encode(value.item(), arrays)
    if cls is np.ndarray and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if cls is list and all(type(item) in _SCALARS for item in value):
        return value
    if cls in _COLLECTIONS.values():
        return {"collection": cls.__name__, "items": [_encode(item, arrays) for item in value]}
    if cls in _KINDS:
        fields = {f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(cls)}
        return {"kind": _KINDS[cls], "module": cls.__module__, "fields": fields}
    default = value.default_factory if cls is defaultdict else None
    if cls in (dict, Counter) or default in _FACTORIES.values():
        return {
            "mapping": cls.__name__,
            "default": default and default.__name__,
            "keys": _encode(list(value), arrays),
            "values": _encode(list(value.values()), arrays),
        }
    raise NotStorableError(f"a value of type {cls.__name__} cannot be stored")


def _member(archive: zipfile.ZipFile, name: str, large_on_disk: bool = False) -> Array:
    with archive.open(f"{name}.npy") as stream:
        is_large = archive.getinfo(f"{name}.npy").file_size >= mapped.LARGE_BYTES
        if large_on_disk and is_large and np.lib.format.read_magic(stream) == (1, 0):
            return _mapped_member(stream)
        stream.seek(0)
        array: Array = np.lib.format.read_array(stream)
        # A checksum is tested at a member's end, which a damaged shape would stop short of.
        if stream.read(1):
            raise ValueError(f"{name} is longer than its shape")
    return array


def _mapped_member(stream: IO[bytes]) -> Array:
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    pieces = iter(lambda: stream.read(mapped.PIECE_BYTES), b"")
    data = mapped.joined((np.frombuffer(piece, np.uint8) for piece in pieces), np.uint8)
    return data.view(dtype).reshape(shape, order="F" if is_fortran else "C")


def _decode(node: Any, array: Callable[[int], Array]) -> Any:
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return array(node["array"])
    if "collection" in node:
        return _COLLECTIONS[node["collection"]](_decode(item, array) for item in node["items"])
    if "mapping" in node:
        keys, values = _decode(node["keys"], array), _decode(node["values"], array)
        pairs = dict(zip(keys, values, strict=True))
        if node["default"]:
            return defaultdict(_FACTORIES[node["default"]], pairs)
        return _FACTORIES[node["mapping"]](pairs)
    if node["kind"] not in _CLASSES and node["module"].startswith("rerank."):
        places, rest = moved(node["module"])
        for module in [".".join([place, *rest]) for place in places] or [node["module"]]:
            importlib.import_module(module)
    fields = {name: _decode(field, array) for name, field in node["fields"].items()}
    _MIGRATIONS[node["kind"]](fields)
    return _CLASSES[node["kind"]](**fields)
