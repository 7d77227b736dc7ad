"""Facets and order, on a folder and at a URL."""


def test_facet(run, trees):
    assert run(f"facet {trees} age --limit 2").rows == [["points", "value"], ["1", "5"], ["1", "80"]]
    only = run(f"facet {trees} age --json --filter", '{"$id": "oak"}')
    assert only.documents == [{"values": [{"value": 300, "count": 1}]}]
    assert run(f"facet {trees} height") == (0, "", "No point has a string, a number or a boolean there.\n")


def test_list_points_says_how_to_go_on(run, trees):
    first = run(f"list-points {trees} --order-by -age --limit 2")
    assert [row[0] for row in first.rows] == ["id", "oak", "elm"]
    (rest,) = run(f"list-points {trees} --order-by -age --json", first.err.split()[-1]).documents
    assert rest == {"points": [{"id": "fir", "metadata": {"age": 5}}], "cursor": None, "values": [5]}
    assert run(f"list-points {trees} --order-by age --start 80 --json").documents[0]["values"] == [80, 300]
    assert run(f"list-points {trees} --order-by $id --start f --json").documents[0]["values"] == ["fir", "oak"]
    assert "needs an order_by" in run(f"list-points {trees} --start 80").error


def test_duplicates_are_kept_in_an_order(run, trees):
    assert run(f"duplicates {trees} --radius 11 --groups --order-by age").rows[1:] == [["fir", "elm"], ["fir", "oak"]]
    assert "--groups" in run(f"duplicates {trees} --radius 11 --order-by age").error
