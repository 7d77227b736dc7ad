"""The base classes of request models, and how their failures become the library's errors."""

import difflib
from collections.abc import Iterable
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo

from nearenough.checks import shown
from nearenough.errors import InputError, NearEnoughError
from nearenough_server.http.replies import encode
from nearenough_server.settings import Limits

M = TypeVar("M", bound=BaseModel)


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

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


def validated(model: type[M], fields: dict[str, Any], limits: Limits) -> M:
    """`null` stands for a field that is left out."""
    given = {name: value for name, value in fields.items() if value is not None or name not in model.model_fields}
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
