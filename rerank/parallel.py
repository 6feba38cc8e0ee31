"""Threads for kernels. Results come in the order of the work, so they never depend on `jobs`."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_JOBS: ContextVar[int | None] = ContextVar("jobs", default=None)


def cores() -> int:
    """The processors that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def default_jobs(jobs: int | None) -> Iterator[None]:
    """Set what `jobs=None` means inside the block. This is how `--jobs` reaches a feature."""
    token = _JOBS.set(jobs or _JOBS.get())
    try:
        yield
    finally:
        _JOBS.reset(token)


def thread_map(function: Callable[[T], R], items: Iterable[T], jobs: int | None) -> Iterator[R]:
    """`map` on `jobs` threads (None: `default_jobs`, or one per core), never far ahead."""
    jobs = jobs or _JOBS.get() or cores()
    if jobs == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(jobs)
    running: deque[Future[R]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            while running and (running[0].done() or len(running) > 4 * jobs):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def chunks(count: int, size: int) -> list[tuple[int, int]]:
    """(start, stop) pairs that cover `range(count)`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]
