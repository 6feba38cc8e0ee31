"""Options that several commands share, declared once as the parameters of a function."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

Command = Callable[..., None]


def option_group(
    name: str, gather: Callable[..., Any], without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Put the keyword-only parameters of `gather` in the place of a command's argument `name`.

    The command gets what `gather` makes of them.
    """
    options = [
        parameter
        for parameter in inspect.signature(gather).parameters.values()
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.name not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapped(**arguments: Any) -> None:
            given = {option.name: arguments.pop(option.name) for option in options}
            command(**arguments, **{name: gather(**given)})

        others = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        parameters = [*others, *options]
        vars(wrapped)["__signature__"] = inspect.Signature(parameters)
        wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapped

    return decorate
