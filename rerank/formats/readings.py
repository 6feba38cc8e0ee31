"""Reading a command's files together, by trying the readings where the first one is in doubt.

A reading is guessed only if no other fits all the files. Otherwise the error has the flags of those
that fit, and since each has been tried, the advice works.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from logging import LogRecord
from typing import Any, Generic, TypeVar

from rerank.formats.common.attempts import ATTEMPT, Attempt, Reading, UnclearError, attempting
from rerank.formats.common.options import ROLES, ReadOptions, flag_of
from rerank.formats.doubts import check_doubts
from rerank.runtime.errors import RerankError, counted
from rerank.runtime.progress import log
from rerank.runtime.sheets import printable

T = TypeVar("T")

_MOST_TRIED, _MOST_SHOWN = 80, 12
_WHY_UNUSED = {
    "format": "the list is not in that format",
    "reference_format": "no file of references is read in that format",
    "source_format": "no source file is read in that format",
    "per_sentence": "the list itself says where each sentence ends, and has other numbers of rows",
    "ids": "no file has those ids, or can be put in their order",
    "id_pattern": "no file has ids that it applies to",
    "records": "no JSON file has that path",
    "encoding": "no such text file is read",
    "keep": "the list has no such column",
    "fields": "no file has such a column",
}


@dataclass
class Tried(Generic[T]):
    options: ReadOptions
    reading: Reading
    """How those differ from the user's."""
    attempt: Attempt
    outcome: T | RerankError

    @property
    def value(self) -> T:
        if isinstance(self.outcome, RerankError):
            raise self.outcome
        return self.outcome

    @property
    def flags(self) -> list[str]:
        return [
            flag_of("fields", f"{key}={value}") if key in ROLES else flag_of(key, value)
            for key, value in self.reading.options.items()
        ]

    @property
    def unused(self) -> list[str]:
        """A message for each option that had no effect."""
        return [
            f"{flag_of(option, shown)} cannot be used: {_WHY_UNUSED[option]}"
            for option, value, shown in _settings(self.options)
            if (option, value) not in self.attempt.used
        ]


def settled(read: Callable[[ReadOptions], T], options: ReadOptions) -> T:
    """What `read` gives with these options, or with the one reading that fits."""
    return tried(read, options).value


def tried(read: Callable[[ReadOptions], T], options: ReadOptions, strict: bool = True) -> Tried[T]:
    """The attempt that stands. If it is `strict`, an option that has no effect is an error."""
    outer = ATTEMPT.get() or Attempt()
    chosen = first = _attempt(read, options, Reading({}), outer.inner())
    if isinstance(first.outcome, RerankError):
        chosen = _settle(read, first, first.outcome, outer)
    for message in chosen.attempt.messages:
        log.handle(message)
    if strict and not isinstance(chosen.outcome, RerankError) and chosen.unused:
        raise RerankError(chosen.unused[0])
    return chosen


def _attempt(
    read: Callable[[ReadOptions], T], options: ReadOptions, reading: Reading, attempt: Attempt
) -> Tried[T]:
    try:
        with attempting(attempt):
            value = read(options)
            check_doubts(attempt.texts, options, reading)
    except RerankError as error:
        return Tried(options, reading, attempt, error)
    return Tried(options, reading, attempt, value)


def _is_shown_now(message: LogRecord) -> bool:
    """The messages of an attempt wait until it is known to stand."""
    if (attempt := ATTEMPT.get()) is None or message.module == "progress":
        return attempt is None or attempt.is_first
    attempt.messages.append(message)
    return False


log.addFilter(_is_shown_now)


