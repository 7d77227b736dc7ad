"""`export`, `snapshot`, `restore` and `migrate`, and for a whole server `backup` and `recover`."""

import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from typer import Argument, BadParameter, Option

from nearenough_cli.building import summary
from nearenough_cli.flags import AsJson, FilterText, IndexPlace, NewPlace, given, parsed_filter
from nearenough_cli.output import counted, note, outcome, size
from nearenough_cli.progress import progress_bar

if TYPE_CHECKING:
    from nearenough_client.backups import Backup

ServerUrl: TypeAlias = Annotated[str, Argument(metavar="URL", help="A server, such as http://127.0.0.1:8000.")]


def export(
    place: IndexPlace,
    file: Annotated[str, Argument(metavar="FILE", help="Ends in .parquet, .jsonl, .csv, .jsonl.gz, .csv.gz or .npy.")],
    filter: FilterText = None,
    as_json: AsJson = False,
) -> None:
    """Write the points to a file.

    Parquet and JSON Lines carry every field. CSV holds one vector for each point, and .npy nothing else.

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


def migrate(
    collection: Annotated[str, Argument(metavar="COLLECTION", help="Such as http://127.0.0.1:6333/collections/words.")],
    place: NewPlace,
    method: Annotated[Literal["auto", "grid", "graph"] | None, Option(help="The solver.", show_default="auto")] = None,
    shards: Annotated[int | None, Option(metavar="N", help="How many parts the index has.", show_default="1")] = None,
    as_json: AsJson = False,
) -> None:
    """Copy a Qdrant collection, with all its vectors and payloads.

    Qdrant's key is read from QDRANT_API_KEY. After an error or Ctrl-C no half index is left.

    \b
    Examples:
      nearenough migrate http://127.0.0.1:6333/collections/words words
      nearenough migrate http://127.0.0.1:6333/collections/words http://127.0.0.1:8000/v1/indexes/words
    """
    import nearenough_client
    from nearenough_cli import holdings, places

    options = given(method=method, shards=shards, api_key=os.environ.get("QDRANT_API_KEY") or None)
    with ExitStack() as stack, progress_bar() as progress:
        index: places.AnyIndex
        if places.is_url(place):
            client = stack.enter_context(places.connected(place))
            index = client.migrate(collection, places.index_name(place), progress=progress, **options)
        else:
            with places.new_folder(place):
                index = stack.enter_context(nearenough_client.migrate(collection, place, progress=progress, **options))
        described = holdings.described(index)
    outcome(f"Migrated to {place}: {summary(described)}.", described, as_json)


def backup(
    url: ServerUrl,
    folder: Annotated[str, Argument(metavar="FOLDER", help="A new or empty folder.")],
    skip_damaged: Annotated[bool, Option("--skip-damaged", help="Leave out indexes that cannot be used.")] = False,
    as_json: AsJson = False,
) -> None:
    """Copy a server's indexes and aliases into a folder, while writes go on.

    \b
    Examples:
      nearenough backup http://127.0.0.1:8000 backups/monday
    """
    from nearenough_cli import places

    with places.connected(_whole_server(url, "snapshot")) as client, progress_bar() as progress:
        made = client.backup(folder, skip_damaged=skip_damaged, progress=progress)
    _report(f"Backed up {url} in {folder}", made, as_json)


def recover(
    folder: Annotated[str, Argument(metavar="FOLDER", help="What backup wrote.")],
    url: ServerUrl,
    replace: Annotated[bool, Option("--replace", help="Overwrite indexes and aliases of the same names.")] = False,
    as_json: AsJson = False,
) -> None:
    """Put a backup on a server. All of it is checked first.

    \b
    Examples:
      nearenough recover backups/monday http://127.0.0.1:8000
    """
    from nearenough_cli import places

    with places.connected(_whole_server(url, "restore")) as client, progress_bar() as progress:
        used = client.recover(folder, replace=replace, progress=progress)
    _report(f"Recovered {url} as of {used.created}", used, as_json)


def _whole_server(url: str, for_one_index: str) -> str:
    from nearenough_cli import places

    if not places.is_url(url):
        raise BadParameter("it must be a server's, such as http://127.0.0.1:8000", param_hint="URL")
    if not places.holds_many(url):
        raise BadParameter(f"it must be a whole server's; for one index, use {for_one_index}", param_hint="URL")
    return url


def _report(deed: str, backup: "Backup", as_json: bool) -> None:
    for name, damage in backup.skipped.items():
        note(f"warning: the backup lacks {name}: {damage}")
    indexes, aliases = len(backup.indexes), len(backup.aliases)
    held = f"{indexes:,} index{'es' * (indexes != 1)}, {aliases:,} alias{'es' * (aliases != 1)}"
    total = size(sum(archive.bytes for archive in backup.indexes.values()))
    outcome(f"{deed}: {held}, {total}.", backup.to_dict(), as_json)
