"""The options that settle how a file is read. The command line and the server pass them on under these names."""

import codecs
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeGuard

from nearenough.checks import choice, integer, shown
from nearenough.columns.metadata import json_value
from nearenough.errors import InputError

Fields: TypeAlias = dict[str, dict[str, Any]]
"""Each field's options, by its name. In a file's, "column" may say where the values are."""

FORMATS = (
    *("npy", "npz", "csv", "tsv", "json", "jsonl", "parquet", "arrow", "hdf5"),
    *("fvecs", "bvecs", "ivecs", "fbin", "u8bin", "i8bin", "words", "word2vec"),
)
SUFFIXES = {format: format for format in FORMATS} | {"ndjson": "jsonl", "tab": "tsv", "pq": "parquet"}
SUFFIXES |= dict.fromkeys(("feather", "arrows", "ipc"), "arrow") | dict.fromkeys(("h5", "hdf"), "hdf5")
SUFFIXES |= dict.fromkeys(("vec", "glove"), "words") | dict.fromkeys(("bin", "w2v"), "word2vec")
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def _option(meaning: str) -> Any:
    return field(default=None, metadata={"help": meaning})


@dataclass(frozen=True, kw_only=True)
class Options:
    """None means "find it out". Each field's `metadata["help"]` says in a sentence what it does."""

    format: str | None = _option(f"The file's format: {', '.join(FORMATS)}.")
    id_column: str | None = _option("The column of ids, by name or by position from 1; 'none' numbers the rows.")
    vector_column: str | None = _option("The column of vectors, or the coordinates as 'x,y,z' or 'FIRST:LAST'.")
    delimiter: str | None = _option("What separates the cells of a table: one character, 'tab' or 'space'.")
    decimal: str | None = _option("The decimal mark, '.' or ','.")
    encoding: str | None = _option("The encoding of text, such as utf-8, cp1251 or shift_jis.")
    header: bool | None = _option("Whether the first row of a table holds the names of the columns.")
    skip_lines: int | None = _option("How many lines at the top of a table or of word vectors to pass over.")
    coordinates: int | None = _option("How many numbers end each line of word vectors.")
    key: str | None = _option("The array to read from an .npz or HDF5 file, or the member of a JSON object.")
    fields: Fields | None = field(default=None, metadata={"help": "The fields that have columns, also as JSON text."})

    def __post_init__(self) -> None:
        for name in ("id_column", "vector_column", "delimiter", "encoding", "key"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text; got {shown(value)}")
        if self.format is not None:
            choice("format", self.format, FORMATS)
        if self.decimal is not None:
            choice("decimal", self.decimal, (".", ","))
        if not isinstance(self.header, bool | None):
            raise InputError(f"header must be true or false; got {shown(self.header)}")
        if self.skip_lines is not None:
            integer("skip_lines", self.skip_lines, least=0, most=1 << 31)
        if self.coordinates is not None:
            integer("coordinates", self.coordinates, most=1 << 31)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _checked_delimiter(self.delimiter))
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _checked_encoding(self.encoding))
        if self.fields is not None:
            object.__setattr__(self, "fields", _checked_fields(self.fields))


def is_fields(value: object) -> TypeGuard[Fields]:
    return isinstance(value, Mapping) and all(
        isinstance(name, str) and isinstance(own, Mapping) and isinstance(own.get("column", ""), str)
        for name, own in value.items()
    )


def _checked_fields(fields: object) -> Fields:
    """A copy that JSON can hold."""
    with suppress(TypeError, ValueError, RecursionError):
        text = fields if isinstance(fields, str) else json.dumps(fields, default=json_value)
        if is_fields(parsed := json.loads(text)):
            return parsed
    example = '{"title": {"column": "title_vector"}, "terms": {"kind": "sparse"}}'
    raise InputError(f"fields must have options for each name, as in {example}; got {shown(fields)}")


def _checked_delimiter(delimiter: str) -> str:
    character = _DELIMITERS.get(delimiter.lower(), delimiter)
    if len(character) != 1 or character in '"\r\n.+-' or character.isalnum():
        raise InputError(
            f"delimiter must be 'tab', 'space', or one character that is no quote and no part of a number; "
            f"got {shown(delimiter)}"
        )
    return character


def _checked_encoding(encoding: str) -> str:
    with suppress(LookupError, ValueError):
        "a".encode(encoding)  # refuses codecs such as zlib, which are not for text
        if (name := codecs.lookup(encoding).name) not in _NOT_FOR_FILES:
            return name
    raise InputError(f"encoding must be the name of one, such as utf-8 or cp1251; got {shown(encoding)}")
