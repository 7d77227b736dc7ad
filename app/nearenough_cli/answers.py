"""Asking an index for the command line, and putting its answers into tables and sentences."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, TypeAlias

from nearenough import Answer, Audit, Guarantee, Hit, InputError, formats
from nearenough.checks import shown
from nearenough.types import Progress
from nearenough_cli.files import query_blocks
from nearenough_cli.flags import given, parsed_json
from nearenough_cli.output import facts, say, say_json, table
from nearenough_cli.places import AnyIndex

Labelled: TypeAlias = tuple[str | None, Answer]

_COMPOUND = {"text", "fuse", "among", "like", "unlike", "group_by", "diversity"}
_BATCH = 256  # queries between two steps of the bar


def typed_vector(text: str) -> Any:
    """Numbers between commas or spaces, with or without brackets; or a sparse vector or a multi-vector in JSON."""
    if "".join(text.split()).startswith(("{", "[[")):
        return parsed_json(text, "--vector", '{"indices": [7], "values": [0.5]}', object)
    numbers = text.strip().removeprefix("[").removesuffix("]")
    try:
        return [float(number) for number in (numbers.split(",") if "," in numbers else numbers.split())]
    except ValueError:
        raise InputError(f"--vector must be numbers between commas, such as 0.5,-1,2; got {shown(text)}") from None


def ask(index: AnyIndex, **options: Any) -> Answer:
    return index.within(**options) if "radius" in options else index.search(**options)


def ask_each(
    index: AnyIndex, source: formats.Source, options: dict[str, Any], progress: Progress | None
) -> Iterator[Labelled]:
    """An answer for each row of a file, labelled by the row's id or number."""
    for first, matrix, block in query_blocks(source, index.fields, options.get("field")):
        labels = range(first, first + len(matrix)) if block.ids is None else block.ids
        for start in range(0, len(matrix), _BATCH):
            batch = matrix[start : start + _BATCH]
            if "radius" in options:
                found: Iterable[Answer] = (index.within(row, **options) for row in batch)
            else:
                found = index.search_many(batch, **options)
            yield from zip(map(str, labels[start : start + _BATCH]), found, strict=True)
            if progress:
                progress("searching", first + start + len(batch), source.rows or 0)


def show(answers: Iterable[Labelled], as_json: bool, options: dict[str, Any]) -> None:
    """`options` are those that the answers were asked with."""
    for number, (label, answer) in enumerate(answers):
        if as_json:
            say_json(answer.to_dict())
            continue
        if number:
            say()
        if label is not None:
            say(f"Query {label}")
        own = options | given(**options["searches"][number]) if "searches" in options else options
        _show_hits(answer, own.get("offset", 0), scored="min_score" in own)
        say(_within_sentence(answer) if "radius" in own else _search_sentence(answer, own))


def _show_hits(answer: Answer, offset: int, *, scored: bool) -> None:
    """Only the columns that the hits have. Groups count as one rank."""
    if not answer.hits:
        say("No points were found.")
        return
    first, grouped = answer[0], answer[0].group is not None
    columns: dict[str, Callable[[Hit], str]] = {}
    if grouped:
        columns["group"] = lambda hit: _json(hit.group)
    columns["id"] = lambda hit: str(hit.id)
    if first.distance is not None:
        columns["distance"] = lambda hit: f"{hit.distance:.6g}"
    if scored or first.distance is None:
        columns["score"] = lambda hit: f"{hit.score:.6g}"
    if first.ranks is not None:
        columns["in lists"] = lambda hit: " ".join(str(rank or "-") for rank in hit.ranks or ())
    if any(hit.metadata for hit in answer):
        columns["metadata"] = lambda hit: _json(hit.metadata)
    runs = itertools.groupby(answer, columns["group" if grouped else "id"])
    ranked = ((rank, hit) for rank, (_, hits) in enumerate(runs, offset + 1) for hit in hits)
    rows = ([str(rank), *(cell(hit) for cell in columns.values())] for rank, hit in ranked)
    table(["rank", *columns], rows, numeric=["rank", "distance", "score"])


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _search_sentence(answer: Answer, options: dict[str, Any]) -> str:
    """The guarantee of a compound search speaks of its lists, not of the hits."""
    guarantee = answer.guarantee
    if not options.keys() & _COMPOUND:
        return sentence(guarantee)
    if guarantee.kind == "exact":
        return "Exact: no search behind these hits missed a point."
    return f"{sentence(guarantee)} This holds for the lists from which the hits were chosen."


def sentence(guarantee: Guarantee) -> str:
    """Figures are rounded against the answer, so that the sentence never says more than was established."""
    if guarantee.kind == "exact":
        return "Exact: these are the true nearest points."
    if guarantee.kind == "audited":
        mean = _percent(guarantee.recall or 0.0, ROUND_FLOOR)
        return f"Audited: over all such queries, {mean} or more of the true neighbours are found, on average."
    if guarantee.epsilon is None:
        return "Partial: the budget ran out before any bound was established."
    if guarantee.recall is not None and guarantee.kind == "probable":
        chance = f"Each true neighbour is here with probability {_percent(guarantee.recall, ROUND_FLOOR)} or more."
        return chance + " Of so many, one may well be missing, which is all that delta 1 says." * (guarantee.delta == 1)
    claim = "these are the true nearest points"
    if guarantee.epsilon:
        claim = f"each distance is within {_percent(guarantee.epsilon, ROUND_CEILING)} of the true one of its rank"
    lead = "Partial: the budget ran out. " if guarantee.kind == "partial" else ""
    if guarantee.delta == 1:
        return f"{lead}No bound holds for all of these hits at once."
    if guarantee.delta == 0:
        return f"{lead}For certain, {claim}."
    return f"{lead}With probability {_complement(guarantee.delta)} or more, {claim}."


def _within_sentence(answer: Answer) -> str:
    if answer.truncated:
        return "More points lie within the radius; the limit kept the nearest."
    if answer.guarantee.delta == 0:
        return "Exact: no other point lies within the radius."
    return f"Each point within the radius is here with probability {_complement(answer.guarantee.delta)} or more."


def _percent(fraction: float | Decimal, rounding: str, digits: int = 4) -> str:
    exact = Decimal(f"{fraction:.12g}") if isinstance(fraction, float) else fraction  # without binary noise
    return f"{Context(digits, rounding).multiply(exact, 100).normalize():f}%"


def _complement(delta: float) -> str:
    return _percent(Context(8, ROUND_FLOOR).subtract(1, Decimal(f"{delta:.12g}")).copy_abs(), ROUND_FLOOR, 8)


def show_audit(audit: Audit, as_json: bool) -> None:
    if as_json:
        say_json(audit.to_dict())
        return
    ratio = "not finite" if audit.worst_ratio is None else f"{audit.worst_ratio:.6g}"
    aside = " (the recall holds for each neighbour, but of so many one may well be missing)" * (audit.delta == 1)
    facts(
        {
            "queries": f"{audit.queries:,}",
            "promise": f"k {audit.k}, epsilon {audit.epsilon:g}, delta {audit.delta:g}{aside}",
            "mean recall": f"{audit.recall:.6g}",
            "worst recall": f"{audit.worst_recall:.6g}",
            "worst ratio": f"{ratio} (a returned distance over the true one of its rank)",
            "broken promises": f"{audit.broken:,} (delta allows {audit.allowed:g} on average)",
        }
    )
