"""`info` and `check`, of one index or of all that a server or a data folder has, and `recall-report`."""

from typing import Annotated, Any

from typer import Argument

from nearenough_cli.flags import AsJson, IndexPlace
from nearenough_cli.output import counted, facts, say, say_json, size, table
from nearenough_cli.progress import progress_bar

Place = Annotated[str, Argument(metavar="PLACE", help="An index's folder or URL, a data folder, or a server's URL.")]

_LISTED = ("name", "points", "dimension", "metric", "disk", "aliases")
_REPORTED = ("field", "filtered", "k", "queries", "audited", "asked", "measured")


def info(place: Place, as_json: AsJson = False) -> None:
    """Describe an index, or list those of a server.

    \b
    Examples:
      nearenough info words
      nearenough info http://127.0.0.1:8000
    """
    from nearenough_cli import holdings, places

    if places.holds_many(place):
        _show_many(holdings.listed(place), as_json)
        return
    with places.opened(place) as index:
        described = holdings.described(index)
    if as_json:
        say_json(described)
        return
    facts(
        {
            "points": f"{described['count']:,}",
            **_field_facts(described["fields"]),
            **{name: f"{described[name]:,}" for name in ("shards", "segments", "recent", "deleted")},
            "disk": size(described["disk_bytes"]),
            "format": described["format"],
        }
    )


def _field_facts(fields: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A line for each option of the dense field "", and one for each other field."""
    lines: dict[str, Any] = {}
    for name, own in fields.items():
        options = {option: value for option, value in own.items() if option != "kind" and value is not None}
        listed = ", ".join([own["kind"], *(f"{option} {value}" for option, value in options.items())])
        lines |= options if (name, own["kind"]) == ("", "dense") else {f"field {name!r}": listed}
    return lines


def _show_many(listed: dict[str, Any], as_json: bool) -> None:
    if as_json:
        say_json(listed)
        return
    rows = (
        [
            *(index["name"], f"{index['count']:,}", str(index["dimension"]), index["metric"]),
            size(index["disk_bytes"]),
            " ".join(alias for alias, name in listed["aliases"].items() if name == index["name"]),
        ]
        for index in listed["indexes"]
    )
    if not table(_LISTED, rows, numeric=["points", "dimension", "disk"]) and not listed["damaged"]:
        say("There are no indexes.")
    for name, damage in listed["damaged"].items():
        say(f"{name}: damaged: {damage}")


def recall_report(place: IndexPlace, as_json: AsJson = False) -> None:
    """Show the asked and the measured recall of a server's searches with --mean-recall.

    \b
    Example:
      nearenough recall-report http://127.0.0.1:8000/v1/indexes/words
    """
    from nearenough_cli import places

    with places.opened(place) as index:
        reports = index.recall_report()
    if as_json:
        say_json({"streams": [report.to_dict() for report in reports]})
        return
    rows = (
        [
            *(it.field, "yes" if it.filtered else "no", str(it.k), f"{it.queries:,}", f"{it.audited:,}"),
            *(str(it.mean_recall), f"{it.measured:.6g}"),
        ]
        for it in reports
    )
    if not table(_REPORTED, rows, numeric=_REPORTED[2:]):
        say("No search has asked for a mean recall since the index was opened. Only a server keeps one open.")


def check(place: Place, as_json: AsJson = False) -> None:
    """Verify every checksum.

    In a data folder, the kept snapshots are verified too. The exit code is 1 if anything is damaged.

    \b
    Examples:
      nearenough check words
      nearenough check /var/lib/nearenough
      nearenough check http://127.0.0.1:8000/v1/indexes/words
    """
    from nearenough import DamagedError
    from nearenough_cli import holdings

    with progress_bar() as progress:
        verdicts = list(holdings.verdicts(place, progress))
    for name, damage in verdicts:
        if as_json:
            say_json({"name": name, "ok": damage is None, "damage": damage})
        else:
            say(f"{name}: ok" if damage is None else f"{name}: damaged: {damage}")
    if not verdicts and not as_json:
        say("There are no indexes.")
    if failed := sum(damage is not None for _, damage in verdicts):
        raise DamagedError(f"{failed} of {counted(len(verdicts), 'check')} found damage")
