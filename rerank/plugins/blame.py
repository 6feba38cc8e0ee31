"""Running a plugin's code so that its output and its errors are known to be its own."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from rerank.runtime.errors import RerankError
from rerank.runtime.progress import STDOUT_IS_FOR_RESULTS


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep stdout for results, from Python's prints and from libraries and subprocesses too.

    That moves the stdout of every thread, so it is done only where the command line asks for it.
    """
    if not STDOUT_IS_FOR_RESULTS.get():
        yield
        return
    sys.stdout.flush()
    original = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def blame(error: BaseException | None, file: str, line: int | None) -> tuple[str, int | None]:
    """`file` as the user would name it, and its last line in the traceback of `error`."""
    for frame, number in traceback.walk_tb(error.__traceback__ if error else None):
        line = number if frame.f_code.co_filename == file else line
    path, here = Path(file), Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path), line


def describe(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())
    if isinstance(error, RerankError):
        return text
    return f"{type(error).__name__}: {text:.300}".removesuffix(": ")
