"""The routes that search: `query`, and the `search` and `recommend` of older clients, which are cases of it."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import orjson

from nearenough import Answer
from nearenough.errors import InputError
from nearenough.formats.qdrant import id_from, id_to
from nearenough.search.options import Search
from nearenough_server.http.budget import SMALL_BYTES
from nearenough_server.http.replies import array
from nearenough_server.qdrant import paths, requests
from nearenough_server.qdrant.collection import Collection
from nearenough_server.qdrant.errors import unsupported
from nearenough_server.qdrant.filters import all_of
from nearenough_server.qdrant.listings import Listed
from nearenough_server.qdrant.messages import validated
from nearenough_server.qdrant.operations import Routes
from nearenough_server.qdrant.queries import Translation, plain_search
from nearenough_server.qdrant.records import Records, encode, lazily
from nearenough_server.qdrant.scores import Scale
from nearenough_server.qdrant.stages import is_listing
from nearenough_server.routing.calls import Call

Q = TypeVar("Q", bound=requests.Query)

route = Routes("/collections/{name}/points")


@route("POST /query", "read", pool="search")
async def query(call: Call, name: str, body: requests.Query) -> dict[str, Any]:
    return {"points": await _one(Collection(call, name), body)}


@route("POST /query/batch", "read", pool="batch")
def query_batch(call: Call, name: str, body: requests.Searches) -> list[dict[str, Any]]:
    return [{"points": points} for points in _several(Collection(call, name), _each(call, body, requests.Query))]


@route("POST /query/groups", "read", pool="search")
def query_groups(call: Call, name: str, body: requests.QueryGroups) -> dict[str, Any]:
    return _groups(Collection(call, name), body, body)


@route("POST /search", "read", pool="search")
async def search(call: Call, name: str, body: requests.OldSearch) -> object:
    return await _one(Collection(call, name), body.as_query())


@route("POST /search/batch", "read", pool="batch")
def search_batch(call: Call, name: str, body: requests.Searches) -> list[object]:
    return _several(Collection(call, name), [each.as_query() for each in _each(call, body, requests.OldSearch)])


@route("POST /search/groups", "read", pool="search")
def search_groups(call: Call, name: str, body: requests.OldSearchGroups) -> dict[str, Any]:
    return _groups(Collection(call, name), body.as_query(), body)


@route("POST /recommend", "read", pool="search")
async def recommend(call: Call, name: str, body: requests.OldRecommend) -> object:
    return await _one(Collection(call, name), body.as_query())


@route("POST /recommend/batch", "read", pool="batch")
def recommend_batch(call: Call, name: str, body: requests.Searches) -> list[object]:
    return _several(Collection(call, name), [each.as_query() for each in _each(call, body, requests.OldRecommend)])


@route("POST /recommend/groups", "read", pool="search")
def recommend_groups(call: Call, name: str, body: requests.OldRecommendGroups) -> dict[str, Any]:
    return _groups(Collection(call, name), body.as_query(), body)


async def _one(collection: Collection, body: requests.Query) -> object:
    """A short, plain search of a dense field needs no thread to translate, and can share a scan with others."""
    call = collection.call
    if call.body_bytes > SMALL_BYTES or (options := plain_search(collection, body)) is None:
        return (await call.run(_several, collection, [body]))[0]
    records = Records(collection, body)
    records.expect(body.limit)
    vector, options = options.pop("vector"), options | records.options
    key = Search.asking(vector, options).batch_key, records.key
    encoded = partial(_encoded, records, Scale.of(collection.fields[body.using]))
    return orjson.Fragment(await call.service.batcher.answer(collection.index, vector, options, key, encoded))


def _several(collection: Collection, bodies: Sequence[requests.Query]) -> list[object]:
    """The points of each. Those that search see one state of the index."""
    call, index = collection.call, collection.index
    shown = [Records(collection, body) for body in bodies]
    call.enforce_hits(index, sum(min(body.limit, len(index)) for body in bodies), include_vectors=False)
    call.enforce_values(sum(records.values(body.limit) for body, records in zip(bodies, shown, strict=True)))
    found: dict[int, object] = {}
    searches = {}
    for number, (body, records) in enumerate(zip(bodies, shown, strict=True)):
        translation = Translation(collection, body)
        if is_listing(body):
            found[number] = lazily(map(partial(_unscored, records), translation.listed(body.offset, records.options)))
        else:
            searches[number] = translation.search(body.offset)
    answers = collection.answers([search.options | shown[number].options for number, search in searches.items()])
    for (number, search), answer in zip(searches.items(), answers, strict=True):
        found[number] = orjson.Fragment(_encoded(shown[number], search.scale, answer))
    return [found[number] for number in range(len(bodies))]


def _groups(collection: Collection, body: requests.Query, grouping: requests.Grouping) -> dict[str, Any]:
    """Only strings and integers name a group."""
    if is_listing(body):
        raise unsupported("groups of a query that has order_by, sample or no vector")
    records, path = Records(collection, body), paths.ours(grouping.group_by)
    size = min(grouping.group_size, max(1, len(collection.index)))
    records.expect(body.limit * size)
    options, scale = Translation(collection, body, group_size=size).search()
    options["filter"] = all_of(options.get("filter", {}), {path: {"$type": ["string", "integer"]}})
    [answer] = collection.answers([options | records.options | {"group_by": path, "group_size": size}])
    named = zip(((type(hit.group), hit.group) for hit in answer), _scored(records, scale, answer), strict=True)
    groups = [
        {"id": name, "hits": lazily([hit for _, hit in members])}
        for (kind, name), members in itertools.groupby(named, lambda pair: pair[0])
        if kind in (str, int)
    ]
    if grouping.with_lookup:
        _look_up(groups, collection.other(grouping.with_lookup.collection), grouping.with_lookup)
    return {"groups": array(groups)}


def _look_up(groups: list[dict[str, Any]], source: Collection, asked: requests.Shown) -> None:
    """Gives each group the point whose id is the group's, if there is one."""
    records, by_id = Records(source, asked), {}
    records.expect(len(groups))
    for group in groups:
        with suppress(InputError):
            by_id[id_to(id_from(group["id"]))] = group
    for point in source.index.get(map(id_from, by_id), **records.options):
        by_id[id_to(point.id)]["lookup"] = orjson.Fragment(encode(records.record(point)))


def _each(call: Call, body: requests.Searches, model: type[Q]) -> list[Q]:
    call.limits.enforce("max_batch", len(body.searches), "the searches in a body", "Send them in several requests")
    return [validated(model, each, f"searches[{number}]") for number, each in enumerate(body.searches)]


def _encoded(records: Records, scale: Scale, answer: Answer) -> bytes:
    return encode(_scored(records, scale, answer))


def _scored(records: Records, scale: Scale, answer: Answer) -> list[dict[str, Any]]:
    """No version is kept of a point, so all have the same."""
    scored = zip(answer.hits, scale.shown([hit.score for hit in answer.hits]), strict=True)
    return [records.record(hit, {"version": 0, "score": score}) for hit, score in scored]


def _unscored(records: Records, listed: Listed) -> dict[str, Any]:
    return records.record(listed.point, {"version": 0, "score": 1.0} | listed.order)
