"""Running a command over lists piece by piece, here or on a cluster, or else over all at once."""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, Generic, TypeVar

from rerank.data.lists import NBestLists
from rerank.formats.common.attempts import Attempt, attempting
from rerank.formats.pieces import Pieces
from rerank.plugins.api import Feature
from rerank.plugins.scoring import IS_PIECE
from rerank.runtime.errors import NeedsWholeError, RerankError
from rerank.runtime.files import display_name, is_pipe
from rerank.runtime.processes.cluster import cluster, spread, using
from rerank.runtime.progress import log, task, warnings_once

R = TypeVar("R")

Work = Callable[[NBestLists], R]
SetUp = Callable[[ExitStack], Work[R]]
"""Makes the work on another machine. The stack keeps any copies of files that it needs."""

_of_thread = threading.local()


@dataclass(frozen=True)
class Job(Generic[R]):
    features: Sequence[Feature]
    here: Callable[[NBestLists], Work[R]]
    """Makes the work, given the first lists. So does `elsewhere`, for a cluster."""
    elsewhere: Callable[[NBestLists], SetUp[R]]
    write: Callable[[Iterable[R], bool], None]
    """It is told whether to hold its output back, since the job may have to start again."""


def run(job: Job[R], pieces: Pieces, needs_whole: bool, scheduler: Any) -> None:
    """Where pieces will not do, start again with the whole. A pipe can until its first answer."""
    is_file = not is_pipe(pieces.path)
    try:
        if needs_whole or any(feature.reads_set for feature in job.features):
            raise NeedsWholeError("a feature, an option or the output needs all the lists at once")
        with using(scheduler), warnings_once(alike=True):
            results = _started(_results(job, pieces))
            pieces.can_restart = is_file
            job.write(results, is_file)
        return
    except RerankError as error:
        if not any(isinstance(each, NeedsWholeError) for each in (error, error.__cause__)):
            raise
        if not pieces.can_restart:
            advice = "Give --whole to read all the lists before any is answered."
            cause = f"{error.cause}\nThe answers so far may not stand. {advice}"
            raise RerankError(cause, error.file, error.line) from None
        if scheduler is not None:
            log.warning("the lists are read whole, and are not spread: %s", error.cause)
        elif pieces.done:
            log.info("%s; starting again, with all the lists at once", error)
    lists = pieces.whole()
    job.write([job.here(lists)(lists)], False)


def _started(results: Iterator[R]) -> Iterator[R]:
    """No output is opened until there is something to write."""
    return chain(iter([next(results)]), results)


def _results(job: Job[R], pieces: Pieces) -> Iterator[R]:
    runs = pieces.runs(whole_groups=not all(feature.per_string for feature in job.features))
    first = next(runs)
    runs = chain(iter([first]), runs)
    if cluster():
        results = _told(spread(_Piece(job.elsewhere(first)), runs, jobs=1, is_lazy=True))
    else:
        results = map(partial(_on_piece, job.here(first)), runs)
    del first
    try:
        yield next(results)
    except RerankError as error:
        if is_pipe(pieces.path):
            raise
        # What the first lists lack, such as a column, later ones may have.
        raise NeedsWholeError(error.cause) from error
    # A bar would stand among a pipe's answers.
    name = display_name(pieces.path)
    with nullcontext(int) if is_pipe(pieces.path) else task(f"Pieces of {name}") as advance:
        for result in results:
            advance(1)
            yield result


def _on_piece(work: Work[R], lists: NBestLists) -> R:
    token = IS_PIECE.set(True)
    try:
        return work(lists)
    finally:
        IS_PIECE.reset(token)


@dataclass(frozen=True)
class _Piece(Generic[R]):
    """A worker's task. Each thread keeps the last job's work, which may have loaded models."""

    set_up: SetUp[R]
    job: uuid.UUID = field(default_factory=uuid.uuid4)

    def __call__(self, lists: NBestLists) -> tuple[R, list[tuple[int, str]]]:
        kept = vars(_of_thread)
        with attempting(holding := Attempt()):  # It takes this thread's messages.
            if kept.get("job") != self.job:
                kept.update(files=(files := ExitStack()), work=self.set_up(files), job=self.job)
            result = _on_piece(kept["work"], lists)
        return result, [(message.levelno, message.getMessage()) for message in holding.messages]


def _told(results: Iterable[tuple[R, list[tuple[int, str]]]]) -> Iterator[R]:
    for result, messages in results:
        for level, text in messages:
            log.log(level, "%s", text)
        yield result
