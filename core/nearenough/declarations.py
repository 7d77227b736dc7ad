"""Options that are declared once. Signatures, checks, request models and the OpenAPI schema are all drawn from that."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeAlias, TypeVar, get_args

from nearenough.checks import choice

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

Check: TypeAlias = Callable[[str, Any], Any]
"""Takes an option's name and a user's value. Gives the value to keep, or raises InputError."""


class Option(NamedTuple):
    default: Any
    description: str
    check: Check | None
    key: str | None  # what a mapping of options, and so an HTTP body, calls it, if not by its name
    schema: Mapping[str, Any]  # what JSON Schema can say beyond the type, such as "minimum"
    type: Any = Any


def option(default: Any, description: str, check: Check | None = None, key: str | None = None, **schema: Any) -> Any:
    """Declares an option: as a field of a dataclass, or in the `Annotated` type of a TypedDict's member."""
    return dataclasses.field(default=default, metadata={"option": Option(default, description, check, key, schema)})


def one_of(choices: Any, description: str) -> Any:
    """An option that takes one of the values of a `Literal`, and the first by default."""
    values = get_args(choices)
    return option(values[0], description, functools.partial(choice, choices=values), enum=list(values))


def _declared(declaration: type) -> dict[str, Option]:
    if dataclasses.is_dataclass(declaration):
        members = {own.name: (own.type, own) for own in dataclasses.fields(declaration) if own.init}
    else:
        members = {name: get_args(annotated) for name, annotated in declaration.__annotations__.items()}
    return {name: own.metadata["option"]._replace(type=kind) for name, (kind, own) in members.items()}


declared: Callable[[type], dict[str, Option]] = functools.cache(_declared)
"""The options of a dataclass or a TypedDict, by name."""


def checked(declaration: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The values to keep of some keyword arguments. An unknown one is a TypeError, as in any call."""
    options, values = declared(declaration), {}
    for name, value in given.items():
        if (own := options.get(name)) is None:
            raise TypeError(f"got an unexpected keyword argument {name!r}: {advice(name, list(options))}")
        values[name] = value if own.check is None or value is own.default else own.check(name, value)
    return values


def advice(unknown: str, names: list[str]) -> str:
    close = "".join(f'did you mean "{name}"? ' for name in difflib.get_close_matches(unknown[:64], names, 1))
    return f"{close}the options are {', '.join(names)}"


def spelled_out(function: F) -> F:
    """Shows `help` each member of `**options: Unpack[...]` with its default, as a type checker sees it."""
    own = inspect.signature(function)
    *parameters, rest = own.parameters.values()
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=member.default, annotation=member.type)
        for name, member in declared(*get_args(rest.annotation)).items()
    ]
    function.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function


def takes(declaration: Callable[P, object]) -> Callable[[Callable[..., R]], Callable[Concatenate[Any, P], R]]:
    """Lends a method the parameters of a dataclass, for type checkers, editors and `help`. It adds no wrapper."""

    def lend(method: Callable[..., R]) -> Callable[..., R]:
        own = inspect.signature(method)
        parameters = [own.parameters["self"], *inspect.signature(declaration).parameters.values()]
        method.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
        return method

    return lend
