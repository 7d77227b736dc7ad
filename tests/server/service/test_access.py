"""Keys, and what protects a server that has none."""

import re

import pytest

from nearenough import InputError
from nearenough_server import Server, Settings
from tests.server.calling import Caller, refusal, serving
from tests.serving import wait_for

OPEN = {"GET /healthz", "GET /readyz"}
WRITES = {
    *("POST /v1/indexes", "DELETE ", "POST /points", "POST /points/metadata", "POST /points/delete", "POST /import"),
    *("POST /compact", "POST /snapshots", "GET /snapshots/{id}", "DELETE /snapshots/{id}", "GET /archive"),
    *("POST /restore", "POST /v1/preview", "PUT /v1/aliases/{alias}", "DELETE /v1/aliases/{alias}"),
    *("POST /points/clear", "POST /points/metadata/update", "POST /points/vectors"),
    *("POST /fields", "POST /fields/drop"),
    *("POST /settings", "POST /v1/aliases", "POST /v1/keys", "GET /v1/keys", "DELETE /v1/keys/{id}"),
}


def refused_routes(http, status):
    paths = http.get("/openapi.json").json()["paths"]
    answers = {
        f"{method.upper()} {path.removeprefix('/v1/indexes/{name}')}": http.request(method, re.sub(r"{\w+}", "x", path))
        for path, methods in paths.items()
        for method in methods
    }
    return {route for route, response in answers.items() if response.status_code == status}, set(answers)


def test_every_route_asks_for_the_right_key(tmp_path):
    with serving(tmp_path, api_key="write-key", read_key="read-key") as http:
        assert refused_routes(http, 401)[0] == refused_routes(http, 403)[0] == set()
        with Caller(http.base_url, "read-key") as reader:
            assert refused_routes(reader, 403)[0] == WRITES
            assert [it.get("/v1/server").json()["access"] for it in (http, reader)] == ["write", "read"]
        for key in (None, "write-ke", "write-key2"):
            with Caller(http.base_url, key) as stranger:
                refused, routes = refused_routes(stranger, 401)
                assert refused == routes - OPEN
                assert stranger.get("/v1/limits").headers["www-authenticate"] == "Bearer"
                assert stranger.get("/docs").status_code == 200
        refusal(http.get("/v1/limits", headers={"Authorization": b"Bearer \xff"}), 401, "AccessError")


def test_a_read_key_alone_lets_nobody_write(tmp_path):
    with serving(tmp_path, read_key="read-key") as http:
        refusal(http.send_json("", {"name": "a", "dimension": 1}), 401, "AccessError")
        refusal(http.get("/v1/indexes", headers={"Authorization": "Bearer"}), 401, "AccessError")


def test_the_read_key_stops_only_jobs_that_it_could_start(tmp_path):
    with serving(tmp_path, api_key="w", read_key="r") as http, Caller(http.base_url, "r") as reader:
        http.line("a", 5)
        refusal(reader.delete(f"/v1/jobs/{http.ask('a/compact')['id']}"), 403, "AccessError")
        assert reader.delete(f"/v1/jobs/{reader.ask('a/duplicates', radius=1)['id']}").status_code == 200


def test_keys_come_from_files_and_are_never_shown(tmp_path, monkeypatch):
    (file := tmp_path / "key").write_text("from-a-file\n")
    monkeypatch.setenv("NEARENOUGH_API_KEY_FILE", str(file))
    assert Settings().api_key.get_secret_value() == "from-a-file"
    assert "from-a-file" not in repr(Settings())
    for values, cause in (({"api_key": "x"}, "either"), ({"read_key": "from-a-file"}, "differ")):
        with pytest.raises(InputError, match=cause) as raised:
            Settings(**values)
        assert "from-a-file" not in str(raised.value)
    file.write_text("\n")
    with pytest.raises(InputError, match="not empty"):
        Settings()
    file.unlink()
    with pytest.raises(InputError, match="cannot read"):
        Settings()


def test_a_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("NEARENOUGH_MAX_K", "many")
    with pytest.raises(InputError, match="NEARENOUGH_MAX_K"):
        Settings()


def test_without_a_key_the_server_does_not_start_beyond_loopback(tmp_path):
    with pytest.raises(InputError, match="NEARENOUGH_API_KEY"):
        Server(Settings(data=tmp_path / "data", host="0.0.0.0", port=0))
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Host": "127.0.0.1.rebound.example:8000"},
    ],
)
def test_without_a_key_a_page_from_elsewhere_is_refused(http, headers):
    refusal(http.post("/v1/indexes", json={"name": "a", "dimension": 1}, headers=headers), 403, "AccessError")
    refusal(http.get("/v1/indexes", headers=headers), 403, "AccessError")
    assert http.get("/v1/indexes").json()["indexes"] == []


@pytest.mark.parametrize(
    ("settings", "accepted"),
    [
        ({}, 3),
        ({"allow_anonymous": True}, 6),
        ({"allow_anonymous": True, "allowed_hosts": "one.example, Search.example"}, 7),
        ({"api_key": "k"}, 8),
    ],
)
def test_the_host_names_that_a_server_answers_to(tmp_path, settings, accepted):
    hosts = ["localhost:1", "127.0.0.1", "[::1]:8000", "192.0.2.7", "nearenough:8000", "a.b.svc.cluster.local"]
    hosts += ["search.example", "rebound.example"]
    with serving(tmp_path, **settings) as http:
        answers = [http.get("/v1/indexes", headers={"Host": host, "Origin": f"http://{host}"}) for host in hosts]
    assert [answer.status_code for answer in answers] == [200] * accepted + [403] * (8 - accepted)


def test_a_key_changes_with_its_file_and_survives_an_empty_one(tmp_path, caplog):
    (file := tmp_path / "key").write_text("old\n")
    with serving(tmp_path / "data", api_key_file=file) as http:

        def accepts(key):
            return http.get("/v1/limits", headers={"Authorization": f"Bearer {key}"}).is_success

        file.write_text("")
        wait_for(lambda: "the keys stay as they were" in caplog.text)
        assert accepts("old")
        file.write_text("new\n")
        wait_for(lambda: accepts("new"))
        assert not accepts("old")


@pytest.mark.parametrize("key", [None, "k"])
def test_pages_of_the_listed_origins_alone_may_call(tmp_path, key):
    page = {"Origin": "https://app.example", "Sec-Fetch-Site": "cross-site"}
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    with serving(tmp_path, api_key=key, cors_origins="https://App.example/, http://localhost:3000") as http:
        responses = [http.options("/v1/indexes", headers=page | asking)]
        responses += [http.get(path, headers=page) for path in ("/v1/indexes", "/v1/indexes/none")]
        assert [response.status_code for response in responses] == [200, 200, 404]
        assert {response.headers["access-control-allow-origin"] for response in responses} == {page["Origin"]}
        other = http.get("/v1/indexes", headers={"Origin": "https://other.example"})
        assert "access-control-allow-origin" not in other.headers
        assert other.status_code == (200 if key else 403)
