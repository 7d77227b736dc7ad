"""`add-field`, `drop-field` and `update-vectors`."""

from typing import Annotated, Any, TypeAlias

from typer import Argument, Option

from nearenough_cli.flags import AsJson, IndexPlace, Reader, VectorFile, parsed_object, with_reader_flags
from nearenough_cli.output import counted, outcome
from nearenough_cli.progress import progress_bar

Name: TypeAlias = Annotated[str, Argument(metavar="NAME", help="The field's name.")]


def add_field(
    place: IndexPlace,
    name: Name,
    options: Annotated[str, Argument(metavar="JSON", help="Its kind and options.")],
    as_json: AsJson = False,
) -> None:
    """Add a field to an index, without touching its vectors.

    A text field indexes the metadata at the path NAME.

    \b
    Examples:
      nearenough add-field items body '{"kind": "text", "language": "english"}'
      nearenough add-field items image '{"dimension": 512, "metric": "cosine"}'
    """
    from nearenough_cli import holdings, places

    parsed = parsed_object(options, "JSON", '{"kind": "text"}') or {}
    with places.opened(place, write=True) as index:
        with progress_bar() as progress:
            index.add_field(name, parsed, progress=progress)
        outcome(f"Added the field {name!r}.", holdings.described(index), as_json)


def drop_field(place: IndexPlace, name: Name, as_json: AsJson = False) -> None:
    """Delete a field with its files. The points stay.

    \b
    Examples:
      nearenough drop-field items image
    """
    from nearenough_cli import holdings, places

    with places.opened(place, write=True) as index:
        index.drop_field(name)
        outcome(f"Dropped the field {name!r}.", holdings.described(index), as_json)


@with_reader_flags
def update_vectors(
    file: VectorFile,
    place: IndexPlace,
    field: Annotated[str | None, Option(metavar="NAME", help="The field that gets the file's vectors.")] = None,
    as_json: AsJson = False,
    *,
    reader: Reader,
) -> None:
    """Replace one field's vectors of the points in a file, all or none.

    The points must exist. Their other fields and their metadata stay.

    \b
    Examples:
      nearenough update-vectors images.parquet items --field image
    """
    from nearenough import InputError
    from nearenough.fields.schema import Schema
    from nearenough_cli import files, places

    with places.opened(place, write=True) as index:
        schema = Schema.checked(None, {}, index.fields)
        target = schema.default() if field is None else schema.field(field)
        if not target.has_distance:
            column = reader.pop("vector_column", target.name)
            reader["fields"] = {target.name: target.describe() | {"column": column}}
        values: list[Any] = []
        ids: list[Any] = []
        with files.opened_file(file, reader) as (source, _):
            for block in source:
                if block.ids is None:
                    raise InputError("the file has no ids, so it does not say which points to update: add a column")
                values.extend(block.vectors if block.fields is None else block.fields[target.name])
                ids.extend(block.ids)
        count = index.update_vectors({target.name: values}, ids=ids)
    outcome(f"Updated {counted(count, 'point')}.", {"updated": count}, as_json)
