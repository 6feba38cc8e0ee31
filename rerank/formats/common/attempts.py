"""What the readers note during one attempt to read a command's files. `readings` acts on it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from logging import LogRecord
from typing import Any, NamedTuple, TypeVar

from rerank.formats.common.options import ReadOptions
from rerank.formats.common.text import Text
from rerank.runtime.errors import NeedsWholeError, RerankError
from rerank.runtime.files import PathLike, display_name, read_lines

T = TypeVar("T")


class Reading(NamedTuple):
    """Another way to read the files."""

    options: Mapping[str, str | int]
    """Each option or role with its value, as a flag has it."""
    may_guess: bool = True
    """Whether it is taken unasked if no other reading fits."""


class UnclearError(RerankError):
    """A file that could be read in several ways, or in none that its names suggest."""

    readings: Sequence[Reading] = ()
    outline: Sequence[str] = ()


def unclear(
    error: RerankError, readings: Iterable[Reading], outline: Sequence[str] = ()
) -> UnclearError:
    """`error`, with the readings to try. The `outline` has a line for each part of the file."""
    found = UnclearError(error.cause, error.file, error.line)
    found.readings, found.outline = list(readings), outline
    return found


@dataclass
class Attempt:
    contents: dict[object, Any] = field(default_factory=dict)
    """What the attempts share, because it is slow or impossible to read again."""
    is_first: bool = True
    used: set[tuple[str, str]] = field(default_factory=set)
    offers: list[Callable[[], Iterable[Reading]]] = field(default_factory=list)
    """What to try if this attempt fails."""
    texts: list[Text] = field(default_factory=list)
    """What it has read, with the first candidates standing for a list."""
    messages: list[LogRecord] = field(default_factory=list)
    decided: dict[str, Any] | None = None
    """If it reads one piece of a file, what was guessed from the pieces so far."""

    def inner(self, **given: Any) -> "Attempt":
        """One that is made inside this one."""
        return Attempt(used=set(self.used), decided=self.decided, **given)


ATTEMPT: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


def attempt() -> Attempt:
    return ATTEMPT.get() or Attempt()


@contextmanager
def attempting(attempt: Attempt) -> Iterator[None]:
    token = ATTEMPT.set(attempt)
    try:
        yield
    finally:
        ATTEMPT.reset(token)


def use(option: str, value: str = "") -> None:
    """Note that an option had its effect, or one `value` of an option that has several."""
    attempt().used.add((option, value))


def is_piece() -> bool:
    """Whether only some of a file's lists are read, so that the caller checks their ids."""
    return attempt().decided is not None


def decide(what: str, guess: object) -> None:
    """Note a guess about a whole file, on which its pieces must agree. None is no guess."""
    decided = attempt().decided
    if decided is not None and guess is not None and decided.setdefault(what, guess) != guess:
        raise NeedsWholeError(f"its {what} are not like those of the earlier lists")


def remembered(key: object, read: Callable[[], Iterable[T]]) -> Iterable[T]:
    """Kept from the second attempt on, since most files need only one."""
    if (now := attempt()).is_first:
        return read()
    if key not in now.contents:
        now.contents[key] = list(read())
    found: list[T] = now.contents[key]
    return found


def encoding_of(path: PathLike, reading: ReadOptions) -> str:
    for setting, name in reading.for_file("encoding", display_name(path)):
        use("encoding", setting)
        return name
    return "utf-8"


def lines_of(path: PathLike, reading: ReadOptions) -> list[str]:
    """Those of a file of ids, groups or scores. It may be a pipe, so it is read once."""
    key, contents = (display_name(path), encoding_of(path, reading)), attempt().contents
    if key not in contents:
        contents[key] = read_lines(path, key[1])
    return list(contents[key])
