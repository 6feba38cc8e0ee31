"""Running tasks on Dask's workers.

A task is sent all that it reads, so workers keep no state and need no shared file system. The
scheduler holds every input, which lets it run a task again wherever a worker is lost.
"""

import io
import logging
import pickle
import threading
import time
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import cloudpickle
import numpy as np

from rerank.runtime.arrays import Array
from rerank.runtime.code.sources import own_code_hash
from rerank.runtime.errors import RerankError, WorkersDiedError, counted
from rerank.runtime.parallel import default_jobs
from rerank.runtime.progress import log

T = TypeVar("T")
R = TypeVar("R")

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 10
_SHARED_BYTES = 1 << 16


@contextmanager
def connected(scheduler: Any) -> Iterator["DaskCluster"]:
    try:
        from distributed import Client
    except ImportError:
        raise RerankError("a scheduler takes Dask: install rerank's extra [cluster]") from None
    with ExitStack() as stack:
        # Inputs are in the graph on purpose; see above.
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Sending large graph")
        client = scheduler
        if not isinstance(scheduler, Client):
            logger = logging.getLogger("distributed")
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)  # Failures arrive as errors, and are told once.
            client = stack.enter_context(_connect(Client, scheduler))
        workers = client.nthreads()
        if workers:
            threads = counted(sum(workers.values()), "thread")
            log.info("Using %s with %s.", counted(len(workers), "Dask worker"), threads)
        else:
            log.warning("the scheduler has no workers yet; work starts when one joins")
        yield DaskCluster(client, has_workers=bool(workers))


def _connect(kind: Any, scheduler: Any) -> Any:
    is_file = isinstance(scheduler, str | Path) and str(scheduler).endswith(".json")
    if is_file and not Path(scheduler).is_file():
        raise RerankError("there is no such scheduler file", scheduler)
    where = {"scheduler_file": str(scheduler)} if is_file else {"address": scheduler}
    try:
        return kind(**where, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise RerankError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


class DaskCluster:
    def __init__(self, client: Any, has_workers: bool) -> None:
        self._client, self._lock = client, threading.RLock()
        self._arrays: dict[int, Any] = {}
        self._has_workers, self._counted_at = has_workers, time.monotonic()
        self.given_up = 0
        """How many of its tasks have ended in WorkersDiedError."""

    @property
    def slots(self) -> int:
        """The tasks that it can run at once."""
        with _explained():
            return max(sum(self._client.nthreads().values()), 1)

    def submit(self, function: Callable[[], R]) -> "_Task[R]":
        return _Task(self, self._submit("feature", _call, *self._packed(function)))

    def map(
        self, function: Callable[[T], R], items: Iterable[T], batch: int, is_lazy: bool
    ) -> Iterator[R]:
        packed, rest = self._packed(function), iter(items)
        name = getattr(function, "func", type(function)).__name__.strip("_").lower()
        tasks: deque[_Task[list[R]]] = deque()
        try:
            while chunk := list(islice(rest, batch)):
                future = self._submit(name, _call, *packed, pickle.dumps(chunk, 5))
                tasks.append(_Task(self, future))
                while is_lazy and tasks and (tasks[0].done() or len(tasks) > 2 * self.slots):
                    yield from tasks.popleft().result()
            while tasks:
                yield from tasks.popleft().result()
        finally:
            for task in tasks:
                task.cancel()

    def warn_if_deserted(self) -> None:
        """Dask waits for a new worker without a word, however long that takes."""
        with self._lock, _explained():
            if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
                had_workers, self._has_workers = self._has_workers, bool(self._client.nthreads())
                self._counted_at = time.monotonic()
                if had_workers and not self._has_workers:
                    log.warning("the scheduler has no workers left; work goes on when one joins")

    def note_given_up(self) -> None:
        with self._lock:
            self.given_up += 1
            # An array that was on its way to those workers would fail every task that reads it.
            self._arrays.clear()

    def _packed(self, function: object) -> tuple[str, Any, list[Any]]:
        """The stamp of our code, the pickle, and the large arrays that were left out of it."""
        stream, arrays = io.BytesIO(), list[Any]()

        def persistent_id(value: object) -> int | None:
            # Only what cannot change may be known by its identity.
            if (
                type(value) is not np.ndarray
                or value.flags.writeable
                or value.nbytes < _SHARED_BYTES
            ):
                return None
            arrays.append(self._shared(value))
            return len(arrays) - 1

        pickler = type("_Pickler", (cloudpickle.Pickler,), {})(stream, 5)
        pickler.persistent_id = persistent_id
        pickler.dump(function)
        return own_code_hash(), self._submit("input", _same, stream.getvalue()), arrays

    def _shared(self, array: Array) -> Any:
        """Each array travels once, and stays on the cluster for as long as it lives here."""
        with self._lock:
            if id(array) not in self._arrays:
                self._arrays[id(array)] = self._submit("array", _same, pickle.dumps(array, 5))
                weakref.finalize(array, _forget, weakref.ref(self), id(array))
            return self._arrays[id(array)]

    def _submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        with _explained():
            key = f"rerank_{name}-{uuid.uuid4().hex}"
            return self._client.submit(function, *arguments, key=key)


@dataclass
class _Task(Generic[R]):
    cluster: DaskCluster
    future: Any

    def done(self) -> bool:
        self.cluster.warn_if_deserted()
        return bool(self.future.done())

    def result(self) -> R:
        from distributed import KilledWorker

        with _explained():
            while not self.done():
                with suppress(TimeoutError):
                    self.future.exception(_SECONDS_BETWEEN_COUNTS)
            try:
                return cast(R, pickle.loads(self.future.result()))
            except KilledWorker as error:
                self.cluster.note_given_up()
                workers = counted(error.allowed_failures + 1, "Dask worker")
                cause = f"{workers} died on one task, perhaps for lack of memory"
                raise WorkersDiedError(cause) from None

    def cancel(self) -> None:
        self.future.release()


@contextmanager
def _explained() -> Iterator[None]:
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except (CancelledError, CommClosedError, ClosedClientError):
        raise RerankError("the Dask scheduler was lost; finished steps are cached") from None


def _forget(cluster: "weakref.ref[DaskCluster]", identity: int) -> None:
    if alive := cluster():
        alive._arrays.pop(identity, None)


def _same(data: bytes) -> bytes:
    return data


def _call(stamp: str, data: bytes, arrays: list[bytes], items: bytes | None = None) -> bytes:
    """On a worker. Bytes go both ways, since Dask would make read-only arrays writable."""
    if stamp != own_code_hash():
        raise RerankError("a Dask worker runs other code: install the same rerank everywhere")

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            array = pickle.loads(arrays[place])
            array.flags.writeable = False
            return array

    function = Unpickler(io.BytesIO(data)).load()
    with default_jobs(1):
        result = function() if items is None else list(map(function, pickle.loads(items)))
    return pickle.dumps(result, 5)


def worker_threads() -> int:
    """Inside a task, the threads that its worker was given."""
    from distributed import get_worker

    return int(get_worker().state.nthreads)
