"""Ctrl-C on the command line: tidy up and leave at once.

A KeyboardInterrupt would wait for every running kernel, and one that lands in a compiler's callback
is printed and lost. Every write is atomic, so there is nothing to wait for.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

STATUS = 128 + signal.SIGINT

_tidying: dict[object, Callable[[], object]] = {}


@contextmanager
def on_interrupt(tidy: Callable[[], object]) -> Iterator[None]:
    """Call `tidy` if `exit_on_interrupt` ends the process inside the block."""
    _tidying[token := object()] = tidy
    try:
        yield
    finally:
        del _tidying[token]


def exit_on_interrupt() -> None:
    """From now on, Ctrl-C ends the process, whatever its main thread is doing."""
    if os.name != "posix" or signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)

    def watch() -> None:
        while os.read(signals, 1)[0] != signal.SIGINT:
            pass
        for tidy in list(_tidying.values()):
            with suppress(Exception):
                tidy()
        with suppress(OSError):
            os.write(2, b"\nInterrupted.\n")
        os._exit(STATUS)

    def forget() -> None:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    signal.set_wakeup_fd(wakeup)
    signal.signal(signal.SIGINT, lambda *_: None)
    os.register_at_fork(after_in_child=forget)
    threading.Thread(target=watch, daemon=True).start()
