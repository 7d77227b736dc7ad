"""Every route gets bodies of hostile shape, within the limit on bytes, and takes memory in proportion to their size.

The routes and their fields are read from the server's schema, so a new one is covered by itself.
"""

import json
import random
import re
import resource
from pathlib import Path

import pytest

from tests.server.calling import Caller
from tests.serving import server_process

SIZE = 1_000_000
PARSED = 1_000_000  # the server's limit, scaled down with the bodies
ALLOWED = 8 * SIZE + 6 * PARSED  # unguarded, the worst shapes take 20 to 50 times their size
ALLOWED_FOR_A_FILE = 80 * SIZE  # which is read a record at a time, and these are one record
CAP = 2 << 30

ITEMS = ["[]", "{}", "0", "0.5", '"ab"', "null", "[0]", '{"a":{}}', "[" * 40 + "]" * 40, '{"indices":[],"values":[]}']
WRAPPERS = ["%s", "%s", "[%s]", '{"a":%s}', '[{"a":%s}]', '{"$or":%s}', '{"a":{"$in":%s}}']


def hostile_value(dice):
    item = dice.choice(ITEMS)
    count = SIZE // (len(item) + 1)
    row = "[" + ",".join([item] * (width := dice.choice([2, 300]))) + "]"
    return (
        dice.choice(WRAPPERS)
        % dice.choice(
            [
                lambda: "[" + ",".join([item] * count) + "]",
                lambda: "[" + ",".join([row] * (count // width)) + "]",
                lambda: "[" + ",".join([f'{{"a":{row}}}'] * (count // width)) + "]",
                lambda: "{" + ",".join(f'"{n}":{item}' for n in range(SIZE // (len(item) + 9))) + "}",
                lambda: "[" * (SIZE // 2) + "]" * (SIZE // 2),
                lambda: dice.choice(['"%s"' % (r"\"[" * (SIZE // 3)), '"🌳%s"' % ("a" * (SIZE // 4)), "9" * SIZE]),
            ]
        )()
    )


def routes_of(http):
    """The method, the path, a sound body, and the fields to spoil: each of the route's own, and one that it lacks."""
    schema = http.get("/openapi.json").json()
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            model = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("schema", {})
            model = schema["components"]["schemas"].get(model.get("$ref", "").rpartition("/")[2], model)
            fields = [*model.get("properties", ()), "unknown"]
            yield method, re.sub(r"{\w+}", "trees", path), model.get("examples", [{}])[0], fields


def memory(pid, name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


@pytest.mark.skipif(not Path("/proc/self/clear_refs").exists(), reason="needs Linux, to measure a peak")
def test_no_shape_of_body_takes_more_than_a_few_times_its_size(tmp_path):
    dice, excessive = random.Random(0), []
    frugal = {"MALLOC_ARENA_MAX": "1", "MALLOC_MMAP_THRESHOLD_": "131072"}  # so that freed memory hides no later peak
    with server_process(tmp_path, max_parsed_bytes=PARSED, env=frugal) as server, Caller(server.url) as http:
        resource.prlimit(pid := server.process.pid, resource.RLIMIT_DATA, (CAP, CAP))
        routes = list(routes_of(http))
        trees = next(body for method, path, body, _ in routes if (method, path) == ("post", "/v1/indexes"))

        def send(method, path, text):
            """Gives the memory that the request and its job took."""
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # resets the peak
            before = memory(pid, "VmRSS")
            response = http.request(method, path, content=text)
            assert response.status_code < 500, (path, text[:200], response.text)
            if response.status_code == 202:
                http.finished(response.json())
            return memory(pid, "VmHWM") - before

        for method, path, body, fields in routes:
            http.send_json("", trees)
            send(method, path, json.dumps(body))  # what a route loads on first use is not the body's cost
            allowed = ALLOWED_FOR_A_FILE if path.endswith(("/import", "/preview")) else ALLOWED
            for field in fields:
                sound = body | {"name": field} if "name" in body else body  # a new index needs a free name
                text = json.dumps(sound | {field: "?"}).replace('"?"', value := hostile_value(dice))
                if (taken := send(method, path, text)) > allowed:
                    excessive.append((path, field, value[:40], taken))
    assert len(routes) > 30
    assert excessive == []
