from pathlib import Path

FIELDS = '{"photo": {"column": "v", "metric": "dot"}, "terms": {"kind": "sparse"}, "body": {"kind": "text"}}'


def test_a_file_with_fields_is_built_imported_exported_and_built_again(run, place):
    Path("a.jsonl").write_text('{"id": 1, "v": [1, 2], "body": "oak"}\n')
    Path("b.jsonl").write_text('{"id": 2, "photo": [3, 4], "terms": {"7": 1}}\n')
    assert ["2", "body", "metadata"] in run("inspect a.jsonl --fields", FIELDS).rows
    built = run(f"build a.jsonl {place} --fields", FIELDS)
    assert "1 point with 'photo' (dense), 'terms' (sparse), 'body' (text)" in built.out
    assert "now has 2" in run(f"import b.jsonl {place}").out
    assert ".parquet or .jsonl" in run(f"export {place} out.csv").error
    run(f"export {place} out.jsonl"), run(f"build out.jsonl {place}2"), run(f"export {place}2 again.jsonl")
    exported = Path("again.jsonl").read_text()
    assert exported == Path("out.jsonl").read_text()
    assert '"metric":"dot"' in exported
    assert '"vectors":{"photo":[3.0,4.0],"terms":{"indices":[7],"values":[1.0]}}' in exported
    assert "takes bare vectors" in run("project out.jsonl short.npy --dimension 1").error
