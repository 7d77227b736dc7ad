"""`serve`. A flag that is not given leaves its setting to the environment."""

from typing import Annotated

from typer import Option


def serve(
    data: Annotated[
        str | None, Option(metavar="DIR_OR_URL", help="Where the indexes are kept.", show_default="nearenough-data")
    ] = None,
    host: Annotated[
        str | None, Option(metavar="ADDRESS", help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(min=0, max=65535, help="0 takes a free one.", show_default="8000")] = None,
    qdrant_port: Annotated[
        int | None, Option(min=0, max=65535, help="Also answer Qdrant's REST API on this port, such as 6333.")
    ] = None,
    demo: Annotated[bool, Option("--demo", help="Add a small index of nouns, named demo.")] = False,
    ray: Annotated[
        str | None, Option(metavar="local|ADDRESS", help="Keep the shards in the actors of a Ray cluster.")
    ] = None,
    read_only: Annotated[bool, Option("--read-only", help="Take no lock, and refuse writes.")] = False,
    allow_anonymous: Annotated[bool, Option("--allow-anonymous", help="Listen beyond loopback without a key.")] = False,
) -> None:
    """Serve a data folder over HTTP, with a web page.

    Each flag is also a variable, such as NEARENOUGH_PORT. Keys come only from NEARENOUGH_API_KEY and
    NEARENOUGH_READ_KEY, or from the files that NEARENOUGH_API_KEY_FILE and NEARENOUGH_READ_KEY_FILE name.

    \b
    Examples:
      nearenough serve --demo
      NEARENOUGH_API_KEY=... nearenough serve --data /srv/indexes --host 0.0.0.0
    """
    import nearenough_server

    values = {"data": data, "host": host, "port": port, "qdrant_port": qdrant_port, "ray": ray}
    switches = {"demo": demo, "read_only": read_only, "allow_anonymous": allow_anonymous}
    given = {name: value for name, value in values.items() if value is not None}
    nearenough_server.serve(nearenough_server.Settings(**given, **{name: True for name in switches if switches[name]}))
