"""Each command, on a folder and at a URL."""

import io
import re
import sys
from pathlib import Path

import h5py
import httpx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import nearenough as ne
from nearenough_cli.answers import sentence
from tests import oracle
from tests.behaviour.samples import cloud, line
from tests.serving import server_thread


def ids(ran):
    return [[hit["id"] for hit in answer["hits"]] for answer in ran.documents]


def test_build_says_what_it_took_for_what(run, place, trees_file):
    ran = run(f"build {trees_file} {place} --metric l1")
    assert ran.out.startswith(f"Built {place}: 3 points of 2 dimensions, metric l1, ")
    assert ran.err == f"trees.csv: {ne.formats.read(trees_file).description}\n"


def test_build_options_reach_the_index(run, place, trees_file):
    flags = "--method lsh --epsilon 0.5 --head jl --rotation fjlt --shards 2 --seed 1 --json"
    (built,) = run(f"build {trees_file} {place} {flags}").documents
    expected = {"count": 3, "method": "lsh", "epsilon": 0.5, "head": "jl", "rotation": "fjlt", "shards": 2}
    assert expected.items() <= built["index"].items()
    assert (built["imported"], built["created"]) == (3, True)
    assert run(f"info {place} --json").documents == [built["index"] | {"read_only": place == "index"}]
    assert ["shards", "2"] in run(f"info {place}").rows


def test_reader_flags_settle_a_file(run, place):
    Path("odd.dat").write_text("made today\nильм|0,5|1|7\nвяз|3|4,25|8\n", "cp1251")
    flags = "--format csv --encoding cp1251 --skip-lines 1 --delimiter | --decimal , --no-header"
    assert run(f"build odd.dat {place} {flags} --id-column 1 --vector-column 2:3").code == 0
    (answer,) = run(f"query {place} --id ильм --include-vectors --json").documents
    assert [(hit["id"], hit["vector"]) for hit in answer["hits"]] == [("вяз", [3, 4.25])]


def test_a_benchmark_file_gives_its_metric_its_points_and_its_queries(run, place):
    with h5py.File("set.hdf5", "w") as file:
        file["train"], file["test"], file.attrs["distance"] = [[1.0, 0], [0, 9], [-1, 0]], [[0, 1.0]], "angular"
    assert "3 points of 2 dimensions, metric cosine" in run(f"build set.hdf5 {place}").out
    assert ids(run(f"query {place} set.hdf5 -k 1 --json")) == [[1]]
    assert "metric l2" in run(f"build set.hdf5 {place}2 --metric l2").out


def test_standard_input_is_a_file(run, place, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"oak 1 0\nelm 0 1\n")))
    assert run(f"build - {place}").err.startswith("standard input: ")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"[0.1, 0.9]")))
    assert ids(run(f"query {place} - --json")) == [["elm", "oak"]]


def test_a_failed_build_leaves_nothing_and_a_taken_place_is_kept(run, trees):
    Path("bad.csv").write_text('id,vector\na,"[1, 2]"\nb,"[1 ... 9]"\n')
    assert "line 3" in run(f"build bad.csv {trees}2").error
    assert "no index" in run(f"info {trees}2").error
    assert not Path("index2").exists()
    assert re.search("is not empty|is taken", run(f"build trees.csv {trees}").error)
    assert ["points", "3"] in run(f"info {trees}").rows


