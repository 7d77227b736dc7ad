import json
from pathlib import Path


def test_a_field_is_added_filled_searched_and_dropped(run, trees):
    assert run(f"add-field {trees} leaf", '{"dimension": 3, "metric": "dot"}').out == "Added the field 'leaf'.\n"
    Path("leaves.csv").write_text('id,vector\nelm,"[0, 1, 0]"\nfir,"[0, 2, 0]"\n')
    Path("queries.csv").write_text('vector\n"[0, -1, 0]"\n')
    assert run(f"update-vectors leaves.csv {trees} --field leaf --json").documents == [{"updated": 2}]
    [answer] = run(f"query {trees} --vector 0,1,0 --json").documents
    assert [(hit["id"], hit["metadata"]) for hit in answer["hits"]] == [("fir", {"age": 5}), ("elm", {"age": 80})]
    assert [it["hits"][0]["id"] for it in run(f"query {trees} queries.csv --field leaf --json").documents] == ["elm"]
    assert run(f"duplicates {trees} --radius -1 --field leaf").rows[1][2] == "-2"
    assert run(f"audit {trees} queries.csv --field leaf --json").documents[0]["recall"] == 1
    assert run(f"compact {trees} --method graph --field leaf --json").documents[0]["method"] == "auto"
    assert "field 'leaf' dense, dimension 3, metric dot, method graph" in " ".join(run(f"info {trees}").out.split())
    assert list(run(f"drop-field {trees} leaf --json").documents[0]["fields"]) == [""]
    assert "no field 'leaf'" in run(f"query {trees} --id elm --field leaf").error


def test_sparse_vectors_and_multi_vectors_are_typed_as_json(run, trees):
    values = {"terms": {"indices": [7], "values": [3]}, "parts": [[1, 0, 0], [0, 3, 0]]}
    Path("more.jsonl").write_text(json.dumps({"id": "fir", **values}))
    run(f"add-field {trees} terms", '{"kind": "sparse"}')
    run(f"add-field {trees} parts", '{"kind": "multi", "dimension": 3}')
    for name, query in {"terms": {"indices": [7], "values": [2]}, "parts": [[0, 2, 0]]}.items():
        assert run(f"update-vectors more.jsonl {trees} --field {name}").code == 0
        [answer] = run(f"query {trees} --json --vector", json.dumps(query)).documents
        assert [(hit["id"], hit["score"]) for hit in answer["hits"]] == [("fir", 6)]