def _settle(
    read: Callable[[ReadOptions], T], first: Tried[T], error: RerankError, outer: Attempt
) -> Tried[T]:
    """The one reading that fits, or else a failure that says which do."""
    waiting, seen = [first], [first.reading.options]
    fits, misfits = dict[object, Tried[T]](), list[Tried[T]]()
    while waiting and len(seen) <= _MOST_TRIED:
        failed = waiting.pop(0)
        if not (readings := _next_readings(failed)):
            misfits.append(failed)
        for reading in readings[:_MOST_TRIED]:
            if reading.options not in seen:
                seen.append(reading.options)
                attempt = outer.inner(contents=first.attempt.contents, is_first=False)
                found = _attempt(read, _changed(first.options, reading), reading, attempt)
                if isinstance(found.outcome, RerankError):
                    waiting.append(found)
                elif not any(flag in text for flag in found.flags for text in found.unused):
                    fits.setdefault(_result(attempt), found)
    # Lists of one candidate each are no rival to lists of several.
    sizes = {key: [max(t.sizes) for t in fit.attempt.texts if t.sizes] for key, fit in fits.items()}
    best = [fit for key, fit in fits.items() if 1 not in sizes[key]] or list(fits.values())
    # They are offered all the same, unless the other reading is sure.
    best = best if len(best) == 1 and best[0].reading.may_guess else list(fits.values())
    # A plain failure is overruled only if another file bears the new reading out.
    is_borne_out = isinstance(error, UnclearError) or all(fit.attempt.texts[1:] for fit in best)
    if len(best) == 1 and best[0].reading.may_guess and is_borne_out and not waiting:
        log.info(
            "Reading the files with %s, as no other reading fits them.", " ".join(best[0].flags)
        )
        return best[0]
    if not best and not isinstance(error, UnclearError):
        return first
    if not best and len(misfits) == 1 and misfits[0].reading.may_guess and not _outline(error):
        return misfits[0]
    lines = [error.cause, *_outline(error), *_advice(best, [m for m in misfits if m is not first])]
    failure = RerankError("\n".join(map(printable, lines)), error.file, error.line)
    return replace(first, attempt=Attempt(), outcome=failure)


def _next_readings(failed: Tried[T]) -> list[Reading]:
    readings: list[Reading] = []
    if isinstance(failed.outcome, UnclearError):
        readings += failed.outcome.readings
    elif failed.attempt.is_first:
        for offer in failed.attempt.offers:
            with suppress(RerankError):
                readings += offer()
    before = failed.reading
    return [
        Reading({**before.options, **reading.options}, before.may_guess and reading.may_guess)
        for reading in readings
        if before.options.keys().isdisjoint(reading.options)
    ]


def _changed(options: ReadOptions, reading: Reading) -> ReadOptions:
    """As the flags would change them. A path of records is added to those of other files."""
    fields, others = dict[str, Any](options.fields), dict[str, Any]()
    for key, value in reading.options.items():
        (fields if key in ROLES else others)[key] = value
    if "records" in others:
        others["records"] = [others["records"], *options.records]
    return replace(options, fields=fields, **others)


def _result(attempt: Attempt) -> tuple[object, ...]:
    """Equal for readings that come to the same thing."""
    return tuple((*map(tuple, text.streams), text.sizes) for text in attempt.texts)


def _outline(error: RerankError) -> list[str]:
    lines = getattr(error, "outline", ())
    more = [f"and {len(lines) - _MOST_SHOWN:,} more"] * (len(lines) > _MOST_SHOWN)
    return ["It has:", *(f"  {line}" for line in (*lines[:_MOST_SHOWN], *more))] if lines else []


def _advice(fits: list[Tried[T]], misfits: list[Tried[T]]) -> Iterator[str]:
    if not fits:
        causes = dict.fromkeys(str(misfit.outcome) for misfit in misfits)
        yield from ["No reading of it fits:"] * bool(causes)
        yield from (f"  {cause}" for cause in list(causes)[:3])
        return
    yield "Give the flags of the reading that you mean:"
    for fit in fits[:_MOST_SHOWN]:
        yield "  " + " ".join(fit.flags)
        for text in fit.attempt.texts:
            count = counted(len(text), "list" if text.sizes else "sentence")
            most = max(text.sizes or [len(text.streams)])
            count += f" of up to {counted(most, 'text')}" * (most > 1 or bool(text.sizes))
            yield f"      {text.file}: {count}, from {''.join(text.lines[:1])[:50]!r}"


def _settings(options: ReadOptions) -> Iterator[tuple[str, str, object]]:
    """Each option that a file may have no use for: its name, its value for `use`, and as shown."""
    for option in _WHY_UNUSED:
        given = getattr(options, option)
        if option == "fields":
            pairs = (f"{role}={name}" for role, names in given.items() for name in names)
            yield from ((option, pair, pair) for pair in pairs)
        elif isinstance(given, tuple):
            yield from ((option, item, item) for item in given)
        elif given is not None:
            yield option, "", given
