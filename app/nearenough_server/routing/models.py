"""The base classes of request models, and how their failures become the library's errors."""

import difflib
import functools
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, SkipValidation, ValidationError, ValidationInfo, create_model

from nearenough.checks import shown
from nearenough.declarations import declared
from nearenough.errors import InputError, NearEnoughError
from nearenough_server.http import json_reader
from nearenough_server.http.budget import Budget, Load
from nearenough_server.http.replies import encode
from nearenough_server.settings import Limits

M = TypeVar("M", bound=BaseModel)
B = TypeVar("B", bound="Body")


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    @classmethod
    def of(cls, fields: dict[str, Any], load: Load) -> Self:
        return validated(cls, fields, load.limits)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these fields that the request has, so that the library's defaults apply to the rest."""
        return {name: getattr(self, name) for name in names if name in self.model_fields_set}

    def _one_of(self, first: str, second: str) -> Self:
        if (first in self.model_fields_set) == (second in self.model_fields_set):
            came = "both" if first in self.model_fields_set else "neither"
            raise InputError(f'give either "{first}" or "{second}"; got {came}')
        return self


class Parameters(Body):
    """Query parameters, which arrive as text."""

    model_config = ConfigDict(strict=False)


def model_of(declaration: type, *, checked: bool = False, **types: Any) -> type[Body]:
    """A model with a field for each option that the library declares, of the declared type unless `types` has one.

    Unless they are `checked` here, values other than booleans are left for the library to refuse, in its own words.
    """

    fields: dict[str, Any] = {}
    for name, own in declared(declaration).items():
        kind: Any = Literal[tuple(own.schema["enum"])] if "enum" in own.schema else own.type
        if not checked and kind is not bool:
            kind = Annotated[kind, SkipValidation]
        described = Field(own.default, description=own.description, json_schema_extra=dict(own.schema))
        fields[own.key or name] = types.get(own.key or name, kind), described
    return create_model(declaration.__name__, __base__=Body, **fields)


def parsed(model: type[B], body: bytearray, budget: Budget) -> B:
    """A field whose type allows a `LongList` may get one."""
    return model.of(json_reader.load(body, budget, *field_names(model)), budget.load)


@functools.cache
def field_names(model: type[BaseModel]) -> tuple[frozenset[str], frozenset[str]]:
    """All of them, and those that take a `LongList`."""
    lazy = (name for name, field in model.model_fields.items() if _takes_long_list(field.annotation))
    return frozenset(model.model_fields), frozenset(lazy)


def _takes_long_list(annotation: object) -> bool:
    return annotation is json_reader.LongList or any(map(_takes_long_list, get_args(annotation)))


def validated(model: type[M], fields: dict[str, Any], limits: Limits) -> M:
    """`null` stands for a field that is left out."""
    known, _ = field_names(model)
    given = {name: value for name, value in fields.items() if value is not None or name not in known}
    try:
        return model.model_validate(given, context=limits)
    except ValidationError as error:
        faults = error.errors(include_url=False)
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    if isinstance(cause := fault.get("ctx", {}).get("error"), NearEnoughError):
        raise cause
    name = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        close = "".join(f'did you mean "{it}"? ' for it in difflib.get_close_matches(name[:64], model.model_fields, 1))
        raise InputError(
            f"{shown(name)} is unknown: {close}this route takes {', '.join(model.model_fields) or 'nothing'}"
        )
    if fault["type"] == "missing":
        raise InputError(f'"{name}" is missing: this route needs it')
    raise InputError(f"{name or 'the request'}: {fault['msg']}; got {shown(fault['input'])}")


def limits_of(info: ValidationInfo) -> Limits:
    """The server's limits, inside a validator."""
    assert isinstance(info.context, Limits)
    return info.context


def enforce_metadata(rows: Iterable[object], limits: Limits, *, first_row: int = 0) -> None:
    for number, row in enumerate(rows, first_row):
        if (size := len(encode(row))) > limits.max_metadata_bytes:
            what = f"metadata: the bytes of row {number}"
            limits.enforce("max_metadata_bytes", size, what, "Store less with a point")
