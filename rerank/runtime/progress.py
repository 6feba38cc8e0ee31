"""Progress and warnings, all on stderr: live bars on a terminal, plain lines in a log."""

import itertools
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any

from rerank.runtime.interrupts import on_interrupt

if TYPE_CHECKING:
    from rich.progress import Progress

log = logging.getLogger("rerank")

STDOUT_IS_FOR_RESULTS = ContextVar("stdout_is_for_results", default=False)

Advance = Callable[[int], None]

_SECONDS_WORTH_A_LINE = 2.0
_SECONDS_BETWEEN_LINES = 15.0
_MORE = "later lists give more warnings like those above, which are neither shown nor counted"
_SHOW_CURSOR = b"\x1b[?25h"

_relay: list[Callable[..., None]] = []
_numbers = itertools.count()
_bars = threading.Lock()


@contextmanager
def task(description: str, total: int | None = None) -> Iterator[Advance]:
    """Show a step while it runs. Yields a function that takes the amount just finished.

    Nothing is shown unless the `rerank` logger lets INFO through, as the command line's does.
    """
    if _relay:
        with _relayed(_relay[0], description, total) as advance:
            yield advance
        return
    started = time.monotonic()
    live = log.isEnabledFor(logging.INFO) and sys.stderr.isatty()
    with (_bar if live else _lines)(description, total) as advance:
        yield advance
    seconds = time.monotonic() - started
    if seconds >= _SECONDS_WORTH_A_LINE and not (live and _display().tasks):
        log.info("%s: %.1f s", description, seconds)


def show(verbose: bool = True) -> None:
    """Send warnings, and with `verbose` progress too, to stderr."""
    log.setLevel(logging.INFO if verbose else logging.WARNING)
    if not _relay and not any(isinstance(handler, _Handler) for handler in log.handlers):
        log.addHandler(_Handler())


@contextmanager
def warnings_once(alike: bool = False) -> Iterator[None]:
    """Inside it, of the warnings with the same `extra={"once": ...}` only the first is shown.

    With `alike`, so it is with any messages that differ only in their numbers.
    """
    seen: dict[str | None, str] = {}

    def is_new(record: logging.LogRecord) -> bool:
        wording = re.sub(r"[0-9][0-9,.]*|s\b", "", record.getMessage()) if alike else None
        if (key := getattr(record, "once", wording)) in seen:
            if alike and record.levelno >= logging.WARNING and record.getMessage() != seen[key]:
                log.warning(_MORE)
            return False
        seen.update({key: record.getMessage()} if key else {})
        return True

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def relay_tasks(send: Callable[..., None]) -> None:
    """In a child process: show no task here, but `send` messages for the parent's `Replay`."""
    _relay[:] = [send]


class Replay:
    """Shows what another process printed, logged and worked on."""

    def __init__(self) -> None:
        self._tasks: dict[int, tuple[ExitStack, Advance]] = {}

    def __call__(self, kind: str, *details: Any) -> None:
        if kind == "print":
            print(*details, end="", file=sys.stderr, flush=True)
        elif kind == "log":
            log.log(details[0], "%s", details[1])
        elif kind == "start":
            stack = ExitStack()
            self._tasks[details[0]] = stack, stack.enter_context(task(*details[1:]))
        elif kind == "advance":
            self._tasks[details[0]][1](details[1])
        else:
            self._tasks.pop(details[0])[0].close()

    def close(self) -> None:
        """End the tasks that the process left open."""
        for number in reversed(list(self._tasks)):
            self("stop", number)


@contextmanager
def _relayed(send: Callable[..., None], description: str, total: int | None) -> Iterator[Advance]:
    send("start", number := next(_numbers), description, total)
    try:
        yield lambda amount: send("advance", number, amount)
    finally:
        send("stop", number)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        # Looked up on each call: a live display swaps sys.stderr to keep its bars below the text.
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


@cache
def _display() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Advance]:
    display = _display()
    with on_interrupt(lambda: os.write(2, _SHOW_CURSOR)):
        with _bars:
            bar = display.add_task(description, total=total)
            display.start()
        try:
            yield lambda amount: display.advance(bar, amount)
        finally:
            with _bars:
                display.remove_task(bar)
                if not display.tasks:
                    display.stop()


@contextmanager
def _lines(description: str, total: int | None) -> Iterator[Advance]:
    done = 0
    last_line = time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info("%s: %s", description, f"{done / total:.0%}" if total else f"{done:,}")

    yield advance
