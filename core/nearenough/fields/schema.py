"""What an index is made of: its fields, and the number of its shards."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

from nearenough.checks import integer
from nearenough.declarations import checked, declared, option
from nearenough.fields.base import Field
from nearenough.fields.dense.config import Config, DenseOptions
from nearenough.fields.dense.field import DenseField

MAX_SHARDS = 1024


class BuildOptions(DenseOptions, total=False):
    """The only list of build options: the library, the client and the server draw on it."""

    shards: Annotated[int, option(1, "How many parts the index has", partial(integer, most=MAX_SHARDS), minimum=1)]


@dataclass(frozen=True, slots=True)
class Schema:
    dense: DenseField  # the field that `dimension`, `metric` and a point's `vector` speak of
    shards: int

    @property
    def fields(self) -> tuple[Field, ...]:
        """By number."""
        return (self.dense,)

    @classmethod
    def checked(cls, dimension: object, options: Mapping[str, Any]) -> "Schema":
        """From any of `BuildOptions`. With a dimension of 1, this tests them before the vectors are read."""
        dense = checked(BuildOptions, options)
        shards = dense.pop("shards", declared(BuildOptions)["shards"].default)
        return cls(DenseField(Config.checked(dimension, **dense)), shards)

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> "Schema":
        """Reads a manifest's `config` as one dense field."""
        integer("seed", header["config"]["seed"], least=0)  # or a missing one would be drawn anew
        return cls(DenseField(Config.checked(**header["config"])), checked_shards(header["shards"]))

    def with_method(self, method: object) -> "Schema":
        return replace(self, dense=replace(self.dense, config=self.dense.config.with_method(method)))

    def to_header(self) -> dict[str, Any]:
        return {"config": self.dense.options(), "shards": self.shards}


def checked_shards(shards: object) -> int:
    return integer("shards", shards, most=MAX_SHARDS)
