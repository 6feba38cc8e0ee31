"""Mistakes in what a user gave us. The command line prints them and exits with status 2."""

import difflib
import os
import traceback
from collections.abc import Iterable
from typing import Any


class RerankError(ValueError):
    """A mistake in the user's input or settings, printed as `file:line: cause`.

    It is a `ValueError`, and keeps its three arguments as attributes.

    Args:
        cause: What is wrong.
        file: The file that has the mistake, if there is one.
        line: The line in that file, from 1.

    Example:
        >>> from rerank import RerankError
        >>> print(RerankError("expected a number", "weights.txt", 3))
        weights.txt:3: expected a number
    """

    def __init__(
        self, cause: str, file: str | os.PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause, file, line)
        self.cause = cause
        self.file = None if file is None else os.fspath(file)
        self.line = line

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors cross processes, and a subclass may have a constructor of its own.
        return Exception.__new__, (type(self), *self.args), vars(self)

    def keep_traceback(self) -> None:
        """Put the cause's traceback in a note, which unlike the cause reaches another process."""
        if self.__cause__:
            self.add_note("".join(traceback.format_exception(self.__cause__)).rstrip())

    def __str__(self) -> str:
        if not self.file:
            return self.cause
        place = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{place}: {self.cause}"


class WorkersDiedError(RerankError):
    """A cluster gave a task up. It killed its workers, or was on each when another task did."""


class NeedsWholeError(RerankError):
    """Lists that are taken piece by piece might not get the results that they would all at once."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The wording for a name that is not among `known`, with the nearest one if any is near."""
    choices = sorted(known)
    near = difflib.get_close_matches(name, choices, n=1, cutoff=0.7)
    if near:
        return f"unknown {kind} '{name}'; did you mean '{near[0]}'?"
    return f"unknown {kind} '{name}'; known: {', '.join(choices) or 'none'}"


def check_range(setting: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise RerankError(f"{setting} must be from {least:,} to {most:,}, not {value:,}")


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few of `items`, for a message."""
    shown = [str(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`1 line`, `2 lines`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
