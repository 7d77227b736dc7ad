from functools import partial
from typing import Any

import orjson
from starlette.responses import Response

from nearenough import Index
from nearenough.reads import schema_of, widest
from nearenough_server.http.replies import encode_answer
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes
from nearenough_server.routing.searches import enforce_searches
from nearenough_server.service.batcher import MAX_GROUP
from nearenough_server.v1 import requests, responses
from nearenough_server.v1.vectors import decode_queries, decode_query

route = Routes("Searches", "/v1/indexes/{name}")


@route("POST /query", "read", responses.Answer, pool="search")
async def query(call: Call, name: Name, body: requests.Query) -> Response:
    """The k best points for a vector, a stored point, words, examples or fused searches, with what is guaranteed."""
    index = call.catalog.get(name)
    asked, schema = body.asked, schema_of(index)
    enforce_searches(call, index, [asked])
    options = asked.to_dict(partial(decode_query, schema))
    if (vector := options.pop("vector", None)) is None or asked.compound:
        search = partial(index.search, vector, **options)
        answer = await call.run(lambda: encode_answer(call.service.query_slots.run(index, asked.filter, search)))
    else:
        answer = await call.service.batcher.answer(index, vector, options, asked.batch_key)
    return Response(answer, media_type="application/json")


@route("POST /query/batch", "read", responses.Answers, pool="batch")
def query_batch(call: Call, name: Name, body: requests.QueryBatch) -> dict[str, Any]:
    """An answer for each vector, or for each of the searches, all from one state of the index."""
    index, asked = call.catalog.get(name), body.asked
    schema, field = schema_of(index), asked.field
    if asked.searches is None:
        enforce_searches(call, index, [asked], len(asked.queries))
        field, queries = decode_queries(schema, asked.queries, field, call.limits)
        quick = len(queries) <= MAX_GROUP
    else:
        enforce_searches(call, index, asked.searches)
        values = len(asked.searches) * max((dense.width for dense in schema.dense_fields), default=1)
        call.limits.enforce("max_batch_values", values, "searches times dimension", "Send fewer at a time")
        call.budget.hold(8 * values)
        queries, quick = None, False  # each may have a filter that reads all metadata
    options = asked.to_dict(partial(decode_query, schema))
    options.pop("vectors", None)
    options["field"] = field
    slots = call.service.query_slots if quick else call.service.batch_slots
    answers = slots.run(index, asked.filter, partial(index.search_many, queries, **options))
    # Each is let go once it is encoded: the collector would stop every thread to walk a million living hits.
    return {"answers": [orjson.Fragment(encode_answer(answers.pop())) for _ in range(len(answers))][::-1]}


@route("POST /decide", "read", responses.Decision, pool="search")
def decide(call: Call, name: Name, body: requests.Decide) -> dict[str, Any]:
    """Is there a point within the radius? If so, a witness within 1 + epsilon times the radius is returned."""
    index = call.catalog.get(name)
    options = body.given("id", "epsilon", "delta", "filter", "field", "include_vectors")
    search = partial(index.decide, _centre(index, body), body.radius, **options)
    return call.service.query_slots.run(index, body.filter, search).to_dict()


@route("POST /within", "read", responses.Answer, pool="search")
def within(call: Call, name: Name, body: requests.Within) -> Response:
    """The points within the radius, nearest first. Each is missed with probability at most delta."""
    index = call.catalog.get(name)
    most = call.limits.max_hits
    if body.include_vectors:
        most = min(most, max(1, call.limits.max_response_values // widest(index, body.include_vectors)))
    if body.limit:
        call.enforce_hits(index, min(body.limit, len(index)), body.include_vectors)
    options = body.given("id", "delta", "filter", "field", "include_vectors")
    search = partial(index.within, _centre(index, body), body.radius, limit=min(body.limit or most, most), **options)
    answer = call.service.query_slots.run(index, body.filter, search)
    return Response(encode_answer(answer), media_type="application/json")


def _centre(index: Index, body: requests.Centred) -> Any:
    return None if body.vector is None else decode_query(schema_of(index), body.vector, body.field)
