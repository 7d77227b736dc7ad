"""`create-key`, `keys` and `revoke-key`. Each needs the server's own write key in NEARENOUGH_API_KEY."""

import json
from typing import Annotated, TypeAlias

from typer import Argument, Option

from nearenough_cli.flags import AsJson, FilterText, parsed_filter
from nearenough_cli.output import note, outcome, say, say_json, table

ServerUrl: TypeAlias = Annotated[str, Argument(metavar="URL", help="A server, such as http://127.0.0.1:8000.")]


def create_key(
    url: ServerUrl,
    access: Annotated[str, Option(metavar="read|write", help="What the key may do.")] = "read",
    indexes: Annotated[
        list[str] | None, Option("--index", metavar="NAME", help="Only this index or alias; may be repeated.")
    ] = None,
    filter: FilterText = None,
    expires: Annotated[str | None, Option(metavar="TIME", help="When it stops working; no zone means UTC.")] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="What the key is for.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make a key that is limited to some indexes, a filter or a time.

    The key is printed, this once.

    \b
    Examples:
      nearenough create-key http://127.0.0.1:8000 --access write --index notes --filter '{"tenant": "ann"}'
    """
    from nearenough_cli import places

    with places.connected(_server(url)) as client:
        made = client.create_key(access, indexes=indexes, filter=parsed_filter(filter), expires=expires, name=name)
    if not as_json:
        note(
            f"Made the key with the id {made.id}. " + ("It has expired already." if made.expired() else "Keep it now.")
        )
    outcome(str(made.key), made.to_dict(), as_json)


def keys(url: ServerUrl, as_json: AsJson = False) -> None:
    """List the keys that a server has made.

    \b
    Examples:
      nearenough keys http://127.0.0.1:8000
    """
    from nearenough_cli import places

    with places.connected(_server(url)) as client:
        listed = client.keys()
    if as_json:
        say_json({"keys": [key.to_dict() for key in listed]})
        return
    rows = (
        [key.id, key.name or "", key.access, key.expires or "never", _limit(key.indexes), _limit(key.filter)]
        for key in listed
    )
    if not table(["id", "name", "access", "expires", "indexes", "filter"], rows):
        say("No keys.")


def revoke_key(
    url: ServerUrl, id: Annotated[str, Argument(metavar="ID", help="As `keys` lists it.")], as_json: AsJson = False
) -> None:
    """Revoke a key at once.

    \b
    Examples:
      nearenough revoke-key http://127.0.0.1:8000 3fa2c0de91b47e55
    """
    from nearenough_cli import places

    with places.connected(_server(url)) as client:
        client.revoke_key(id)
    outcome(f"Revoked the key {id}.", {"revoked": id}, as_json)


def _server(url: str) -> str:
    """An index's URL is refused, or it might be taken to limit the key."""
    from nearenough.errors import InputError
    from nearenough_cli import places

    if not (places.is_url(url) and places.holds_many(url)):
        raise InputError("keys belong to a whole server: give its URL, such as http://127.0.0.1:8000")
    return url


def _limit(value: object) -> str:
    return "all" if value is None else json.dumps(value, ensure_ascii=False)
