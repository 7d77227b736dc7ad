"""What an index is made of: its fields, and the number of its shards."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from nearenough.checks import integer
from nearenough.fields.base import Field
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.field import DenseField

MAX_SHARDS = 1024


@dataclass(frozen=True, slots=True)
class Schema:
    dense: DenseField  # the field that `dimension`, `metric` and a point's `vector` speak of
    shards: int

    @property
    def fields(self) -> tuple[Field, ...]:
        """By number."""
        return (self.dense,)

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
