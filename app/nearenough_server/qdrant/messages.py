"""The base of this port's request models, and how their failures become Qdrant's errors."""

from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from nearenough.checks import shown
from nearenough_server.http.problems import Refusal
from nearenough_server.qdrant.errors import invalid, malformed, unsupported

M = TypeVar("M", bound=BaseModel)

Unsigned: TypeAlias = Annotated[int, Field(ge=0, le=2**64 - 1)]
Count: TypeAlias = Annotated[int, Field(ge=1, le=2**64 - 1)]

_LACKING = {
    "shard_key": "shard keys",
    "with_prefetch_scores": "with_prefetch_scores",
    "init_from": "init_from",
}


class Message(BaseModel):
    """As in Qdrant, null stands for a member that is left out, and an unknown member is passed over."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    # Those that are no fields, but must be read in a large body too.
    other_names: ClassVar[frozenset[str]] = frozenset({*_LACKING, "with_vectors", "optimizers_config"})

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, members: Any) -> Any:
        if not isinstance(members, dict):
            return members
        for name in _LACKING.keys() & members.keys():
            if members[name] is not None and members[name] is not False:
                raise unsupported(_LACKING[name])
        return {name: value for name, value in members.items() if value is not None}

    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)


def validated(model: type[M], members: object, where: str = "") -> M:
    """`where` is the place of `members` in the body."""
    try:
        return model.model_validate(members)
    except ValidationError as error:
        raise _refusal(error.errors(include_url=False)[0], where) from None


def listed(value: Any) -> Any:
    """Where Qdrant takes a list, it often takes a lone item too."""
    return value if isinstance(value, list) else [] if value is None else [value]


def _refusal(fault: ErrorDetails, outer: str) -> Refusal:
    """Qdrant's counts are unsigned, so a negative one is of the wrong type, and not merely out of bounds."""
    where = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in fault["loc"])
    where, value, bounds = (outer + where).lstrip(".") or "the body", fault["input"], fault.get("ctx", {})
    if fault["type"] == "greater_than_equal" and not (isinstance(value, int) and value < 0):
        return invalid(where, f"value {value} invalid, must be {bounds['ge']} or larger")
    if fault["type"] == "less_than_equal":
        return invalid(where, f"value {shown(value)} invalid, must be {bounds['le']} or smaller")
    return malformed(where, "missing field" if fault["type"] == "missing" else f"{fault['msg']}; got {shown(value)}")
