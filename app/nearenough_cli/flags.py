"""The arguments and flags that several commands share."""

import functools
import inspect
import json
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar

from typer import Argument, BadParameter, Option

T = TypeVar("T")

IndexPlace: TypeAlias = Annotated[str, Argument(metavar="INDEX", help="An index's folder or URL.")]
NewPlace: TypeAlias = Annotated[str, Argument(metavar="INDEX", help="A new folder, or a new index's URL.")]
VectorFile: TypeAlias = Annotated[
    str,
    Argument(
        metavar="FILE", help="NumPy, CSV, JSON, Parquet, Arrow, HDF5, .fvecs or word vectors; - is standard input."
    ),
]
AsJson: TypeAlias = Annotated[bool, Option("--json", help="Print JSON, shaped as over HTTP, one document a line.")]

K: TypeAlias = Annotated[int | None, Option("-k", metavar="N", help="How many neighbours.", show_default="10")]
Epsilon: TypeAlias = Annotated[
    float | None, Option(metavar="E", help="Distances may be 1 + E times the true ones.", show_default="0.02")
]
Delta: TypeAlias = Annotated[
    float | None, Option(metavar="D", help="The chance that the promise fails.", show_default="0.01")
]
Recall: TypeAlias = Annotated[
    float | None, Option(metavar="R", help="Instead of those two: each true neighbour's chance; 1 is exact.")
]
FilterText: TypeAlias = Annotated[
    str | None, Option(metavar="JSON", help="""Only the points that match, such as '{"year": {"$gte": 2020}}'.""")
]
OrderBy: TypeAlias = Annotated[
    str | None, Option(metavar="PATH", help="A path, '$date(PATH)' or '$id'; with - in front, in falling order.")
]
FieldName: TypeAlias = Annotated[
    str | None, Option(metavar="NAME", help="The field. It may be left out where only one fits.")
]
Select: TypeAlias = Annotated[
    str | None, Option(metavar="PATH,...", help="Only these paths of the metadata, or all but each -PATH; '' is none.")
]

FileFields: TypeAlias = Annotated[
    str | None,
    Option(
        "--fields",
        metavar="JSON",
        help="""The fields, with their columns, such as '{"title": {"column": "v1"}, "body": {"kind": "text"}}'.""",
    ),
]

Reader: TypeAlias = dict[str, Any]
"""The options of `formats.read` that were given."""


def _flag(kind: Any, metavar: str, meaning: str) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=meaning)]


# `formats.Options`, whose import `--help` cannot afford. Only some commands take its `fields`, as `FileFields`.
_READER_FLAGS = {
    "format": _flag(str, "NAME", "The file's format, if its name and content do not tell: csv, jsonl, words, ..."),
    "id_column": _flag(str, "COLUMN", "The column of ids, by name or by position from 1; 'none' numbers the rows."),
    "vector_column": _flag(str, "COLUMN", "The column of vectors, or the coordinates as 'x,y,z' or 'FIRST:LAST'."),
    "delimiter": _flag(str, "MARK", "What separates the cells of a table: one character, 'tab' or 'space'."),
    "decimal": _flag(str, "MARK", "The decimal mark, '.' or ','."),
    "encoding": _flag(str, "NAME", "The encoding of text, such as utf-8, cp1251 or shift_jis."),
    "header": Annotated[
        bool | None, Option("--header/--no-header", help="Whether a table's first row names its columns.")
    ],
    "skip_lines": _flag(int, "N", "How many lines at the top of the file to pass over."),
    "coordinates": _flag(int, "N", "How many numbers end each line of word vectors."),
    "key": _flag(str, "NAME", "The array of an .npz or HDF5 file, or the member of a JSON object."),
}


def flag_of(option: str) -> str:
    """What the command calls an option of `formats.read`."""
    return "--header or --no-header" if option == "header" else f"--{option.replace('_', '-')}"


def with_reader_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer a flag for each option of `formats.read` in place of the parameter `reader`, which collects them."""

    @functools.wraps(command)
    def collecting(**arguments: Any) -> None:
        given = {name: value for name in _READER_FLAGS if (value := arguments.pop(name)) is not None}
        command(**arguments, reader=given)

    parameters = [own for own in inspect.signature(command).parameters.values() if own.name != "reader"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _READER_FLAGS.items()
    ]
    collecting.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    collecting.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return collecting


def given(**options: Any) -> dict[str, Any]:
    """Those that are not None, so that the library's defaults apply to the rest."""
    return {name: value for name, value in options.items() if value is not None}


def parsed_filter(text: str | None) -> dict[str, Any] | None:
    return parsed_object(text, "--filter", '{"year": {"$gte": 2020}}')


def with_fields(reader: Reader, text: str | None) -> Reader:
    return reader | given(fields=parsed_object(text, "--fields", '{"body": {"kind": "text"}}'))


def parsed_paths(text: str | None) -> list[str] | None:
    return None if text is None else [path.strip() for path in text.split(",") if path.strip()]


def parsed_object(text: str | None, flag: str, example: str) -> dict[str, Any] | None:
    return parsed_json(text, flag, example, dict)


def parsed_json(text: str | None, flag: str, example: str, kind: type[T]) -> T | None:
    def without_repeats(members: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(merged := dict(members)) < len(members):
            remedy = ": join them by $and" if flag == "--filter" else ""
            raise BadParameter(f"it repeats a key, and only the last would count{remedy}", param_hint=flag)
        return merged

    if text is None:
        return None
    advice = f"such as '{example}', in single quotes"
    try:
        parsed = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise BadParameter(f"it must be JSON, {advice} ({error})", param_hint=flag) from None
    if not isinstance(parsed, kind):
        raise BadParameter(f"it must be a JSON {'list' if kind is list else 'object'}, {advice}", param_hint=flag)
    return parsed
