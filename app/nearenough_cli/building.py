"""`build`, `import` and `compact`: the commands that write points."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from nearenough_cli.flags import (
    AsJson,
    FileFields,
    IndexPlace,
    NewPlace,
    Reader,
    VectorFile,
    given,
    with_fields,
    with_reader_flags,
)
from nearenough_cli.output import counted, note, outcome, size
from nearenough_cli.progress import progress_bar
from nearenough_cli.reports import note_replaced

if TYPE_CHECKING:
    from pathlib import Path

    from nearenough.formats import Source


@with_reader_flags
def build(
    file: VectorFile,
    place: NewPlace,
    metric: Annotated[
        Literal["l2", "cosine", "dot", "l1", "hamming"] | None,
        Option(help="The distance.", show_default="the file's own, or l2"),
    ] = None,
    method: Annotated[
        Literal["auto", "grid", "graph", "table", "lsh"] | None, Option(help="The solver.", show_default="auto")
    ] = None,
    head: Annotated[
        Literal["pca", "jl"] | None, Option(help="The space in which the grid lies.", show_default="pca")
    ] = None,
    rotation: Annotated[
        Literal["auto", "fjlt", "orthogonal"] | None, Option(help="What sketches are cut from.", show_default="auto")
    ] = None,
    epsilon: Annotated[float | None, Option(metavar="E", help="What the methods table and lsh are built for.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="For a repeatable build.", show_default="random")] = None,
    shards: Annotated[int | None, Option(metavar="N", help="How many parts the index has.", show_default="1")] = None,
    fields: FileFields = None,
    as_json: AsJson = False,
    *,
    reader: Reader,
) -> None:
    """Build an index from a file of vectors.

    The columns of ids and vectors are found by their usual names, and the others become metadata. The command says
    what it took for what. After an error or Ctrl-C no half index is left.

    \b
    Examples:
      nearenough build vectors.npy my-index
      nearenough build items.csv items --metric cosine --id-column sku
      nearenough build items.parquet items --fields '{"image": {"metric": "cosine"}, "body": {"kind": "text"}}'
      nearenough build words.vec http://127.0.0.1:8000/v1/indexes/words
    """
    from nearenough import Index
    from nearenough_cli import files, places

    options = given(method=method, head=head, rotation=rotation, epsilon=epsilon, seed=seed, shards=shards)
    reader = with_fields(reader, fields)
    with files.opened_file(file, reader) as (source, path):
        options |= given(metric=metric or source.metric)
        if source.metric and metric is None:
            note(f"The file names the metric {source.metric}, which is used.")
        if places.is_url(place):
            result = _uploaded(path, place, reader | options | {"exist_ok": False})
        else:
            with places.new_folder(place), progress_bar() as progress:
                index = Index.build(source, path=place, **options, progress=progress)
            with index:
                result = _result(source, len(index), index.info().to_dict(), created=True)
    note_replaced(result.get("reading"))
    outcome(f"Built {place}: {summary(result['index'])}.", result, as_json)


@with_reader_flags
def import_file(
    file: VectorFile, place: IndexPlace, fields: FileFields = None, as_json: AsJson = False, *, reader: Reader
) -> None:
    """Add a file's points to an index, all or none.

    A point whose id exists is overwritten. The file needs ids, unless the index is empty.

    \b
    Examples:
      nearenough import new-items.parquet items
    """
    from nearenough.indexer.importing import reading_fields
    from nearenough_cli import files, places

    reader = with_fields(reader, fields)
    with ExitStack() as stack:
        index = stack.enter_context(places.opened(place, write=True))
        known = given(fields=reading_fields(index.fields, reader.get("fields")))
        source, path = stack.enter_context(files.opened_file(file, reader | known))
        if places.is_url(place):
            result = _uploaded(path, place, reader | {"metric": index.metric})
        else:
            with progress_bar() as progress:
                count = index.import_file(source, progress=progress)
            result = _result(source, count, index.info().to_dict(), created=False)
    note_replaced(result.get("reading"))
    imported, total = counted(result["imported"], "point"), result["index"]["count"]
    outcome(f"Imported {imported}; {place} now has {total:,}.", result, as_json)


def compact(
    place: IndexPlace,
    method: Annotated[
        Literal["auto", "grid", "graph"] | None, Option(help="graph gives the index one; grid takes it away.")
    ] = None,
    field: Annotated[str | None, Option(metavar="NAME", help="The one dense field that gets the method.")] = None,
    as_json: AsJson = False,
) -> None:
    """Merge segments, and free the room of deleted points.

    \b
    Examples:
      nearenough compact items
      nearenough compact items --method graph
    """
    from nearenough_cli import places

    with places.opened(place, write=True) as index, progress_bar() as progress:
        before = index.info()
        index.compact(method=method, field=field, progress=progress)
        after = index.info()
    outcome(f"Compacted {place} from {size(before.disk_bytes)} to {size(after.disk_bytes)}.", after.to_dict(), as_json)


def summary(index: dict[str, Any]) -> str:
    """Of an index's description."""
    shape = f"of {counted(index['dimension'], 'dimension')}, metric {index['metric']}"
    fields = index.get("fields", {"": {"kind": "dense"}})  # a server of an older release names none
    if [(name, own["kind"]) for name, own in fields.items()] != [("", "dense")]:
        shape = "with " + (", ".join(f"{name!r} ({own['kind']})" for name, own in fields.items()) or "no field")
    return f"{counted(index['count'], 'point')} {shape}, {size(index['disk_bytes'])}"


def _result(source: "Source", count: int, index: dict[str, Any], *, created: bool) -> dict[str, Any]:
    """As an import's job gives it."""
    reading = source.report(count)
    return {
        "imported": count,
        "created": created,
        "description": source.description,
        "index": index,
        "reading": reading,
    }


def _uploaded(file: "Path", url: str, options: dict[str, Any]) -> dict[str, Any]:
    """The file goes as it is, with the options for reading it."""
    from nearenough_cli import places
    from nearenough_client.jobs import completed

    with places.connected(url) as client, progress_bar() as progress:
        return completed(client.start_import(places.index_name(url), file, progress=progress, **options), progress)
