"""`query`, `duplicates` and `audit`."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from nearenough_cli.flags import (
    AsJson,
    Delta,
    Epsilon,
    FieldName,
    FilterText,
    IndexPlace,
    K,
    OrderBy,
    Reader,
    Recall,
    Select,
    given,
    parsed_filter,
    parsed_json,
    parsed_paths,
    with_reader_flags,
)
from nearenough_cli.output import counted, note, say_json, table
from nearenough_cli.progress import progress_bar, streamed

QueryFile = Annotated[
    str | None, Argument(metavar="QUERY_FILE", help="Vectors, in any format that build reads; - is standard input.")
]


@with_reader_flags
def query(
    place: IndexPlace,
    file: QueryFile = None,
    id: Annotated[
        str | None, Option("--id", metavar="ID", help="Search from a stored point, and leave it out.")
    ] = None,
    vector: Annotated[str | None, Option(metavar="X,Y,...", help="Search from these numbers, or from JSON.")] = None,
    text: Annotated[
        str | None, Option(metavar="WORDS", help="Search a text field. With --vector, --id or --like, both are fused.")
    ] = None,
    like: Annotated[
        list[str] | None, Option(metavar="ID", help="Search from this point, or this [x,y,...]. Repeat it for more.")
    ] = None,
    unlike: Annotated[list[str] | None, Option(metavar="ID", help="Keep away from this one. Repeat it too.")] = None,
    strategy: Annotated[
        Literal["mean", "best", "sum", "signed"] | None,
        Option(help="How --like and --unlike count.", show_default="mean"),
    ] = None,
    fuse: Annotated[
        str | None, Option(metavar="JSON", help="""Searches to fuse, such as '[{"id": 7}, {"text": "oak"}]'.""")
    ] = None,
    fusion: Annotated[
        str | None, Option(metavar="HOW", help="""rrf, dbsf, or such as '{"k": 20}'.""", show_default="rrf")
    ] = None,
    among: Annotated[
        str | None, Option(metavar="JSON", help="""Only the hits of other searches, such as '{"text": "oak"}'.""")
    ] = None,
    group_by: Annotated[str | None, Option(metavar="PATH", help="The k best groups, by this metadata.")] = None,
    group_size: Annotated[int | None, Option(metavar="N", help="The hits of each group.", show_default="1")] = None,
    diversity: Annotated[
        float | None, Option(metavar="D", help="From 0 to 1: how much likeness to earlier hits counts against one.")
    ] = None,
    candidates: Annotated[
        int | None, Option(metavar="N", help="With --diversity, choose among so many.", show_default="200")
    ] = None,
    squared: Annotated[
        bool | None, Option("--squared", help="Under l2, square the distances that --diversity or --strategy weighs.")
    ] = None,
    k: K = None,
    epsilon: Epsilon = None,
    delta: Delta = None,
    recall: Recall = None,
    mean_recall: Annotated[
        float | None, Option(metavar="R", help="Instead of any of those: the mean recall over all the queries.")
    ] = None,
    budget: Annotated[
        float | None, Option(metavar="FRACTION", help="Read at most this fraction of the points, with no promise.")
    ] = None,
    radius: Annotated[
        float | None, Option(metavar="R", help="Find all points within R instead; -k then limits them.")
    ] = None,
    filter: FilterText = None,
    field: FieldName = None,
    offset: Annotated[
        int | None, Option(metavar="N", help="The hits after the first N. Exact, unless a promise is asked for.")
    ] = None,
    min_score: Annotated[float | None, Option(metavar="S", help="Only the hits that score S or more.")] = None,
    select: Select = None,
    searches: Annotated[
        str | None, Option(metavar="JSON", help="""Unlike searches, such as '[{"id": 7}, {"id": 8, "k": 3}]'.""")
    ] = None,
    include_vectors: Annotated[bool, Option("--include-vectors", help="With --json, print each hit's vector.")] = False,
    as_json: AsJson = False,
    *,
    reader: Reader,
) -> None:
    """Find the nearest points, with what is guaranteed.

    Give a file with a query in each row, or --id, or --vector, or --text, --like, --fuse or --searches.

    \b
    Examples:
      nearenough query words --id violin -k 5
      nearenough query words queries.npy --recall 0.99 --json
      nearenough query trees --vector 3,3 --filter '{"age": {"$gte": 100}}'
      nearenough query chunks --text "red oak" --group-by document
      nearenough query films --like 7 --like 12 --unlike 31 --diversity 0.3
    """
    own = given(text=text, like=_examples(like, "--like"), unlike=_examples(unlike, "--unlike"), strategy=strategy)
    own |= given(fuse=parsed_json(fuse, "--fuse", '[{"id": 7}, {"text": "oak"}]', list))
    own |= given(fusion=_fusion(fusion))
    if (starts := 4 - [file, id, vector, searches].count(None)) > 1 or not (starts or own):
        hint = "QUERY_FILE, --id, --vector or --searches"
        raise BadParameter("give exactly one of them; or --text, --like or --fuse", param_hint=hint)
    if own and (file is not None or searches is not None):
        raise BadParameter("it belongs to one search, not to QUERY_FILE or --searches", param_hint="--" + min(own))
    _refuse_idle(reader, file)
    options = given(epsilon=epsilon, recall=recall, mean_recall=mean_recall, budget=budget)
    options |= own | given(offset=offset, min_score=min_score, group_by=group_by, group_size=group_size)
    options |= given(among=_among(among))
    options |= given(diversity=diversity, candidates=candidates, squared=squared)
    options |= given(select=parsed_paths(select), searches=parsed_json(searches, "--searches", '[{"id": 7}]', list))
    if radius is not None and options:
        flag = "--" + min(options).replace("_", "-")
        raise BadParameter("with --radius, only --delta sets the promise, and only -k limits the hits", param_hint=flag)
    options |= given(delta=delta, filter=parsed_filter(filter), field=field, include_vectors=include_vectors)
    options |= given(k=k) if radius is None else given(radius=radius, limit=k)

    from nearenough_cli import answers, files, places

    with ExitStack() as stack:
        index = stack.enter_context(places.opened(place))
        found: Iterable[answers.Labelled]
        if searches is not None:
            found = ((str(number), answer) for number, answer in enumerate(index.search_many(**options)))
        elif file is None:
            centre = {"id": id} if vector is None else {"query": answers.typed_vector(vector)}
            found = [(None, answers.ask(index, **centre, **options))]
        else:
            source, _ = stack.enter_context(files.opened_file(file, reader, queries=True))
            found = stack.enter_context(streamed(lambda progress: answers.ask_each(index, source, options, progress)))
        answers.show(found, as_json, options)


def duplicates(
    place: IndexPlace,
    radius: Annotated[float, Option(metavar="R", help="The distance up to which two points are duplicates.")],
    groups: Annotated[bool, Option("--groups", help="Print a point to keep, and those that can go for it.")] = False,
    order_by: OrderBy = None,
    delta: Annotated[
        float | None, Option(metavar="D", help="The chance that a given pair is missed.", show_default="0.01")
    ] = None,
    filter: FilterText = None,
    field: FieldName = None,
    as_json: AsJson = False,
) -> None:
    """List the pairs of points that are near each other.

    \b
    Examples:
      nearenough duplicates articles --radius 0.05
      nearenough duplicates articles --radius 0.05 --groups --order-by added --json
    """
    options: dict[str, Any] = {"delta": delta, "filter": parsed_filter(filter), "field": field}
    if order_by is not None:
        if not groups:
            raise BadParameter("it chooses which point of a group is kept: add --groups", param_hint="--order-by")
        options["order_by"] = order_by

    from nearenough_cli import places

    with places.opened(place) as index:
        find: Any = index.duplicate_groups if groups else index.near_duplicates
        with streamed(lambda progress: find(radius, **options, progress=progress)) as found:
            if as_json:
                for item in found:
                    say_json(item._asdict())
                return
            if groups:
                rows = ([str(keeper), str(other)] for keeper, others in found for other in others)
                count = table(["keeper", "duplicate"], rows)
            else:
                rows = ([str(first), str(second), f"{distance:.6g}"] for first, second, distance in found)
                count = table(["first", "second", "distance"], rows, numeric=["distance"])
    note(f"{counted(count, 'duplicate' if groups else 'pair')} within {radius:g}.")


@with_reader_flags
def audit(
    place: IndexPlace,
    file: QueryFile = None,
    sample: Annotated[
        int | None, Option(metavar="N", help="How many stored points stand in for a file.", show_default="100")
    ] = None,
    k: K = None,
    epsilon: Epsilon = None,
    delta: Delta = None,
    recall: Recall = None,
    filter: FilterText = None,
    field: FieldName = None,
    as_json: AsJson = False,
    *,
    reader: Reader,
) -> None:
    """Measure the promise against exact search.

    \b
    Examples:
      nearenough audit words
      nearenough audit words queries.npy --recall 0.99
    """
    if file is not None and sample is not None:
        raise BadParameter("every row of QUERY_FILE is audited, so give one of the two", param_hint="--sample")
    _refuse_idle(reader, file)
    options = given(sample=sample, k=k, epsilon=epsilon, delta=delta, recall=recall, filter=parsed_filter(filter))
    options |= given(field=field)

    import numpy as np

    from nearenough_cli import answers, files, places

    with places.opened(place) as index:
        if file is not None:
            with files.opened_file(file, reader, queries=True) as (source, _):
                blocks = files.query_blocks(source, index.fields, field)
                options["queries"] = np.concatenate([matrix for _, matrix, _ in blocks])
        with progress_bar() as progress:
            result = index.audit(**options, progress=progress)
    answers.show_audit(result, as_json)


def _examples(typed: list[str] | None, flag: str) -> list[Any] | None:
    """Ids as they are typed, and vectors in brackets."""
    return [parsed_json(each, flag, "[3, 4]", list) if each.startswith("[") else each for each in typed or ()] or None


def _fusion(typed: str | None) -> object:
    return parsed_json(typed, "--fusion", '{"k": 20}', dict) if typed and typed.startswith("{") else typed


def _among(typed: str | None) -> object:
    return parsed_json(typed, "--among", '{"text": "oak"}', list if typed and typed.startswith("[") else dict)


def _refuse_idle(reader: Reader, file: str | None) -> None:
    if reader and file is None:
        flag = "--" + min(reader).replace("_", "-")
        raise BadParameter("it says how to read QUERY_FILE, which is not given", param_hint=flag)
