"""Every route of both ports, with a limited key.

The oracle is a second server, on which the key's points are all that there is. Each request goes to both, and must get
the same reply from both, and leave all that is not the key's as it was.
"""

import json
import re
from contextlib import contextmanager

import numpy as np
import pytest

from nearenough_server.qdrant import routes as qdrant
from nearenough_server.v1 import routes as v1
from tests.server.calling import Caller
from tests.server.tenants.probes import ANN, BOB, HERE, OURS, QDRANTS
from tests.serving import running_server

PORTS = {"ours": (v1.API, OURS), "qdrant": (qdrant.API, QDRANTS)}
ROUTES = {(port, f"{it.method} {it.path}"): it for port, (api, _) in PORTS.items() for it in api.operations}
FIELDS = {"terms": {"kind": "sparse", "idf": True}, "body": {"kind": "text"}}
# Clocks, and what the manual lists as showing through.
MAY_DIFFER = {"time", "created", "finished", "operation_id", "progress", "guarantee", "method", "radii", "format"}


def points(ids, places, tenant, words):
    terms = [{"indices": [1, 2 + id % 3], "values": [1 + id / 8, 1]} for id in ids]
    metadata = [tenant | {"n": id % 100, "partner": 101, "body": f"{words[id % 2]} {'ash ' * (id % 9)}"} for id in ids]
    return {"vectors": {"": np.asarray(places).tolist(), "terms": terms}, "ids": list(ids), "metadata": metadata}


def bobs(first, count):
    """All about Ann's points, and one far from them."""
    places = [[50, 50], *np.random.default_rng(first).uniform([0, -1], [12, 2], (count - 1, 2))]
    return points(range(first, first + count), places, BOB, ["oak", "oak secret"])


ANNS = points(range(1, 9), [[n + n * n / 17, n % 3 / 3] for n in range(1, 9)], ANN, ["oak", "elm"])


class World:
    def __init__(self, server, admin, shared):
        self.server, self.urls = server, {"ours": server.url, "qdrant": server.qdrant_url}
        self.admin = admin
        admin.ask("", name="notes", dimension=2, fields=FIELDS, seed=0)
        admin.put("/v1/aliases/live", json={"index": "notes"})
        admin.ask("notes/points", **ANNS)
        self.others = {"job": "0" * 16, "snapshot": "0" * 16, "key": "0" * 16}
        if shared:
            self._add_others()
        self.keys = {"filter": self._key(indexes=["live"], filter=ANN), "indexes": self._key(indexes=["live"])}
        self.keys["twin"] = self._key(indexes=["live"], filter=ANN)  # for what only one world is asked
        self.before = self.rest()

    def _add_others(self):
        admin = self.admin
        admin.ask("notes/points", **bobs(101, 70))
        admin.result(job := admin.ask("notes/compact"))
        admin.ask("notes/points", **bobs(301, 5))  # so that Bob is in a segment, and among the recent points
        admin.ask("notes/query", vector=HERE, mean_recall=0.8)
        admin.ask("", name="secret", fields=FIELDS, **bobs(1, 3))
        admin.put("/v1/aliases/hidden", json={"index": "secret"})
        key = self._key(filter=BOB)
        self.others = {"job": job["id"], "snapshot": admin.ask("notes/snapshots")["id"], "key": key["id"]}

    def _key(self, **limits):
        return self.admin.post("/v1/keys", json={"access": "write", **limits}).json()

    def rest(self):
        """All that is not Ann's."""
        admin, indexes = self.admin, self.admin.get("/v1/indexes").json()["indexes"]
        listed = ("aliases", "keys", "indexes/notes/snapshots", "indexes/notes/settings")
        others = {"filter": {"tenant": {"$ne": "ann"}}, "limit": 999, "include_vectors": True}
        return [
            [(it["name"], it["fields"], admin.ask(f"{it['name']}/points/list", **others)) for it in indexes],
            [admin.get(f"/v1/{path}").json() for path in listed],
        ]

    def ask(self, port, route, probe, name, key="filter"):
        """The status and the reply. Those of a job are its outcome."""
        method, path = route.split()
        id = next((id for kind, id in self.others.items() if f"/{kind}s/" in path), 101)
        url = self.urls[port] + path.replace(":path", "").format(
            name=name, id=id, alias="live", vector="terms", key="n"
        )
        content = probe.body if isinstance(probe.body, bytes | None) else json.dumps(probe.body)
        headers = {"Authorization": f"Bearer {self.keys[key]['key']}"}
        response = self.admin.request(method, url, params=probe.query, content=content, headers=headers)
        status, text = response.status_code, response.text
        if status == 202:
            job = self.admin.finished(response.json())
            status, text = job["error"]["status"] if job["error"] else 200, json.dumps(job)
        text = re.sub(r"\b[0-9a-f]{16}\b", "ID", text)  # of jobs, keys and snapshots
        return status, sorted((plain(line) for line in text.splitlines()), key=str)

    def anns(self):
        """Gives Ann's points, and puts back those that she had at first."""
        found = self.admin.ask("notes/points/list", filter=ANN, include_vectors=True)
        self.admin.ask("notes/points", **ANNS, replace=ANN)
        return found


