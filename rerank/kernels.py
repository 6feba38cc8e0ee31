"""Decorators for hot loops, for our code and for plugins alike.

A kernel allocates nothing: its caller hands it every array. That lets numba drop reference
counting, which is what makes passing tuples of arrays between functions free, and halves compile
time. Indexing is unchecked, and dividing by zero gives infinity as in numpy.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from rerank.fingerprint import code_hash
from rerank.progress import log

F = TypeVar("F", bound=Callable[..., Any])

wide = cast(Callable[[Any], int], np.int64)
"""A 64-bit integer. A helper is compiled again for every width of integer that it is given."""

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile `function` on first use, keep the result on disk, and run it without the GIL."""
    file = Path(inspect.getfile(function))
    compiled = numba.njit(cache=file.is_file(), **_OPTIONS)(function)
    # numba stamps its cache with this file alone, and would miss an edit to an imported helper.
    with suppress(AttributeError, OSError):
        compiled._cache._cache_file._source_stamp = code_hash(file)
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile `function` into the kernels that call it. Never call it from plain `numba.njit`."""
    # Unlike njit, this does not compile it again for every constant that it is called with.
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def reordering_helper(function: F) -> F:
    """As `helper`, but free to add in any order, which lets a sum run on vectors."""
    options = _OPTIONS | {"forceinline": True, "fastmath": {"reassoc", "contract"}}
    return cast(F, register_jitable(**options)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            log.info("Compiling kernels as they are needed; later runs reuse them.")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileNotice())
