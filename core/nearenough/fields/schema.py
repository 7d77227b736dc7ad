"""What an index is made of: its fields, and the number of its shards."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, TypeAlias, TypeVar

from nearenough.checks import choice, integer, shown
from nearenough.declarations import checked, declared, option
from nearenough.errors import ConflictError, InputError, LimitError
from nearenough.fields.base import Field
from nearenough.fields.dense.config import Config, DenseOptions
from nearenough.fields.dense.field import DenseField
from nearenough.fields.multi import MultiField
from nearenough.fields.sparse import SparseField
from nearenough.fields.text.field import TextField

MAX_SHARDS = 1024
MAX_FIELDS = 256
MAX_NAME = 255

KINDS: dict[str, type[Field]] = {kind.kind: kind for kind in (DenseField, MultiField, SparseField, TextField)}

F = TypeVar("F", bound=Field)
FieldOptions: TypeAlias = Mapping[str, Any]
Inclusion: TypeAlias = bool | Sequence[str]
"""The fields whose values come with a point: all, none, or those named."""


class BuildOptions(DenseOptions, total=False):
    """The only list of build options: the library, the client and the server draw on it."""

    shards: Annotated[int, option(1, "How many parts the index has", partial(integer, most=MAX_SHARDS), minimum=1)]


@dataclass(frozen=True)
class Schema:
    fields: tuple[Field, ...]  # by rising number
    shards: int
    numbered: int  # how many fields it has ever had

    @classmethod
    def checked(cls, dimension: object, options: Mapping[str, Any], fields: object = None) -> "Schema":
        """From any of `BuildOptions`, which are those of the field "". Without it, they are each dense one's defaults.

        With a dimension of 1, this tests the options before the vectors are read.
        """
        dense, named = checked(BuildOptions, options), checked_fields(fields)
        schema = cls((), dense.pop("shards", declared(BuildOptions)["shards"].default), 0)
        if dimension is not None or fields is None:
            named = {"": None, **named} | {"": {"dimension": dimension, **named.get("", {})}}
        for name, own in named.items():
            inherits = own.get("kind", "dense") == "dense" and (name == "" or "" not in named)
            schema = schema.with_field(name, {**dense, **own} if inherits else own)
        if not schema.dense_fields and (unused := [name for name in dense if name != "seed"]):
            raise InputError(f"{unused[0]} is an option of dense fields, and there is none: give it in a field")
        return schema

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> "Schema":
        """A manifest of format 1 has a `config`, which is one dense field."""
        schema = cls((), checked_shards(header["shards"]), 0)
        for listed in [{"name": "", "number": 0, **header["config"]}] if "config" in header else header["fields"]:
            options = dict(listed)
            if options.get("kind", "dense") == "dense":
                integer("seed", options["seed"], least=0)  # or a missing one would be drawn anew
            schema = replace(schema, numbered=integer("number", options.pop("number"), least=schema.numbered))
            schema = schema.with_field(options.pop("name"), options)
        return replace(schema, numbered=integer("numbered", header.get("numbered", 1), least=schema.numbered))

    def to_header(self) -> dict[str, Any]:
        if self.is_plain:
            return {"config": self.fields[0].options(), "shards": self.shards}
        listed = [{"name": it.name, "number": it.number, "kind": it.kind, **it.options()} for it in self.fields]
        return {"fields": listed, "numbered": self.numbered, "shards": self.shards}

    @cached_property
    def is_plain(self) -> bool:
        """Whether it has only ever had the dense field "", as format 1 requires."""
        return self.numbered == 1 and [field.name for field in self.dense_fields] == [""]

    @cached_property
    def valued(self) -> tuple[Field, ...]:
        """The fields to which a write gives values."""
        return tuple(field for field in self.fields if not field.derived)

    @cached_property
    def dense_fields(self) -> tuple[DenseField, ...]:
        return tuple(field for field in self.fields if isinstance(field, DenseField))

    @cached_property
    def primary(self) -> DenseField | None:
        """The field that `dimension`, `metric` and a point's `vector` speak of."""
        return min(self.dense_fields, key=lambda field: field.name != "", default=None)

    @cached_property
    def config(self) -> Config:
        """That of `primary`. Without one, something that a client of version 0.1 can bear."""
        return self.primary.config if self.primary else Config.checked(1)

    @cached_property
    def width(self) -> int:
        """About how many numbers a point has."""
        return max(1, sum(field.width for field in self.fields))

    def describe(self) -> dict[str, dict[str, Any]]:
        return {name: options.copy() for name, options in self._described.items()}

    @cached_property
    def _described(self) -> dict[str, dict[str, Any]]:
        return {field.name: field.describe() for field in self.fields}

    def field(self, name: object) -> Field:
        for field in self.fields:
            if field.name == name:
                return field
        raise InputError(f"the index has no field {shown(name)}: it has {_listed(self.fields) or 'none'}")

    def dense(self, name: object = None, query: object = None) -> DenseField:
        """As `searched`, for work that needs distances."""
        field = _only(self.dense_fields, "dense field") if name is query is None else self.searched(name, query)
        if not isinstance(field, DenseField):
            raise InputError(f"this needs the distances of a dense field, but {shown(field.name)} is {field.kind}")
        return field

    def default(self) -> Field:
        """The field that is meant by values, or by a stored point, that come with no name."""
        return _only(self.dense_fields or self.valued, "field with vectors")

    def searched(self, name: object, query: object) -> Field:
        """The field that is named, or else the one that a query fits. If none does, the likeliest one says why."""
        if name is not None:
            return self.field(name)
        if len(self.fields) == 1:
            return self.fields[0]
        if fitting := [field for field in self.fields if query is not None and field.fits(query)]:
            return _only(fitting, "field that fits the query")
        if query is not None and len(self.dense_fields) > 1:
            raise InputError(f"the query fits none of the fields {_listed(self.fields)}; got {shown(query)}")
        return self.default()

    def included(self, inclusion: object) -> Sequence[Field]:
        if isinstance(names := checked_inclusion("include_vectors", inclusion), bool):
            return self.valued if names else ()
        fields = [self.field(name) for name in dict.fromkeys(names)]
        if derived := [field for field in fields if field.derived]:
            raise InputError(f"include_vectors: {_listed(derived)} has no vectors. Its text is in the metadata")
        return fields

    def with_field(self, name: object, options: object) -> "Schema":
        [(name, own)] = checked_fields({checked_name("a field's name", name): options}).items()
        if any(field.name == name for field in self.fields):
            raise ConflictError(f"the index already has a field {shown(name)}: drop it first, or choose another name")
        if len(self.fields) == MAX_FIELDS:
            raise LimitError(f"an index takes at most {MAX_FIELDS} fields")
        with naming_field(name):
            field = KINDS[choice("kind", own.pop("kind", "dense"), list(KINDS))].checked(name, self.numbered, own)
        return Schema((*self.fields, field), self.shards, self.numbered + 1)

    def without_field(self, name: object) -> "Schema":
        dropped = self.field(name)
        return replace(self, fields=tuple(field for field in self.fields if field is not dropped))

    def with_options(self, name: object, options: FieldOptions) -> "Schema":
        old = self.field(name)
        new = old.checked(old.name, old.number, {**old.options(), **options})
        return replace(self, fields=tuple(new if field is old else field for field in self.fields))

    def with_method(self, method: object, name: object = None) -> "Schema":
        """For one dense field, or for all. None keeps the methods that they have."""
        if method is None:
            return self
        changed: dict[int, Field] = {}
        for field in (name is None and self.dense_fields) or [self.dense(name)]:
            with naming_field(field.name):
                changed[field.number] = replace(field, config=field.config.with_method(method))
        return replace(self, fields=tuple(changed.get(field.number, field) for field in self.fields))