def plain(line):
    def members(found):
        if "pairs" in found:  # which come in the order of the rows
            found["pairs"] = sorted(sorted(map(str, pair.values())) for pair in found["pairs"])
        return {name: value for name, value in found.items() if name not in MAY_DIFFER}

    try:
        return json.loads(line, object_hook=members, parse_float=lambda text: round(float(text), 4))
    except ValueError:
        return line


@contextmanager
def world(folder, shared):
    with running_server(folder, api_key="admin", qdrant_port=0) as server, Caller(server.url, "admin") as admin:
        yield World(server, admin, shared)


@pytest.fixture(scope="module")
def worlds(tmp_path_factory):
    with (
        world(tmp_path_factory.mktemp("shared"), True) as shared,
        world(tmp_path_factory.mktemp("alone"), False) as alone,
    ):
        yield shared, alone


def test_the_probes_are_of_all_routes(worlds):
    assert set(ROUTES) == {(port, route) for port, (_, table) in PORTS.items() for route in table}
    others = {route.path for route in worlds[0].server.config.app.routes} - {it.path for it in v1.API.operations}
    assert others == {"/", "/web", "/docs", "/docs/oauth2-redirect", "/openapi.json", "/static-offline-docs"}


@pytest.mark.parametrize(("port", "route"), list(ROUTES))
def test_to_a_key_with_a_filter_other_points_do_not_exist(worlds, port, route):
    shared, alone = worlds
    for probe in PORTS[port][1][route]:
        status, reply = shared.ask(port, route, probe, "notes", "twin" if probe.taken else "filter")
        assert status == probe.status, (probe, reply)
        if probe.taken:
            assert "this key's filter" in str(reply)
        else:
            assert (status, reply) == alone.ask(port, route, probe, "notes"), probe
        if ROUTES[port, route].changes_data:
            assert shared.anns() == alone.anns(), probe
    if ROUTES[port, route].changes_data:
        assert shared.rest() == shared.before


@pytest.mark.parametrize(("port", "route"), [(port, route) for port, route in ROUTES if "{name}" in route])
def test_to_a_limited_key_other_indexes_do_not_exist(worlds, port, route):
    shared, alone = worlds
    probe = PORTS[port][1][route][0]
    for key, name in [("indexes", "secret"), ("indexes", "hidden"), ("filter", "secret")]:
        status, reply = shared.ask(port, route, probe, name, key)
        assert (status, reply) == alone.ask(port, route, probe, name, key)
        assert status == 403 or route.endswith(("/exists", "/aliases")), reply  # those two say no, and none
    if ROUTES[port, route].changes_data:
        assert shared.rest() == shared.before
