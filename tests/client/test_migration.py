import asyncio

import httpx
import pytest

import nearenough as ne
from nearenough_client import AsyncClient, Client, migrate
from tests.client.qdrant_mock import CONFIG, POINTS, UUID, qdrant_mock
from tests.serving import running_server


@pytest.fixture
def qdrant(tmp_path, monkeypatch):
    """A test fails if it leaves a temporary file."""
    monkeypatch.setattr("nearenough_client.connection.FIRST_PAUSE", 0)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with qdrant_mock() as mock:
        yield mock
    assert list(scratch.iterdir()) == []


@pytest.fixture
def path(tmp_path):
    return tmp_path / "index"


def assert_is_the_collection(index):
    ids = [0, 7, 2**63 - 1, str(2**64 - 1), UUID]
    points = [point.to_dict() for point in index.get(ids)]
    assert (len(index), [point["id"] for point in points]) == (5, ids)
    assert [point["metadata"] for point in points] == [point["payload"] for point in POINTS]
    vectors = [point["vector"] for point in POINTS]
    vectors[1] = {"terms": {"indices": [], "values": []}, "title: zeros": [[0]]}
    assert [point.get("vectors", {}) for point in points] == vectors
    assert {name: (own["kind"], own.get("metric", own.get("idf"))) for name, own in index.fields.items()} == {
        "title": ("dense", "cosine"),
        "image": ("dense", "l1"),
        "patches": ("multi", "dot"),
        "terms": ("sparse", True),
        "title: zeros": ("multi", "dot"),
    }
    assert index.settings()["qdrant"]["payload_schema"] == {"town": {"data_type": "keyword"}}


def test_a_collection_arrives_whole_through_passing_failures(qdrant, path):
    qdrant.faults += [(429, {"status": {"error": "Rate limiting exceeded"}}), (502, "<html>")]
    heard = []
    with migrate(qdrant.url, path, shards=2, progress=lambda *report: heard.append(report)) as index:
        assert_is_the_collection(index)
        assert index.info().shards == 2
    assert heard[:3] == [("reading", 2, 5), ("reading", 4, 5), ("reading", 5, 5)]


def test_a_server_gets_it_under_a_long_name_and_never_over_another(qdrant, client):
    asyncio.run(AsyncClient(client.url).migrate(qdrant.url, "my shop"))
    assert_is_the_collection(client.open("my shop"))
    qdrant.seen.clear()
    with pytest.raises(ne.ConflictError):
        client.migrate(qdrant.url, "my shop")
    assert qdrant.seen == []


@pytest.mark.parametrize(
    ("more", "vector"), [({}, [3.0, 4.0]), ({"multivector_config": {"comparator": "max_sim"}}, [[3.0, 4.0]])]
)
def test_an_unnamed_vector(qdrant, path, more, vector):
    qdrant.config["params"] = {"vectors": {"size": 2, "distance": "Euclid"} | more}
    qdrant.points = [{"id": 1, "payload": None, "vector": vector}, {"id": 2, "payload": {}, "vector": {}}]
    with migrate(qdrant.url, path) as index:
        first, second = index.get([1, 2])
        assert (list(index.fields), first.vectors[""].tolist(), second.vectors) == ([""], vector, {})


def test_an_empty_collection(qdrant, path):
    qdrant.points = []
    with migrate(qdrant.url, path) as index:
        assert (len(index), len(index.fields)) == (0, 4)


@pytest.mark.parametrize(
    ("faults", "error", "message"),
    [
        ([(503, "")] * 6, ne.UnavailableError, "answered 503"),
        ([(500, {"status": {"error": "Service internal error"}})], ne.NearEnoughError, "Service internal error"),
        ([(200, "<html>")], ne.FormatError, "did not answer as Qdrant does"),
        ([(200, {"result": {"points": [], "next_page_offset": 2**63 - 1}})], ne.FormatError, "its own next one"),
        ([(200, {"result": {"points": [{"id": 9, "vector": {"new": [1]}}]}})], ne.FormatError, "9 has a vector 'new'"),
        ([(200, {"result": {"points": [{"id": 9, "vector": {"title": [1]}}]}})], ne.InputError, "the point 9 has 1"),
    ],
)
def test_a_failure_halfway_leaves_nothing(qdrant, path, faults, error, message):
    qdrant.faults += faults
    with pytest.raises(error, match=message):
        migrate(qdrant.url, path)
    assert not path.exists()


@pytest.mark.parametrize("stage", ["reading", "uploading"])
def test_an_interruption_leaves_nothing_on_a_server(qdrant, client, stage):
    def interrupt(now, *_):
        if now == stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.migrate(qdrant.url, "shop", progress=interrupt)
    assert client.list() == {}


def test_writes_during_the_copy_are_pointed_out(qdrant, path):
    with pytest.warns(ne.FormatWarning, match="had 5 points at the start, and 4 were copied"):
        migrate(qdrant.url, path, progress=lambda *_: qdrant.points.__delitem__(slice(4, None))).close()


def test_what_cannot_be_copied_is_refused_before_a_point_is_read(qdrant, path, tmp_path):
    with pytest.raises(ne.NotFoundError, match="`other` doesn't exist"):
        migrate(qdrant.url.replace("my shop", "other"), path)
    for url in (qdrant.url.partition("/collections")[0], qdrant.url.replace("//", "//me:secret@"), qdrant.url + "?a"):
        with pytest.raises(ne.InputError, match="a collection's URL is like") as raised:
            migrate(url, path)
        assert "secret" not in str(raised.value)
    ne.Index.create(2, path=tmp_path / "taken").close()
    with pytest.raises(ne.ConflictError):
        migrate(qdrant.url, tmp_path / "taken")
    qdrant.config["params"]["sharding_method"] = "custom"
    with pytest.raises(ne.InputError, match="shard keys"):
        migrate(qdrant.url, path)
    assert not any("/points" in route for route, _ in qdrant.seen)


def test_our_own_port_answers_as_the_collection_did_and_can_be_migrated_from(qdrant, tmp_path, path):
    with running_server(tmp_path / "data", qdrant_port=0) as server, Client(server.url) as client:
        client.migrate(qdrant.url, "my shop")
        url = f"{server.qdrant_url}/collections/my shop"

        def ask(route, **body):
            return httpx.request("POST" if body else "GET", url + route, json=body, trust_env=False).json()["result"]

        assert ask("/points/scroll", with_vector=True)["points"] == POINTS
        hits = ask("/points/query", query=[4, -3], using="title")["points"]
        assert [(hit["id"], round(hit["score"], 5)) for hit in hits] == [(2**64 - 1, 0.8), (7, 0), (UUID, -0.6)]
        described = ask("")
        assert described["config"]["hnsw_config"]["m"] == 32
        assert described["config"]["params"]["vectors"]["image"] == CONFIG["params"]["vectors"]["image"]
        assert described["payload_schema"] == {"town": {"data_type": "keyword", "points": 3}}
        with migrate(url, path) as again:
            assert_is_the_collection(again)
