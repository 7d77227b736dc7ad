"""What a search starts from: its fields, and the values of the points that it names."""

from collections.abc import Sequence
from typing import Any, TypeGuard

from nearenough.checks import shown
from nearenough.columns.ids import Ids
from nearenough.errors import InputError
from nearenough.fields.base import Field
from nearenough.fields.schema import Schema
from nearenough.search.options import Search, naming
from nearenough.search.results import gathered
from nearenough.segments.view import View
from nearenough.types import Id


def has_words(search: Search) -> bool:
    """A query that is a string is one for a text field."""
    return search.text is not None or isinstance(search.query, str)


def text_field(schema: Schema, search: Search) -> Field:
    """Beside a vector or `diversity`, `field` may name the field of either."""
    if search.field is not None:
        if (named := schema.field(search.field)).derived:
            return named
        if not (search.fused or search.diversity is not None):
            raise InputError(f"text needs a text field, but {shown(search.field)} is {named.kind}")
    fields = [field for field in schema.fields if field.derived]
    if not fields:
        raise InputError('text needs a text field, and there is none: add one, as add_field("body", {"kind": "text"})')
    if len(fields) > 1:
        names = ", ".join(shown(field.name) for field in fields)
        raise InputError(f"there is more than one text field: name one of {names} as field, or give each to fuse")
    return fields[0]


def vector_field(schema: Schema, search: Search) -> Field:
    """That of the query vector, the id or the examples, and the one by which `diversity` compares hits."""
    name = search.field
    if name is not None and schema.field(name).derived:
        if not has_words(search):
            raise InputError(f"this search needs a field with vectors, but {shown(name)} is text: give text instead")
        name = None
    query = search.query
    if query is None:
        query = next((example for example in search.examples if not _is_id(example)), None)
    field = schema.searched(name, query)
    return schema.default() if field.derived else field


def named_ids(search: Search) -> list[Id]:
    return list(filter(_is_id, search.examples)) if search.id is None else [search.id]


def stored(view: View, field: Field, ids: Sequence[Id]) -> list[Any]:
    """The values of points, which need not pass the search's filter."""
    values: list[Any] = [None] * len(ids)
    owners, rows = view.find_all(Ids.checked(ids))
    if not field.derived:
        values = gathered(view, owners, rows, lambda leaf, own: leaf.segment.values(field, own))
    for id, value in zip(ids, values, strict=True):
        if value is None:
            raise InputError(f"the point {shown(id)} has no vector in the field {shown(field.name)} to search from")
    return values


def examples(view: View, field: Field, search: Search) -> tuple[list[Any], list[Any]]:
    """The checked values of `like`, and those of `unlike`."""
    known = iter(stored(view, field, named_ids(search)))

    def value(name: str, number: int, example: Any) -> Any:
        with naming(name, number):
            if _is_id(example):
                return next(known)
            return (field.query(example) if field.has_distance else field.plain_queries([example]))[0]

    like = [value("like", *each) for each in enumerate(search.like or ())]
    return like, [value("unlike", *each) for each in enumerate(search.unlike or ())]


def _is_id(value: object) -> TypeGuard[Id]:
    return isinstance(value, int | str)
