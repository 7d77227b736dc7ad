"""The preview of an upload, and the report in an import's result."""

from tests.server.calling import refusal, serving

TOWNS = b"id;y;x;town\na;1,5;2;Bath\nb;3;4;York\na;5;6;Ely\n"


def test_a_preview_stores_nothing_and_says_what_the_import_will(http):
    before = [http.get(f"/v1/{listed}").json() for listed in ("indexes", "jobs")]
    preview = http.post("/v1/preview", content=TOWNS, params={"filename": "towns.csv"}).json()
    assert [http.get(f"/v1/{listed}").json() for listed in ("indexes", "jobs")] == before
    assert [column["role"] for column in preview["columns"]] == ["id", "coordinate", "coordinate", "metadata"]
    assert preview["rows"] == {"read": 3, "kept": 2, "replaced": 1}
    assert preview.pop("first_rows")[0] == {"id": "a", "vector": [2, 1.5], "metadata": {"town": "Bath"}}
    assert http.result(http.upload("a", TOWNS, filename="towns.csv").json())["reading"] == preview


def test_a_refusal_carries_the_options_that_help(http):
    content = b"0,1\n5,6\n"
    for problem in (
        http.post("/v1/preview", content=content).json(),
        http.finished(http.upload("a", content).json())["error"],
    ):
        assert (problem["status"], problem["options"]) == (422, ["header"])
        assert problem["template"].endswith("say which with {header}")
    assert http.post("/v1/preview?header=false", content=content).json()["rows"]["read"] == 2


def test_a_preview_has_the_limits_of_an_import(tmp_path):
    with serving(tmp_path, max_upload_bytes=1000, max_metadata_bytes=100) as http:
        refusal(http.post("/v1/preview", content=b"1,2\n" * 300), 413, "LimitError")
        refusal(http.post("/v1/preview", content=b"x,note\n1," + b"a" * 200), 413, "LimitError")
