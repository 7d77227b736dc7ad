from functools import partial
from typing import Any

import orjson
from starlette.responses import Response

from nearenough import Index
from nearenough.types import Array
from nearenough_server.http.replies import encode_answer
from nearenough_server.routing.calls import Call
from nearenough_server.routing.operations import Name, Routes
from nearenough_server.service.batcher import MAX_GROUP
from nearenough_server.v1 import requests, responses
from nearenough_server.v1.vectors import decode_matrix, decode_vector

route = Routes("Searches", "/v1/indexes/{name}")


@route("POST /query", "read", responses.Answer, pool="search")
async def query(call: Call, name: Name, body: requests.Query) -> Response:
    """The k nearest points to a vector, or to a stored point, with what is guaranteed of them."""
    index = call.catalog.get(name)
    call.enforce_hits(index, min(body.k, len(index)), body.include_vectors)
    if body.vector is None:
        search = partial(index.search, id=body.id, **body.options())
        answer = await call.run(lambda: encode_answer(call.service.query_slots.run(index, body.filter, search)))
    else:
        answer = await call.service.batcher.answer(index, decode_vector(body.vector, index.dimension), body.options())
    return Response(answer, media_type="application/json")


@route("POST /query/batch", "read", responses.Answers, pool="batch")
def query_batch(call: Call, name: Name, body: requests.QueryBatch) -> dict[str, Any]:
    """An answer for each vector, all from one view of the index."""
    index = call.catalog.get(name)
    call.enforce_hits(index, len(body.vectors) * min(body.k, len(index)), body.include_vectors)
    queries = decode_matrix(body.vectors, index.dimension, call.limits)
    slots = call.service.query_slots if len(queries) <= MAX_GROUP else call.service.batch_slots
    answers = slots.run(index, body.filter, partial(index.search_many, queries, **body.options()))
    # Each is let go once it is encoded: the collector would stop every thread to walk a million living hits.
    return {"answers": [orjson.Fragment(encode_answer(answers.pop())) for _ in range(len(answers))][::-1]}


@route("POST /decide", "read", responses.Decision, pool="search")
def decide(call: Call, name: Name, body: requests.Decide) -> dict[str, Any]:
    """Is there a point within the radius? If so, a witness within 1 + epsilon times the radius is returned."""
    index = call.catalog.get(name)
    options = body.given("id", "epsilon", "delta", "filter", "include_vectors")
    search = partial(index.decide, _centre(index, body), body.radius, **options)
    return call.service.query_slots.run(index, body.filter, search).to_dict()


@route("POST /within", "read", responses.Answer, pool="search")
def within(call: Call, name: Name, body: requests.Within) -> Response:
    """The points within the radius, nearest first. Each is missed with probability at most delta."""
    index = call.catalog.get(name)
    most = call.limits.max_hits
    if body.include_vectors:
        most = min(most, max(1, call.limits.max_response_values // index.dimension))
    if body.limit:
        call.enforce_hits(index, min(body.limit, len(index)), body.include_vectors)
    options = body.given("id", "delta", "filter", "include_vectors")
    search = partial(index.within, _centre(index, body), body.radius, limit=min(body.limit or most, most), **options)
    answer = call.service.query_slots.run(index, body.filter, search)
    return Response(encode_answer(answer), media_type="application/json")


def _centre(index: Index, body: requests.Centred) -> Array | None:
    return None if body.vector is None else decode_vector(body.vector, index.dimension)
