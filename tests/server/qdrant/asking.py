"""A thin caller of the Qdrant port. What needs Qdrant's own client is in tests/qdrant."""

import json
from contextlib import contextmanager

from tests.server.calling import Caller
from tests.serving import running_server


class Qdrant(Caller):
    """A path without a leading slash is within the collection "c"."""

    ours: Caller

    def call(self, method, path, body=None):
        url = path if path.startswith("/") else f"/collections/c/{path}".rstrip("/")
        return self.request(method, url, content=body if isinstance(body, str | None) else json.dumps(body))

    def ok(self, method, path, body=None):
        response = self.call(method, path, body)
        assert (response.status_code, response.json()["status"]) == (200, "ok"), response.text
        return response.json()["result"]

    def refused(self, status, method, path, body=None):
        response = self.call(method, path, body)
        assert response.status_code == status, response.text
        return response.json()["status"]["error"]

    def line(self, distance="Dot"):
        self.ok("PUT", "", {"vectors": {"size": 2, "distance": distance}})
        self.put_points(*({"id": id, "vector": [id, 1], "payload": {"odd": id % 2}} for id in range(10)))

    def put_points(self, *points):
        return self.ok("PUT", "points", {"points": points})

    def hits(self, query, **body):
        return [
            (hit["id"], hit["score"]) for hit in self.ok("POST", "points/query", {"query": query, **body})["points"]
        ]

    def scrolled(self, **body):
        return self.ok("POST", "points/scroll", {"limit": 1000, "with_vector": True, **body})["points"]


@contextmanager
def both_ports(data, **settings):
    key = settings.get("api_key")
    with (
        running_server(data, qdrant_port=0, **settings) as server,
        Qdrant(server.qdrant_url, key) as qdrant,
        Caller(server.url, key) as qdrant.ours,
    ):
        yield qdrant
