"""Qdrant's terms in ours: a collection's vectors as fields, and its ids. The server's Qdrant port uses them too."""

import re
import uuid
from collections.abc import Mapping
from typing import Any

import numpy as np

from nearenough.checks import shown
from nearenough.errors import InputError
from nearenough.types import Id

# Of an index's settings. It holds "config" and "payload_schema", as Qdrant shows them in a collection's description.
SETTINGS_KEY = "qdrant"

METRICS = {"Cosine": "cosine", "Dot": "dot", "Euclid": "l2", "Manhattan": "l1"}

# Of the field that marks the points whose vector is all zeros, which a cosine field cannot hold; and the mark.
ZEROS_OPTIONS = {"kind": "multi", "dimension": 1, "metric": "dot"}
ZERO_MARK = [[0.0]]

_HYPHENATED = "-".join(f"[0-9a-f]{{{digits}}}" for digits in (8, 4, 4, 4, 12))
_CANONICAL_UUID = re.compile(_HYPHENATED)
_UUID = re.compile(rf"[0-9a-f]{{32}}|(?:urn:uuid:)?{_HYPHENATED}|\{{{_HYPHENATED}\}}", re.IGNORECASE | re.ASCII)
_UNSIGNED = re.compile("0|[1-9][0-9]{0,19}")


def fields_of(params: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The `fields` of an index, from a collection's `config.params`."""
    fields = {name: _dense(vector) for name, vector in named_vectors(params).items()}
    for name, vector in (params.get("sparse_vectors") or {}).items():
        fields[name] = {"kind": "sparse", "idf": vector.get("modifier") == "idf"}
    return fields


def named_vectors(params: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The parameters of each dense vector. A lone one without a name is named ""."""
    vectors = params.get("vectors") or {}
    return {"": vectors} if is_unnamed(vectors) else dict(vectors)


def is_unnamed(vectors: Mapping[str, Any]) -> bool:
    return not isinstance(vectors.get("size", {}), Mapping)  # a vector may be named "size"


def zeros_field(name: str) -> str:
    return f"{name}: zeros"  # Qdrant allows no colon in a vector's name


def is_zero(vector: Any) -> bool:
    return vector is not None and not (vector[0] or np.any(vector))


def id_from(value: object) -> Id:
    """A Qdrant id as we keep it. Our integers are signed, so the upper half of Qdrant's is kept as text."""
    if type(value) is int and 0 <= value < 2**64:
        return value if value < 2**63 else str(value)
    if isinstance(value, str):
        if _CANONICAL_UUID.fullmatch(value):
            return value
        if _UUID.fullmatch(value):
            return str(uuid.UUID(value.lower()))
    raise InputError(f"value {shown(value)} is not a valid point ID: give an unsigned integer or a UUID")


def id_to(id: Id) -> int | str:
    """The inverse of `id_from`. An id that Qdrant could not have stays as it is."""
    return int(id) if isinstance(id, str) and _UNSIGNED.fullmatch(id) and int(id) < 2**64 else id


def _dense(vector: Mapping[str, Any]) -> dict[str, Any]:
    if vector.get("distance") not in METRICS:
        raise InputError(f"a distance must be one of {', '.join(METRICS)}; got {shown(vector.get('distance'))}")
    dimension, metric = vector.get("size"), METRICS[vector["distance"]]
    if vector.get("multivector_config"):  # Qdrant sums the squares, and takes the root last
        return {"kind": "multi", "dimension": dimension, "metric": "squared_l2" if metric == "l2" else metric}
    return {"kind": "dense", "dimension": dimension, "metric": metric}
