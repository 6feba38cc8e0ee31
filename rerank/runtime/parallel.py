"""Threads for kernels. Results come in the order of the work, so they never depend on `jobs`.

The number of threads is a context variable. A public function sets it from its parameter `jobs`,
through `takes_jobs`, and no function below passes it on.
"""

import functools
import inspect
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

T = TypeVar("T")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_JOBS: ContextVar[int | None] = ContextVar("jobs", default=None)
_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []


def cores() -> int:
    """The processors that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def default_jobs(jobs: int | None) -> Iterator[None]:
    """Set what `jobs=None` means inside the block."""
    token = _JOBS.set(jobs or _JOBS.get())
    try:
        yield
    finally:
        _JOBS.reset(token)


def takes_jobs(function: F) -> F:
    """Run `function` inside `default_jobs` of its argument `jobs`."""
    place = list(inspect.signature(function).parameters).index("jobs")

    @functools.wraps(function)
    def with_jobs(*arguments: Any, **keywords: Any) -> Any:
        with default_jobs(arguments[place] if place < len(arguments) else keywords.get("jobs")):
            return function(*arguments, **keywords)

    return cast(F, with_jobs)


def requested_jobs() -> int | None:
    """The `jobs` in force, for work that goes to another process."""
    return _JOBS.get()


def thread_count() -> int:
    return _JOBS.get() or cores()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS shares a long sum among its threads, which moves the last bits. Blocks may overlap."""
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_BLAS_LIMITS[0] if _BLAS_LIMITS else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit = _BLAS_LIMITS.pop()
            if not _BLAS_LIMITS:
                limit.restore_original_limits()


@cache
def _blas() -> Any:
    # scipy has a BLAS of its own, which can only be found once it is loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def thread_map(
    function: Callable[[T], R], items: Iterable[T], jobs: int | None = None, wait: bool = True
) -> Iterator[R]:
    """`map` on `jobs` threads (None: `default_jobs`, or one per core), never far ahead.

    After an error, `wait` lets the calls that have started end.
    """
    jobs = jobs or thread_count()
    if jobs == 1 or (isinstance(items, list) and len(items) < 2):
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(jobs, initializer=_JOBS.set, initargs=(_JOBS.get(),))
    running: deque[Future[R]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            while running and (running[0].done() or len(running) > 4 * jobs):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait, cancel_futures=True)


def chunks(count: int, size: int) -> list[tuple[int, int]]:
    """(start, stop) pairs that cover `range(count)`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]
