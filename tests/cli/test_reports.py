from pathlib import Path

TOWNS = "id;y;x;town\na;1,5;2;Bath\nb;3;4;York\na;5;6;Ely\n"


def test_inspect_shows_every_role_and_stores_nothing(run, tmp_path):
    Path("towns.csv").write_text(TOWNS)
    rows = run("inspect towns.csv").rows
    assert ["delimiter", '";"'] in rows
    assert ["rows", "3", "read,", "2", "kept,", "1", "replaced"] in rows
    columns = [
        ["1", "id", "id"],
        ["2", "y", "coordinate", "2"],
        ["3", "x", "coordinate", "1"],
        ["4", "town", "metadata"],
    ]
    assert all(column in rows for column in columns)
    assert ['"a"', "2", "1.5", '{"town":', '"Bath"}'] in rows
    assert [path.name for path in tmp_path.iterdir()] == ["towns.csv"]


def test_build_and_import_report_what_inspect_foretold(run, place):
    Path("a.jsonl").write_text('{"id": 1, "vector": [1, 2]}\n{"id": 1, "vector": [3, 4]}\n')
    (foretold,) = run("inspect a.jsonl --json").documents
    assert (len(foretold.pop("first_rows")), foretold["rows"]) == (2, {"read": 2, "kept": 1, "replaced": 1})
    for command in ("build", "import"):
        ran = run(f"{command} a.jsonl {place} --json")
        assert ran.documents[0]["reading"] == foretold
        assert ran.err.count("replaced") == ran.err.count("1 row replaced an earlier one") == 1


def test_warnings_and_refusals_name_the_command_s_own_flags(run):
    Path("a.csv").write_bytes("id,x\nDvořák,1\n".encode("cp1250"))
    (warning,) = [line for line in run("build a.csv index").err.splitlines() if line.startswith("warning: ")]
    assert warning.endswith("name the encoding with --encoding")
    Path("a.csv").write_text("0,1\n5,6\n")
    assert run("inspect a.csv").error.endswith("say which with --header or --no-header")
