"""numba, behind `kernels`: registering helpers, and keeping compiled code on disk."""

import gc
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import caching, cgutils, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload, register_jitable

from rerank.runtime.code.fingerprint import code_hash
from rerank.runtime.code.live import live_hash
from rerank.runtime.code.sources import is_ours
from rerank.runtime.locks import locked
from rerank.runtime.prefetching import prefetch
from rerank.runtime.progress import log


def register(helpers: list[Any]) -> None:
    """Empty `helpers`, letting kernels call each one, compiled with its options."""
    with global_compiler_lock:
        while helpers:
            function = helpers.pop()
            # Unlike njit, this does not compile it again for every constant it is called with.
            register_jitable(**function.jit_options)(function)


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    compiled = numba.njit(**options)(function)
    if Path(function.__code__.co_filename).is_file():
        # numba raises RuntimeError if no folder can be written. Each process then compiles.
        with suppress(RuntimeError):
            compiled._cache = _Cache(function, options)
    return compiled


def _prefetch_instruction(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(start, [context.cast(builder, arguments[1], index, numba.intp)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        # For reading, to be kept in every cache, and data rather than code.
        how = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), *how])
        return context.get_dummy_value()

    return numba.void(array, index), emit


_instruction = intrinsic(_prefetch_instruction)
overload(prefetch, jit_options={"_nrt": False, "forceinline": True})(
    lambda array, index: lambda array, index: _instruction(array, index)
)

# In numba 0.61 its name starts with an underscore.
_InTree: Any = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator


class _TemporaryLocator(_InTree):  # type: ignore[misc]
    """For a read-only install with a read-only home."""

    def get_cache_path(self) -> str:
        # numba unpickles what it finds, so nobody else may be able to write there.
        if not hasattr(os, "getuid"):
            raise OSError("the folder's owner cannot be told")
        folder = Path(tempfile.gettempdir(), f"rerank-kernels-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if found.st_uid != os.getuid() or found.st_mode & 0o077 or not stat.S_ISDIR(found.st_mode):
            raise OSError(f"{folder} is not private")
        return str(folder / hashlib.sha256(os.fsencode(self._py_file)).hexdigest()[:16])


class _Locators(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CacheImpl._locator_classes, _TemporaryLocator)

    def get_filename_base(self, name: str, flags: str) -> str:
        """numba's has the line number in it, which a comment above would change."""
        if not is_ours(Path(self.locator._py_file)):
            return str(super().get_filename_base(name, flags))  # A user may reuse a name.
        return f"{name}.{sys.implementation.cache_tag}{flags}"


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that cannot be read or written costs only time."""

    _impl_class = _Locators

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        # numba's stamp is of the kernel's file alone, and would miss an edit to a helper.
        # A user's kernel is named before the rest of its file has run, so it goes by its source.
        self._is_ours = is_ours(Path(function.__code__.co_filename))
        stamp = live_hash([function, options], is_kernel=True) if self._is_ours else None
        self._cache_file._source_stamp = stamp or code_hash(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError), self._turn():
            # numba would first load all that it needs to compile: a quarter of a second, and 60 MB.
            load = self._load_overload if self._is_ours else super().load_overload
            return load(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError), self._turn():
            super().save_overload(signature, compiled)

    def _turn(self) -> AbstractContextManager[None]:
        """numba writes an index and then the code, and another process must not see one alone."""
        return locked(
            Path(self.cache_path, f"{self._impl.filename_base}.lock"), "a compiled kernel"
        )


class _WhileCompiling(event.Listener):  # type: ignore[misc]
    """Says so once, and pauses the garbage collector, which takes a tenth of the time."""

    said, depth, was_collecting = False, 0, False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            log.info("Compiling kernels as they are needed; later runs reuse them.")
        if not self.depth:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if not self.depth and self.was_collecting:
            gc.enable()


event.register("numba:compile", _WhileCompiling())
