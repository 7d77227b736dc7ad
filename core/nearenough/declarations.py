"""Options that are declared once. Signatures, checks, request models and the OpenAPI schema are all drawn from that."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeAlias, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

Check: TypeAlias = Callable[[str, Any], Any]
"""Takes an option's name and a user's value. Gives the value to keep, or raises InputError."""


class Option(NamedTuple):
    default: Any
    description: str
    check: Check | None = None
    schema: Mapping[str, Any] = {}  # what JSON Schema can say beyond the type, such as "minimum"
    type: Any = Any


def option(default: Any, description: str, check: Check | None = None, **schema: Any) -> Any:
    """The field of a dataclass that declares an option."""
    return dataclasses.field(default=default, metadata={"option": Option(default, description, check, schema)})


def _declared(declaration: type) -> dict[str, Option]:
    fields = dataclasses.fields(declaration)
    return {own.name: own.metadata["option"]._replace(type=own.type) for own in fields if own.init}


declared: Callable[[type], dict[str, Option]] = functools.cache(_declared)
"""The options of a dataclass, by name."""


def takes(declaration: Callable[P, object]) -> Callable[[Callable[..., R]], Callable[Concatenate[Any, P], R]]:
    """Lends a method the parameters of a dataclass, for type checkers, editors and `help`. It adds no wrapper."""

    def lend(method: Callable[..., R]) -> Callable[..., R]:
        own = inspect.signature(method)
        parameters = [own.parameters["self"], *inspect.signature(declaration).parameters.values()]
        method.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
        return method

    return lend
