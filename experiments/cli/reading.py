"""The options of every command that reads a list, declared once."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, cast

import typer

from rerank.errors import RerankError

if TYPE_CHECKING:
    from rerank.formats.reading import Reading
else:
    Reading: TypeAlias = Any  # Importing it would slow down --help.

__all__ = ["Reading", "reads_lists"]

# For each field of `Reading`: its type, flag, metavar and help.
_OPTIONS: dict[str, tuple[Any, str, str | None, str]] = {
    "format": (str, "--format", "NAME", "The list's format; by default, told from its content."),
    "remove": (list[str], "--remove", "MARKS", "Undo bpe, sentencepiece or escapes; repeatable."),
    "per_sentence": (int, "--per-sentence", "N", "Candidates a sentence, in a list with no ids."),
    "scores": (Path, "--scores", "FILE", "The system's scores, if they are in a file apart."),
    "fields": (list[str], "--field", "ROLE=COLUMN", "Name a table's columns; repeatable."),
    "ids": (Path, "--ids", "FILE", "The sentences' ids in order, or a batch's requests."),
    "id_pattern": (str, "--id-pattern", "REGEX", "Its group is the sentence's part of an id."),
    "allow_missing": (bool, "--allow-missing", None, "Count a sentence with none as empty."),
}


def reads_lists(command: Callable[..., None]) -> Callable[..., None]:
    """Put these options in the place of a command's keyword argument `reading`."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        from rerank.formats import reading

        given = {name: value for name in _OPTIONS if (value := arguments.pop(name)) is not None}
        pairs = [field.partition("=") for field in given.get("fields", ())]
        if odd := [role for role, equals, _ in pairs if not equals]:
            raise RerankError(f"--field takes ROLE=COLUMN, as in hypothesis={odd[0]}")
        given["fields"] = {role: columns for role, _, columns in pairs}
        command(**arguments, reading=reading.Reading(**given))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    for name, (kind, flag, metavar, text) in _OPTIONS.items():
        option = typer.Option(flag, metavar=metavar, help=text, show_default=False)
        annotation = cast(Any, Annotated)[kind | None, option]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    vars(wrapped)["__signature__"] = inspect.Signature(parameters)
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped
