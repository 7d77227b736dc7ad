"""`export`, `snapshot` and `restore`."""

import os
from contextlib import ExitStack
from typing import Annotated

from typer import Argument, BadParameter, Option

from nearenough_cli.flags import AsJson, FilterText, IndexPlace, NewPlace, parsed_filter
from nearenough_cli.output import counted, outcome, size
from nearenough_cli.progress import progress_bar


def export(
    place: IndexPlace,
    file: Annotated[str, Argument(metavar="FILE", help="Ends in .parquet, .jsonl, .csv, .jsonl.gz, .csv.gz or .npy.")],
    filter: FilterText = None,
    as_json: AsJson = False,
) -> None:
    """Write the points to a file.

    All formats read back whole, but for .npy, which holds the vectors alone.

    \b
    Examples:
      nearenough export words words.parquet
      nearenough export words animals.csv --filter '{"category": "animal"}'
    """
    condition = parsed_filter(filter)

    from nearenough_cli import places

    with places.opened(place) as index, progress_bar() as progress:
        count = index.export(file, filter=condition, progress=progress)
    outcome(f"Exported {counted(count, 'point')} to {file}.", {"exported": count, "file": file}, as_json)


def snapshot(
    place: IndexPlace,
    file: Annotated[str, Argument(metavar="ARCHIVE", help="The tar file to write.")],
    as_json: AsJson = False,
) -> None:
    """Archive an index as it is now, while writes go on.

    \b
    Examples:
      nearenough snapshot words words.tar
      nearenough snapshot http://127.0.0.1:8000/v1/indexes/words words.tar
    """
    if file == "-":
        raise BadParameter("it must be a file, and cannot be standard output", param_hint="ARCHIVE")

    from nearenough_cli import places

    with places.opened(place) as index, progress_bar() as progress:
        index.snapshot(file, progress=progress)
    written = os.path.getsize(os.path.expanduser(file))
    outcome(f"Archived {place} in {file}, {size(written)}.", {"file": file, "bytes": written}, as_json)


def restore(
    archive: Annotated[str, Argument(metavar="ARCHIVE", help="What snapshot wrote.")],
    place: NewPlace,
    shards: Annotated[int | None, Option(metavar="N", help="Spread the points over this many shards.")] = None,
    replace: Annotated[bool, Option("--replace", help="At a URL, take the place of an index that exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Make an index from an archive, which is checked first.

    \b
    Examples:
      nearenough restore words.tar words-again
      nearenough restore words.tar http://127.0.0.1:8000/v1/indexes/words --replace
    """
    from nearenough import Index
    from nearenough_cli import holdings, places

    if replace and not places.is_url(place):
        raise BadParameter("it is for a URL: restore into a new folder, then rename that", param_hint="--replace")
    with ExitStack() as stack, progress_bar() as progress:
        index: places.AnyIndex
        if places.is_url(place):
            client = stack.enter_context(places.connected(place))
            index = client.restore(places.index_name(place), archive, shards=shards, replace=replace, progress=progress)
        else:
            with places.new_folder(place):
                index = stack.enter_context(Index.restore(archive, path=place, shards=shards, progress=progress))
        described = holdings.described(index)
    outcome(f"Restored {place}: {counted(described['count'], 'point')}.", described, as_json)