def checked_shards(shards: object) -> int:
    return integer("shards", shards, most=MAX_SHARDS)


def checked_name(what: str, name: object) -> str:
    if not (isinstance(name, str) and len(name) <= MAX_NAME and name.isprintable()):
        raise InputError(f"{what} must be text of up to {MAX_NAME} printable characters; got {shown(name)}")
    return str(name)


def checked_fields(fields: object) -> dict[str, Any]:
    """A copy of each field's options, by its name. None stands for an option that is left out."""
    if fields is None:
        return {}
    if not isinstance(fields, Mapping) or not all(isinstance(own, Mapping) for own in fields.values()):
        raise InputError(f'a field needs a name and options, as in {{"body": {{"kind": "text"}}}}; got {shown(fields)}')
    return {name: {key: value for key, value in own.items() if value is not None} for name, own in fields.items()}


def checked_inclusion(name: str, value: object) -> Inclusion:
    if isinstance(value, str):
        return (checked_name(name, value),)
    return tuple(checked_name(name, item) for item in value) if isinstance(value, Iterable) else bool(value)


@contextmanager
def naming_field(name: str) -> Iterator[None]:
    """Around work on one field, so that a refusal says which."""
    try:
        yield
    except (InputError, LimitError) as error:
        if not name:
            raise
        raise type(error)(f"field {shown(name)}: {error}") from None


def _only(fields: Sequence[F], what: str) -> F:
    """The field "" wins, so that a program which names no field goes on working when others are added."""
    if chosen := fields if len(fields) == 1 else [field for field in fields if not field.name]:
        return chosen[0]
    raise InputError(
        f"there is more than one {what}: name one of {_listed(fields)}" if fields else f"there is no {what}"
    )


def _listed(fields: Iterable[Field]) -> str:
    return ", ".join(shown(field.name) for field in fields)
