"""`facet` and `list-points`: the metadata, with no search."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from nearenough_cli.flags import AsJson, FilterText, IndexPlace, OrderBy, Select, given, parsed_filter, parsed_paths
from nearenough_cli.output import note, say_json, table


def facet(
    place: IndexPlace,
    path: Annotated[str, Argument(metavar="PATH", help="A place in the metadata, such as tags or author.name.")],
    limit: Annotated[int | None, Option(metavar="N", help="How many values.", show_default="10")] = None,
    filter: FilterText = None,
    as_json: AsJson = False,
) -> None:
    """Count the points that have each value at a path.

    \b
    Example:
      nearenough facet articles tags --filter '{"year": {"$gte": 2020}}'
    """
    options = given(limit=limit, filter=parsed_filter(filter))

    from nearenough_cli import places

    with places.opened(place) as index:
        counts = index.facet(path, **options)
    if as_json:
        say_json({"values": [{"value": value, "count": count} for value, count in counts]})
    elif not table(["points", "value"], ([f"{count:,}", _text(value)] for value, count in counts), numeric=["points"]):
        note("No point has a string, a number or a boolean there.")


def list_points(
    place: IndexPlace,
    order_by: OrderBy = None,
    start: Annotated[
        str | None, Option(metavar="VALUE", help="With --order-by, the first value to list: JSON, or else text.")
    ] = None,
    limit: Annotated[int | None, Option(metavar="N", help="How many points.", show_default="100")] = None,
    cursor: Annotated[str | None, Option(metavar="TEXT", help="Where the last page ended.")] = None,
    filter: FilterText = None,
    select: Select = None,
    include_vectors: Annotated[bool, Option("--include-vectors", help="With --json, print the vectors.")] = False,
    as_json: AsJson = False,
) -> None:
    """List one page of points.

    \b
    Examples:
      nearenough list-points articles --order-by -year --limit 5
      nearenough list-points articles --order-by '$date(added)' --start 2024-03-01
    """
    options = given(order_by=order_by, start=_value(start), limit=limit, cursor=cursor, filter=parsed_filter(filter))

    from nearenough_cli import places

    with places.opened(place) as index:
        page = index.list_points(**options, select=parsed_paths(select), include_vectors=include_vectors)
    if as_json:
        say_json(page.to_dict())
    elif not table(["id", "metadata"], ([str(point.id), _text(point.metadata)] for point in page)):
        note("There are no such points.")
    elif page.cursor:
        note(f"For the next page, add --cursor={page.cursor}")


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _value(text: str | None) -> Any:
    try:
        value = json.loads(text or "", parse_constant=str)
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, str | int | float) else text
