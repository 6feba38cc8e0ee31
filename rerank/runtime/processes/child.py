"""The child's side of `isolation`: run one function, and tell the parent all that it shows."""

import fcntl
import io
import logging
import os
import pickle
import select
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from rerank.runtime import mapped, progress

Send = Callable[..., None]


class ChildTracebackError(Exception):
    """Stands as the cause of an error from another process, to show where it arose."""


def serve(load: Callable[[], Callable[[], Any]], pipe: int, lifeline: int, level: int) -> NoReturn:
    """Send ("ready", memory in use), what is shown, and ("value", result) or ("error", ...)."""
    status = 1
    try:
        _die_with_parent(lifeline)
        with suppress(OSError):
            # When the machine runs out of memory, this is the process to lose.
            Path("/proc/self/oom_score_adj").write_text("1000")
        connection, lock, pid = Connection(pipe, readable=False), threading.Lock(), os.getpid()

        def send(*message: object) -> None:
            if os.getpid() == pid:  # A process that the function forks must not cut in.
                data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
                with lock:
                    connection.send_bytes(data)

        _redirect(send, level)
        try:
            function = load()
            send("ready", mapped.held_bytes(os.getpid()))
            _send_value(send, function())
        except BaseException as error:
            where = "".join(traceback.format_exception(error))
            # Once Dask is imported these would be pickled too, and they can form a loop.
            error.__cause__ = error.__context__ = None
            send("error", _portable(error), where)
        status = 0
    finally:
        os._exit(status)


def _send_value(send: Send, value: object) -> None:
    """Large read-only arrays go ahead in pieces, so that neither side holds a copy in memory."""

    def is_sent_along(buffer: pickle.PickleBuffer) -> bool:
        data = buffer.raw()
        if not data.readonly or len(data) < mapped.LARGE_BYTES:
            return True
        send("buffer")
        for start in range(0, len(data), mapped.PIECE_BYTES):
            send("piece", bytes(data[start : start + mapped.PIECE_BYTES]))
        return False

    send("value", pickle.dumps(value, 5, buffer_callback=is_sent_along))


def main() -> NoReturn:
    """A fresh interpreter's entry. The function comes on stdin."""

    def load() -> Any:
        sys.path[:] = pickle.load(sys.stdin.buffer)
        return pickle.load(sys.stdin.buffer)

    pipe, lifeline, level = map(int, sys.argv[1:])
    os.set_inheritable(pipe, False)
    serve(load, pipe, lifeline, level)


def _die_with_parent(lifeline: int) -> None:
    """Have the kernel kill this process group when the parent's end of a pipe closes.

    A watching thread would not do: it never runs while a hung library holds the GIL.
    """
    if sys.platform == "linux":
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    poll = select.poll()
    poll.register(lifeline)
    if any(events & select.POLLHUP for _, events in poll.poll(0)):
        os._exit(1)


def _redirect(send: Send, level: int) -> None:
    os.dup2(2, 1)
    # The old streams are kept: collecting one would flush the parent's text a second time.
    _REPLACED.extend([sys.stdout, sys.stderr])
    sys.stdout = sys.stderr = io.TextIOWrapper(
        _Relay(send), "utf-8", "backslashreplace", write_through=True
    )
    progress.relay_tasks(send)
    progress.log.handlers, progress.log.propagate = [_LogRelay(send)], False
    progress.log.setLevel(level)


_REPLACED: list[object] = []


class _Relay(io.BytesIO):
    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send, self._pid = send, os.getpid()

    def write(self, data: Any) -> int:
        if os.getpid() != self._pid:
            return os.write(2, data)
        self._send("print", bytes(data).decode(errors="replace"))
        return len(data)

    def fileno(self) -> int:
        return 2


class _LogRelay(logging.Handler):
    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send("log", record.levelno, record.getMessage())


def _portable(error: BaseException) -> BaseException:
    """The error itself if the parent can have it without running a plugin's code."""
    home = type(error).__module__.partition(".")[0]
    if home in ("rerank", "builtins") and isinstance(error, Exception):
        with suppress(Exception):
            pickle.loads(pickle.dumps(error))
            return error
    return ChildProcessError(f"raised {type(error).__name__}")
