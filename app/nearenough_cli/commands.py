"""The list of commands, in the order of `--help`."""

from typing import Annotated

import typer

from nearenough_cli import (
    building,
    copying,
    editing,
    fields,
    inspecting,
    keys,
    listing,
    projecting,
    reports,
    searching,
    serving,
)

app = typer.Typer(add_completion=False, rich_markup_mode=None)

app.command()(serving.serve)
app.command()(reports.inspect)
app.command()(building.build)
app.command("import")(building.import_file)
app.command()(editing.update_metadata)
app.command()(fields.update_vectors)
app.command()(editing.clear)
app.command()(fields.add_field)
app.command()(fields.drop_field)
app.command()(searching.query)
app.command()(listing.facet)
app.command()(listing.list_points)
app.command()(searching.duplicates)
app.command()(searching.audit)
app.command()(inspecting.info)
app.command()(inspecting.recall_report)
app.command()(inspecting.check)
app.command()(building.compact)
app.command()(copying.export)
app.command()(copying.snapshot)
app.command()(copying.restore)
app.command()(copying.backup)
app.command()(copying.recover)
app.command()(copying.migrate)
app.command()(keys.create_key)
app.command()(keys.keys)
app.command()(keys.revoke_key)
app.command()(projecting.project)


def _show_version(asked: bool) -> None:
    if asked:
        from nearenough import __version__, kernels

        print(f"nearenough {__version__} (kernels: {kernels.level()})")
        raise typer.Exit


@app.callback()
def nearenough(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Nearest-neighbour search in which every answer carries a promise.

    An INDEX is a folder, or a URL such as http://127.0.0.1:8000/v1/indexes/words. A server's key is read from
    NEARENOUGH_API_KEY.

    \b
    Examples:
      nearenough build words.csv words --metric cosine
      nearenough query words --id violin -k 5
      nearenough serve --demo
    """
