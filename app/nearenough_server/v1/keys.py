from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from nearenough.catalog.keys import KeyAccess, KeyInfo
from nearenough_server.routing.calls import Call
from nearenough_server.routing.models import Body
from nearenough_server.routing.operations import Routes
from nearenough_server.v1.requests import Filter, Passed

route = Routes("Keys", "/v1/keys")


class CreateKey(Body):
    model_config = ConfigDict(json_schema_extra={"examples": [{"access": "read", "indexes": ["trees"]}]})
    access: KeyAccess
    indexes: Passed[list[str] | None] = Field(None, description="Indexes or aliases; all by default")
    filter: Filter | None = Field(None, description="Other points do not exist for the key, and it cannot write any")
    expires: Passed[str | float | None] = Field(None, description="ISO 8601, or the seconds since 1970")
    name: Passed[str | None] = Field(None, description="What the key is for")


@dataclass(frozen=True)
class Key(KeyInfo):
    """`key` is there only in the answer that made it."""


class Keys(BaseModel):
    keys: list[Key]


@route("POST", "admin", Key, status=201)
def create_key(call: Call, body: CreateKey) -> dict[str, Any]:
    """Makes a key, which works at once. It is shown only here: the server keeps its hash."""
    return call.service.keys.create(**body.given(*CreateKey.model_fields)).to_dict()


@route("GET", "admin", Keys)
def list_keys(call: Call) -> dict[str, Any]:
    """Oldest first."""
    return {"keys": [info.to_dict() for info in call.service.keys.all()]}


@route("DELETE /{id}", "admin", None, status=204)
def revoke_key(call: Call, id: str) -> None:
    """The key's next request is refused, and its jobs are cancelled."""
    call.service.keys.revoke(id)
    call.service.jobs.cancel_all(id)
