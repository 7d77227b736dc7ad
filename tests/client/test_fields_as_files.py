"""Points with several fields that go to a server, or come from it, as a file."""

import json

import httpx
import numpy as np
import pytest

import nearenough as ne
from tests.formats.shop import FIELDS, contents, shop
from tests.serving import server_thread


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data"), max_batch=8, max_dimension=16) as url:
        yield url


@pytest.fixture(scope="module")
def local():
    return shop(ne.Index.create(fields=FIELDS), 20)


def test_points_beyond_one_request_arrive_whole(client, local):
    assert contents(shop(client.create("a", fields=FIELDS), 20)) == contents(local)
    values = {"title": [None, *np.eye(9)], "terms": [{"indices": [row], "values": [1]} for row in range(10)]}
    options = {"fields": {"title": {"head": "jl"}, "terms": {"kind": "sparse"}}, "metric": "dot"}
    assert contents(client.build("b", values, **options)) == contents(ne.Index.build(values, **options))


def test_bare_vectors_beyond_one_request_keep_the_other_fields(client):
    options = {"metadata": [{"body": f"w{row}"} for row in range(9)], "fields": {"body": {"kind": "text"}}}
    assert contents(client.build("a", np.eye(9), **options)) == contents(ne.Index.build(np.eye(9), **options))


@pytest.mark.parametrize("name", ["a.jsonl", "a.parquet"])
def test_a_servers_export_builds_the_same_index(client, local, name, tmp_path):
    local.export(file := tmp_path / name)
    assert client.build("a", file).export(file) == 20
    assert contents(ne.Index.build(file)) == contents(local)
    with pytest.raises(ne.InputError, match=r"\.parquet or \.jsonl"):
        client.open("a").export(tmp_path / "a.csv")


@pytest.mark.parametrize("filter", [None, {"body": "none"}])
def test_a_source_with_fields_is_built_and_imported(client, local, filter, tmp_path):
    local.export(file := tmp_path / "a.jsonl", filter=filter)
    expected, other = contents(ne.Index.build(file)), client.create("b", fields=FIELDS)
    other.import_file(ne.formats.read(file))
    assert contents(client.build("a", ne.formats.read(file))) == contents(other) == expected


@pytest.mark.filterwarnings("ignore::nearenough.FormatWarning")
def test_a_users_file_over_http(client):
    def imported(text, **fields):
        query = {"filename": "a.jsonl"} | ({"fields": json.dumps(fields)} if fields else {})
        started = httpx.post(f"{client.url}/v1/indexes/a/import", params=query, content=text, trust_env=False)
        return client.job(started.json()["id"]).wait()

    with pytest.raises(ne.LimitError, match="dimension"):
        imported(json.dumps({"id": 1, "v": [0] * 17}), title={"column": "v"})
    built = imported('{"id": 1, "v": [1, 2]}', title={"column": "v", "seed": 12345}, terms={"kind": "sparse"})
    assert (list(built["reading"]["fields"]), "12345" in json.dumps(built)) == (["title", "terms"], False)
    assert "no point has the field 'terms'" in built["reading"]["warnings"][0]["detail"]
    imported('{"id": 2, "title": [3, 4], "terms": {"7": 1}}')
    assert [(list(it.vectors), it.metadata) for it in client.open("a").get([1, 2])] == [
        (["title"], {}),
        (["title", "terms"], {}),
    ]
