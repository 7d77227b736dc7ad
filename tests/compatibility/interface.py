"""What programs see of the installed version, as plain data: signatures, the command's flags, routes and settings."""

import dataclasses
import inspect
import pkgutil
import tempfile
import typing

import typer

from nearenough_cli.commands import app
from nearenough_server import Settings, create_app

UNSTATED = "..."  # the default of an option that a TypedDict declares


def parameters(function):
    """[name, kind, default] for each. The default is a repr, or None if an argument is required."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        if name != "self":
            found.append([name, parameter.kind.name, default])
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            [options] = typing.get_args(parameter.annotation)
            found += [[key, "KEYWORD_ONLY", UNSTATED] for key in sorted(options.__optional_keys__)]
            found += [[key, "KEYWORD_ONLY", None] for key in sorted(options.__required_keys__)]
    return found


def described(path):
    """The parameters of what is called, the bases of an error, or None for what only has to exist."""
    owner, _, name = path.rpartition(".")
    holder = pkgutil.resolve_name(owner)
    if dataclasses.is_dataclass(holder) and name in {field.name for field in dataclasses.fields(holder)}:
        return None
    value = getattr(holder, name)
    if isinstance(value, type) and issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__]}
    ours = callable(value) and getattr(value, "__module__", "").startswith("nearenough")
    return {"parameters": parameters(value)} if ours and value is not Settings else None


def commands():
    """The parameters of each command, in the form of `parameters`. Each spelling of a flag is one."""
    root = typer.main.get_command(app)
    return {
        name: [
            [spelling, "KEYWORD_ONLY", default] if spelling.startswith("-") else ["", "POSITIONAL_ONLY", default]
            for parameter in command.params
            for default in [None if parameter.required else repr(parameter.default)]
            for spelling in parameter.opts + parameter.secondary_opts
        ]
        for name, command in ({"": root} | root.commands).items()
    }


def settings():
    return {name: repr(field.get_default(call_default_factory=True)) for name, field in Settings.model_fields.items()}


def routes():
    """For each route, the paths of what a request may hold and must hold, and of what a success holds."""
    with tempfile.TemporaryDirectory() as data:
        application = create_app(Settings(data=data))
        application.state.service.close()
    document = application.openapi()

    def members(schema, path, key, seen=()):
        if reference := schema.get("$ref"):
            if reference not in seen:
                yield from members(
                    document["components"]["schemas"][reference.split("/")[-1]], path, key, (*seen, reference)
                )
            return
        yield from (f"{path}.{name}" for name in schema.get(key, ()))
        for name, member in schema.get("properties", {}).items():
            yield from members(member, f"{path}.{name}", key, seen)
        for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *filter(None, [schema.get("items")])):
            yield from members(inner, path, key, seen)

    def in_body(message, path, key="properties"):
        return set(members(message.get("content", {}).get("application/json", {}).get("schema", {}), path, key))

    def route(operation):
        body, query = operation.get("requestBody", {}), operation.get("parameters", [])
        successes = {status: reply for status, reply in operation["responses"].items() if status.startswith("2")}
        return {
            "takes": sorted(in_body(body, "body") | {one["name"] for one in query}),
            "needs": sorted(in_body(body, "body", "required") | {one["name"] for one in query if one.get("required")}),
            "gives": sorted({*successes}.union(*(in_body(reply, status) for status, reply in successes.items()))),
        }

    return {
        f"{method.upper()} {path}": route(operation)
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    }
