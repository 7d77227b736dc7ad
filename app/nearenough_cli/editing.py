"""`update-metadata` and `clear`: the commands that change points without a file."""

from typing import Annotated

from typer import BadParameter, Option

from nearenough_cli.flags import AsJson, FilterText, IndexPlace, parsed_filter, parsed_object
from nearenough_cli.output import counted, outcome


def update_metadata(
    place: IndexPlace,
    ids: Annotated[list[str] | None, Option("--id", metavar="ID", help="A point to change; may be repeated.")] = None,
    filter: FilterText = None,
    set: Annotated[str | None, Option(metavar="JSON", help="""New values by path, such as '{"stock": 0}'.""")] = None,
    unset: Annotated[list[str] | None, Option(metavar="PATH", help="A value to remove; may be repeated.")] = None,
    increment: Annotated[str | None, Option(metavar="JSON", help="""What to add, such as '{"views": 1}'.""")] = None,
    as_json: AsJson = False,
) -> None:
    """Change values in the metadata of some points, all or none.

    \b
    Examples:
      nearenough update-metadata items --id 7 --id 9 --set '{"stock": 0}' --unset offer
      nearenough update-metadata items --filter '{"year": 2020}' --increment '{"price.net": -5}'
    """
    from nearenough_cli import places

    if (ids is None) == (filter is None):
        raise BadParameter("give either --id or --filter")
    values, steps = parsed_object(set, "--set", '{"stock": 0}'), parsed_object(increment, "--increment", '{"views": 1}')
    with places.opened(place, write=True) as index:
        count = index.update_metadata(ids, filter=parsed_filter(filter), set=values, unset=unset, increment=steps)
    outcome(f"Updated {counted(count, 'point')}.", {"updated": count}, as_json)


def clear(place: IndexPlace, as_json: AsJson = False) -> None:
    """Delete every point of an index, which keeps its options.

    \b
    Examples:
      nearenough clear items
    """
    from nearenough_cli import places

    with places.opened(place, write=True) as index:
        count = index.clear()
    outcome(f"Deleted {counted(count, 'point')}.", {"deleted": count}, as_json)
