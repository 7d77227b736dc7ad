"""A user's values for the fields of some points: a mapping by name, or the bare vectors of one field."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.columns.batch import Joined
from nearenough.columns.mapped import Mapped
from nearenough.errors import InputError
from nearenough.fields.base import Field, shape_of
from nearenough.fields.schema import Schema, checked_fields, naming_field
from nearenough.types import Column


def columns_of(schema: Schema, vectors: object) -> dict[int, Column]:
    """Checked, by the number of their field, and all of one length."""
    if not isinstance(vectors, Mapping):
        if vectors is None and not schema.valued:
            return {}
        field = schema.default()
        return {field.number: field.column(vectors)}
    columns, lengths = {}, {}
    for name, values in vectors.items():
        field = schema.field(name)
        with naming_field(field.name):
            columns[field.number] = column = _with_gaps(field, values)
        lengths[name] = len(column)
    if len(set(lengths.values())) > 1:
        raise InputError(f"each field needs a value, or None, for every point; their lengths are {shown(lengths)}")
    return columns


def fields_for(vectors: Mapping[str, Any], fields: object) -> dict[str, Any]:
    """The fields of a new index: dense ones, if none is given. A dimension that is left out is the values' own."""
    named = checked_fields(fields)
    for name, values in vectors.items():
        if fields is None or name == "":
            named.setdefault(name, {})
        if name in named and named[name].get("kind", "dense") in ("dense", "multi"):
            listed = _listed(values)
            first = values if listed is None else next((value for value in listed if value is not None), None)
            named[name] = {"dimension": (None, *shape_of(first))[-1], **named[name]}
    return named


def _with_gaps(field: Field, values: Any) -> Column:
    """None stands for a point that lacks the field."""
    listed = _listed(values)
    if listed is None or all(value is not None for value in listed):
        return field.column(values if listed is None else listed)
    present, placeholder = np.flatnonzero([value is not None for value in listed]), field.placeholder
    column = field.column([placeholder if value is None else value for value in listed])
    return Mapped(Joined([(column, present)]), present, len(listed))


def _listed(values: Any) -> list[Any] | None:
    """The items of a list, or of a column of NumPy, pandas, Arrow or polars that may have gaps. None for a matrix."""
    if hasattr(values, "to_pylist"):
        return list(values.to_pylist())
    return list(values) if isinstance(values, list | tuple) or len(shape_of(values)) == 1 else None
