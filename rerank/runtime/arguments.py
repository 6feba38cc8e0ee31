"""Telling a caller which argument is of the wrong kind, where Python would name some attribute."""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

from rerank.runtime.errors import RerankError

T = TypeVar("T")

_LIKE: dict[Any, Any] = {int: Integral, float: Real, bool: object, list: Collection}


class ArgumentError(RerankError, TypeError):
    """An argument that a public function does not take."""


def checked(target: T) -> T:
    """Marks a public function, or a class whose constructor and public methods are.

    Arguments are compared with their annotations only once a call has failed. So it costs no time,
    and whatever quacks like the right kind is still taken.
    """
    if not isinstance(target, type):
        return cast(T, _checked(cast(Any, target)))
    for name, member in list(vars(target).items()):
        if name == "__init__" or not name.startswith("_"):
            if isinstance(member, classmethod | staticmethod):
                setattr(target, name, type(member)(_checked(member.__func__)))
            elif inspect.isfunction(member):
                setattr(target, name, _checked(member))
    return target


def _checked(function: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> T:
        try:
            return function(*arguments, **keywords)
        except (AttributeError, TypeError) as error:
            if (cause := _fault(function, arguments, keywords)) is None:
                raise
            name = function.__qualname__.removesuffix(".__init__")
            raise ArgumentError(f"{name}: {cause}") from error

    return call


def _fault(function: Callable[..., Any], arguments: Any, keywords: Any) -> str | None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*arguments, **keywords).arguments
    except TypeError as error:
        names = [name for name in signature.parameters if name not in ("self", "cls")]
        return f"{error}; it takes {', '.join(names) or 'no argument'}"
    for name, value in given.items():
        parameter = signature.parameters[name]
        if parameter.kind is not parameter.VAR_KEYWORD and not _fits(value, parameter.annotation):
            return f"`{name}` should be {_spelled(parameter.annotation)}, not {value!r:.60}"
    return None


def _fits(value: Any, hint: Any) -> bool:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str) and value in parts
    if isinstance(name := getattr(hint, "__forward_arg__", hint), str):
        kinds = {kind.__name__.removesuffix("Type") for kind in type(value).__mro__}
        return not kinds.isdisjoint(name.split(" | "))
    kind = origin or hint
    if not isinstance(kind, type) or kind in (Any, inspect.Parameter.empty):
        return True
    if getattr(kind, "_is_protocol", False) and not getattr(kind, "_is_runtime_protocol", False):
        return True
    if not isinstance(value, _LIKE.get(kind, kind)):
        return False
    if not (parts and isinstance(value, Collection) and issubclass(kind, Iterable)):
        return True
    if isinstance(value, Mapping) and len(parts) == 2:
        return all(_fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items())
    return not isinstance(value, str) and (kind is tuple or all(_fits(v, parts[0]) for v in value))


def _spelled(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_spelled, parts)))
    if origin is Literal:
        return " or ".join(map(repr, parts))
    kind = origin or hint
    if kind is os.PathLike:
        return "a path"
    name = getattr(hint, "__forward_arg__", getattr(kind, "__name__", str(kind)))
    inner = f"[{', '.join(map(_spelled, parts))}]" if parts and kind is not Callable else ""
    return f"{name.removesuffix('Type').replace(' | ', ' or ')}{inner * (name != 'ndarray')}"
