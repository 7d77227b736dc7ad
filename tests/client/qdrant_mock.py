"""A stand-in for Qdrant on loopback. Its results are shaped as those of qdrant-client 1.21 in local mode."""

import copy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

UUID = "550e8400-e29b-41d4-a716-446655440000"
CONFIG = {
    "params": {
        "vectors": {
            "title": {"size": 2, "distance": "Cosine", "datatype": None, "multivector_config": None},
            "image": {"size": 3, "distance": "Manhattan", "datatype": "uint8", "on_disk": True},
            "patches": {"size": 2, "distance": "Dot", "multivector_config": {"comparator": "max_sim"}},
        },
        "sparse_vectors": {"terms": {"index": None, "modifier": "idf"}},
        "shard_number": 1,
        "sharding_method": None,
    },
    "hnsw_config": {"m": 32, "ef_construct": 100, "full_scan_threshold": 10000, "max_indexing_threads": 0},
    "optimizer_config": {"deleted_threshold": 0.2, "max_segment_size": None, "flush_interval_sec": 5},
    "wal_config": {"wal_capacity_mb": 32, "wal_segments_ahead": 0},
    "quantization_config": None,
    "strict_mode_config": {"enabled": True, "max_query_limit": 2},
}
POINTS = [
    {"id": 0, "payload": {}, "vector": {}},
    {"id": 7, "payload": {"town": "York"}, "vector": {"title": [0.0, 0.0], "terms": {"indices": [], "values": []}}},
    {"id": 2**63 - 1, "payload": {"a.b": [1, None, {"c": "雪"}]}, "vector": {"image": [1.0, 2.0, 255.0]}},
    {
        "id": 2**64 - 1,
        "payload": {"town": "Bath", "serial": 2**64 - 1},
        "vector": {"title": [1.0, 0.0], "terms": {"indices": [2, 7], "values": [1.0, 0.5]}},
    },
    {"id": UUID, "payload": {"town": "York"}, "vector": {"title": [0.0, 1.0], "patches": [[1.0, 0.0], [0.0, 2.0]]}},
]


class _Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        mock, body = self.server, json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        mock.seen.append((self.path, dict(self.headers)))
        route = self.path.removeprefix("/collections/my%20shop")
        if self.headers.get("api-key") != mock.key:
            self.reply(401, "Must provide an API key or an Authorization bearer token")
        elif "offset" in body and mock.faults:
            self.reply(*mock.faults.pop(0))
        elif route not in ("", "/points/count", "/points/scroll"):
            self.reply(404, {"status": {"error": "Not found: Collection `other` doesn't exist!"}, "time": 0.001})
        else:
            self.reply(200, {"result": self.result(route, body), "status": "ok", "time": 0.001})

    do_GET = do_POST = handle_any

    def result(self, route, body):
        config, points = self.server.config, self.server.points
        if not route:
            indexes = {"town": {"data_type": "keyword", "points": 3}}
            return {"status": "green", "points_count": len(points), "config": config, "payload_schema": indexes}
        if route == "/points/count":
            return {"count": len(points)}
        assert (body["with_payload"], body["with_vector"], body["limit"]) == (True, True, 2)
        start = [point["id"] for point in points].index(body["offset"]) if "offset" in body else 0
        page = points[start : start + 3]
        return {"points": page[:2], "next_page_offset": page[2]["id"] if page[2:] else None}

    def reply(self, status, document):
        body = (document if isinstance(document, str) else json.dumps(document)).encode()
        self.send_response_only(status)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def qdrant_mock():
    """Each of `.faults`, a status and a body, answers one request for a later page."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as mock:
        mock.config, mock.points = copy.deepcopy((CONFIG, POINTS))
        mock.key, mock.faults, mock.seen = None, [], []
        mock.url = f"http://127.0.0.1:{mock.server_port}/collections/my shop"
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield mock
        finally:
            mock.shutdown()