def test_a_tilde_is_the_home_folder_where_no_shell_has_expanded_it(run, trees, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    for words in (
        f"export {trees} ~/a.csv",
        f"import ~/a.csv {trees}",
        f"snapshot {trees} ~/a.tar",
        f"restore ~/a.tar {trees}2",
        "build ~/a.csv ~/index",
        "query ~/index ~/a.csv",
    ):
        assert run(words).code == 0
    assert sorted(path.name for path in home.iterdir()) == ["a.csv", "a.tar", "index"]


def test_import_and_compact(run, trees):
    Path("more.txt").write_text("ash 1 1\noak 9 9\n")
    assert run(f"import more.txt {trees}").out == f"Imported 2 points; {trees} now has 4.\n"
    assert "no index" in run(f"import more.txt {trees}2").error
    (info,) = run(f"compact {trees} --json").documents
    assert (info["count"], info["recent"], info["deleted"]) == (4, 0, 0)
    assert ids(run(f"query {trees} --vector 0,0 --json")) == [["ash", "elm", "fir", "oak"]]


def test_a_query_prints_a_table_and_its_guarantee(run, trees):
    assert run(f"query {trees} -k 2 --recall 1 --vector", "[3, 3]").out == (
        "rank  id   distance  metadata\n"
        '   1  elm         1  {"age": 80}\n'
        '   2  oak   4.24264  {"age": 300}\n'
        "Exact: these are the true nearest points.\n"
    )
    labelled = [row for row in run(f"query {trees} trees.csv -k 1").rows if row[:1] in (["Query"], ["1"])]
    assert [row[1] for row in labelled] == ["oak", "oak", "elm", "elm", "fir", "fir"]


def test_json_has_one_answer_a_line_in_the_order_of_the_file(run, place):
    points, queries = cloud(700, 12), cloud(300, 12, seed=1)
    np.save("points.npy", points)
    np.save("queries.npy", queries)
    run(f"build points.npy {place}")
    found = ids(run(f"query {place} queries.npy -k 3 --epsilon 0 --delta 0 --json"))
    assert found == [np.argsort(oracle.distances(points, query))[:3].tolist() for query in queries]


def test_json_is_what_http_answers(run, url, trees_file):
    run(f"build {trees_file} {url}/v1/indexes/same")
    over_http = httpx.post(f"{url}/v1/indexes/same/query", json={"vector": [-3, 3]}, trust_env=False).json()
    assert run(f"query {url}/v1/indexes/same/ --vector -3,3 --json").documents == [over_http]


def test_a_query_takes_a_filter_or_a_radius(run, trees):
    assert ids(run(f"query {trees} --id oak --json --filter", '{"age": {"$lt": 50}}')) == [["fir"]]
    assert ids(run(f"query {trees} trees.csv --radius 5 --delta 0 --json"))[0] == ["oak", "elm"]
    assert "the limit kept the nearest" in run(f"query {trees} --id elm --radius 5 -k 1").out
    assert run(f"query {trees} --id oak --radius 1").out.startswith("No points were found.")


def test_a_query_takes_an_offset_a_least_score_paths_and_unlike_searches(run, trees):
    paged = run(f"query {trees} --vector 3,3 --offset 1 --min-score -5 --select -age -k 1")
    assert paged.rows[:2] == [["rank", "id", "distance", "score"], ["2", "oak", "4.24264", "-4.24264"]]
    assert ids(run(f"query {trees} trees.csv --min-score 0 --json")) == [["oak"], ["elm"], ["fir"]]
    searches = '[{"id": "oak"}, {"vector": [6, 8], "offset": 2}]'
    assert ids(run(f"query {trees} -k 1 --json --searches", searches)) == [["elm"], ["oak"]]
    assert run(f"query {trees} -k 1 --searches", searches).rows[-2][:2] == ["3", "oak"]


def test_a_bad_query_is_named_by_its_row_in_the_file(run, trees):
    np.save("queries.npy", np.where(np.arange(300)[:, None] == 299, np.nan, line(300)))
    assert "row 299" in run(f"query {trees} queries.npy").error
    assert "must have 2 numbers" in run(f"query {trees} --vector 1,2,3").error
    assert "--vector must be numbers" in run(f"query {trees} --vector 1,,2").error
    assert "no point has the id 'yew'" in run(f"query {trees} --id yew").error


@pytest.mark.parametrize(
    ("guarantee", "expected"),
    [
        (("probable", 0.02, 0.01), "With probability 99% or more, each distance is within 2% of"),
        (("probable", 0.0123412, 1e-300), "With probability 99.999999% or more, each distance is within 1.235% of"),
        (("probable", 0.0, 0.5), "With probability 50% or more, these are the true nearest points."),
        (("probable", 0.0, 1.0, 0.99), "Each true neighbour is here with probability 99% or more. Of so many, one"),
        (("probable", 0.0, 1.0, 0.999999), "Each true neighbour is here with probability 99.99% or more."),
        (("certain", 1.0, 0.0), "For certain, each distance is within 100% of"),
        (("partial", 3.0, 0.5), "Partial: the budget ran out. With probability 50% or more,"),
        (("partial", 3.0, 1.0), "Partial: the budget ran out. No bound holds for all of these hits at once."),
        (("partial", None, 0.01), "Partial: the budget ran out before any bound"),
    ],
)
def test_a_sentence_never_says_more_than_the_guarantee(guarantee, expected):
    assert sentence(ne.Guarantee(*guarantee)).startswith(expected)


def test_duplicates(run, place):
    Path("near.txt").write_text("a 0 0\nb 0 0.5\nc 9 9\n")
    run(f"build near.txt {place}")
    ran = run(f"duplicates {place} --radius 1 --delta 0")
    assert (ran.rows[0], sorted(ran.rows[1])) == (["first", "second", "distance"], ["0.5", "a", "b"])
    assert ran.err == "1 pair within 1.\n"
    (pair,) = run(f"duplicates {place} --radius 1 --json").documents
    assert ({pair["first"], pair["second"]}, pair["distance"]) == ({"a", "b"}, 0.5)
    (group,) = run(f"duplicates {place} --radius 1 --groups --json").documents
    assert {group["keeper"], *group["duplicates"]} == {"a", "b"}
    assert sorted(run(f"duplicates {place} --radius 1 --groups").rows[1]) == ["a", "b"]
    assert run(f"duplicates {place} --radius 0.1") == (0, "", "0 pairs within 0.1.\n")


def test_audit(run, trees):
    (audit,) = run(f"audit {trees} trees.csv -k 2 --epsilon 0.5 --delta 0 --json").documents
    assert {"queries": 3, "k": 2, "epsilon": 0.5, "broken": 0}.items() <= audit.items()
    rows = run(f"audit {trees} --sample 2 --recall 1").rows
    assert (rows[0], rows[2]) == (["queries", "2"], ["mean", "recall", "1"])


def test_export(run, trees):
    assert run(f"export {trees} old.jsonl --filter", '{"age": 300}').out == "Exported 1 point to old.jsonl.\n"
    assert Path("old.jsonl").read_text() == '{"id":"oak","vector":[0.0,0.0],"metadata":{"age":300}}\n'
    assert "must end in" in run(f"export {trees} old.xlsx").error
    assert "nowhere/old.csv" in run(f"export {trees} nowhere/old.csv").error


def test_repeated_ids_are_pointed_out(run, trees):
    Path("twice.csv").write_text("id,x,y\na,1,2\nb,3,4\na,5,6\n")
    for command in (f"build twice.csv {trees}2", f"import twice.csv {trees}"):
        assert "The 3 rows have only 2 ids" in run(command).err


def test_an_export_of_no_points_imports(run, trees):
    for file in ("none.jsonl", "none.csv", "none.parquet"):
        run(f"export {trees} {file} --filter", '{"age": 1}')
        assert run(f"import {file} {trees}").out == f"Imported 0 points; {trees} now has 3.\n"
    assert "0 points of 2 dimensions" in run(f"build none.parquet {trees}2").out
    assert "as .parquet" in run(f"build none.csv {trees}3").error


def test_snapshot_and_restore(run, trees):
    assert run(f"snapshot {trees} a.tar --json").documents == [{"file": "a.tar", "bytes": Path("a.tar").stat().st_size}]
    (info,) = run(f"restore a.tar {trees}2 --shards 2 --json").documents
    assert (info["count"], info["shards"]) == (3, 2)
    assert ids(run(f"query {trees}2 --id oak --json")) == [["elm", "fir"]]
    assert re.search("is not empty|is taken", run(f"restore a.tar {trees}2").error)
    assert run(f"restore a.tar {trees}2 --replace").code == (0 if trees.startswith("http") else 2)


def test_reading_takes_no_lock_and_changes_no_file(run):
    def files():
        return {file: file.stat().st_mtime_ns for file in Path("index").rglob("*")}

    with ne.Index.build(line(5), path="index"):
        before = files()
        for command in ("info", "check", "audit", "query --id 0", "duplicates --radius 1"):
            assert run(f"{command} index").code == 0
        assert run("export index a.npy").code == run("snapshot index a.tar").code == 0
        assert "another process is writing to index" in run("compact index").error
        assert files() == before


def spoil(file):
    with file.open("r+b") as stream:
        stream.seek(file.stat().st_size // 2)
        stream.write(b"oops")
    return file.name


def test_check_names_a_damaged_file(run):
    ne.Index.build(cloud(500, 8), path="index").close()
    assert run("check index") == (0, "index: ok\n", "")
    name = spoil(next(Path("index").rglob("*vectors*")))
    ran = run("check index")
    assert (ran.code, ran.error) == (1, "error: 1 of 1 check found damage")
    assert name in ran.out
    assert "there is no index at" in run("check nothing").error


def test_info_and_check_cover_a_data_folder_and_a_server(run):
    with ne.Catalog("data") as catalog:
        catalog.build("bad", cloud(500, 8))
        victim = next(Path("data").rglob("*vectors*"))
        catalog.build("good", cloud(400, 32))
        catalog.set_alias("live", "good")
        kept = catalog.take_snapshot("good").id
    assert run("check data").out == f"bad: ok\ngood: ok\ngood, snapshot {kept}: ok\n"
    spoil(victim)
    spoil(next(Path("data").rglob("*.tar")))
    with server_thread("data", verify_seconds=0) as url:
        for place, verdicts in (("data", [False, True, False]), (url, [False, True]), (f"{url}/v1/", [False, True])):
            ran = run(f"check {place} --json")
            assert ran.code == 1
            assert [document["ok"] for document in ran._replace(code=0).documents] == verdicts
            assert victim.name in ran.out
            assert ["good", "400", "32", "l2", "live"] in [row[:4] + row[-1:] for row in run(f"info {place}").rows]
        assert "bad: damaged: " in run(f"info {url}").out
        assert "/v1/indexes/NAME" in run(f"query {url} --id 1").error


def test_the_key_comes_from_the_environment(run, monkeypatch):
    with server_thread("data", api_key="hunter2") as url:
        assert "NEARENOUGH_API_KEY" in run(f"info {url}").error
        Path("key").write_text("hunter2\n")
        monkeypatch.setenv("NEARENOUGH_API_KEY_FILE", "key")
        assert run(f"info {url}").out == "There are no indexes.\n"
        monkeypatch.setenv("NEARENOUGH_API_KEY", "hunter3")
        assert "hunter" not in run(f"info {url}").error


def test_project_keeps_distances_and_repeats_by_its_seed(run):
    """The ratios have a deviation near 0.05, so 0.35 is seven of them."""
    np.save("in.npy", points := cloud(30, 600))
    assert run("project in.npy out.npy --kind fjlt --dimension 200 --seed 3").out.startswith("Projected 30 vectors")
    images = np.load("out.npy")
    assert np.abs(pdist(images) / pdist(points) - 1).max() < 0.35
    np.testing.assert_allclose(images, ne.projections.make("fjlt", 600, 200, seed=3).apply(points), atol=1e-4)


def test_project_keeps_ids_and_metadata_in_a_format_that_has_them(run, trees_file):
    assert (
        run(f"project {trees_file} out.parquet --kind orthogonal --dimension 2 --json").documents[0]["projected"] == 3
    )
    hit = ne.Index.build("out.parquet").search(id="oak")[0]
    assert (hit.id, hit.metadata, hit.distance) == ("elm", {"age": 80}, pytest.approx(5))


def test_a_server_reports_the_recall_that_was_asked_of_it(run, trees):
    assert run(f"query {trees} --id oak -k 1 --mean-recall 0.9").rows[1][:2] == ["1", "elm"]
    assert "mean_recall stands in for recall" in run(f"query {trees} --id oak --mean-recall 0.9 --recall 0.9").error
    rows, (document,) = run(f"recall-report {trees}").rows, run(f"recall-report {trees} --json").documents
    if trees.startswith("http"):
        assert rows[1] == ["no", "1", "1", "1", "0.9", "1"]
        assert document["streams"][0]["queries"] == 1
    else:
        assert (rows[0][:2], document) == (["No", "search"], {"streams": []})
