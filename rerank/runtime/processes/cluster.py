"""Work that goes to a cluster if one is in use, and otherwise to this machine's threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import chain
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from rerank.runtime.errors import WorkersDiedError
from rerank.runtime.parallel import thread_map
from rerank.runtime.progress import log

if TYPE_CHECKING:
    from rerank.runtime.processes.dask_cluster import DaskCluster

T = TypeVar("T")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

# Each of these threads holds a tuning problem while it waits.
_MOST_WAITING_THREADS = 32


class Pending(Protocol[R_co]):
    def done(self) -> bool: ...
    def result(self) -> R_co: ...
    def cancel(self) -> None: ...


_CLUSTER: ContextVar["DaskCluster | None"] = ContextVar("cluster", default=None)


def cluster() -> "DaskCluster | None":
    return _CLUSTER.get()


@contextmanager
def using(scheduler: Any) -> Iterator[None]:
    """Spread the block's work over a Dask scheduler's workers. None changes nothing.

    `scheduler` is an address, a scheduler file, or a `Client` or cluster of `dask.distributed`.
    """
    if scheduler is None:
        yield
        return
    from rerank.runtime.processes.dask_cluster import connected

    with connected(scheduler) as found:
        token = _CLUSTER.set(found)
        try:
            yield
        finally:
            _CLUSTER.reset(token)


def spread(
    function: Callable[[T], R],
    items: Iterable[T],
    jobs: int | None = None,
    batch: int = 1,
    is_lazy: bool = False,
) -> Iterator[R]:
    """As `thread_map`. For a cluster, all is pickled, and a task takes `batch` items.

    If workers keep dying, the rest is done here, as it would have been with no cluster. If it
    `is_lazy`, only as many items are taken ahead as keep the workers busy.
    """
    if remote := cluster():
        rest, sent = iter(items), deque[T]()

        def sending() -> Iterator[T]:
            for item in rest:
                sent.append(item)
                yield item

        try:
            for result in remote.map(function, sending(), batch, is_lazy):
                sent.popleft()
                yield result
        except WorkersDiedError as error:
            log.warning("%s; doing the rest of that step on this machine", error)
        items = chain(sent, rest)
    yield from thread_map(function, items, jobs)


def together(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map`, for calls that each `spread` too little work to fill a cluster."""
    if not (remote := cluster()):
        return list(map(function, items))
    context, threads = copy_context(), min(remote.slots + 1, _MOST_WAITING_THREADS)
    calls = thread_map(lambda item: context.copy().run(function, item), items, threads, wait=False)
    return list(calls)
