"""How a file was read: the command `inspect`, and what `build` and `import` say of their rows."""

import json
from typing import Any

from nearenough_cli.flags import AsJson, FileFields, Reader, VectorFile, with_fields, with_reader_flags
from nearenough_cli.output import counted, facts, note, say, say_json, table
from nearenough_cli.progress import progress_bar

_SHOWN_COORDINATES = 4


@with_reader_flags
def inspect(file: VectorFile, fields: FileFields = None, as_json: AsJson = False, *, reader: Reader) -> None:
    """Show how a file would be read, and store nothing.

    Lists every column with its role, the first points, and how many rows a later row with the same id would replace.

    \b
    Examples:
      nearenough inspect items.csv
      nearenough inspect items.csv --id-column sku --vector-column width:depth
    """
    from nearenough_cli import files

    with files.opened_file(file, with_fields(reader, fields)) as (source, _), progress_bar() as progress:
        report = source.inspect(progress=progress)
    if as_json:
        say_json(report)
        return
    options = {name.replace("_", "-"): _text(value) for name, value in report["options"].items()}
    rows = ", ".join(f"{count:,} {fate}" for fate, count in report["rows"].items())
    facts(options | {name: report[name] for name in ("format", "dimension", "metric") if report[name]} | {"rows": rows})
    if report["columns"]:
        say()
        table(("column", "name", "role"), map(_column_cells, enumerate(report["columns"], 1)), numeric=["column"])
    if report["first_rows"]:
        say()
        table(("id", "vector", "metadata"), map(_point_cells, report["first_rows"]))


def note_replaced(report: dict[str, Any] | None) -> None:
    """A server of an older release sends no report."""
    if report and (rows := report["rows"])["replaced"]:
        note(
            f"The {rows['read']:,} rows have only {counted(rows['kept'], 'id')}: "
            f"{counted(rows['replaced'], 'row')} replaced an earlier one with the same id."
        )


def _column_cells(numbered: tuple[int, dict[str, Any]]) -> list[str]:
    position, column = numbered
    place = f" {column['coordinate'] + 1}" if "coordinate" in column else ""
    return [str(position), column["name"], column["role"] + place]


def _point_cells(point: dict[str, Any]) -> list[str]:
    numbers = [f"{value:g}" for value in point["vector"][:_SHOWN_COORDINATES]]
    more = ["..."] if len(point["vector"]) > _SHOWN_COORDINATES else []
    return [_text(point["id"]), " ".join(numbers + more), _text(point["metadata"])]


def _text(value: object) -> str:
    """As JSON, so that text can be told from a number, and a tab can be seen."""
    return json.dumps(value, ensure_ascii=False)
