"""Words, the choice of a field, facets, and the ranks of fused hits."""

from collections import Counter

import pytest
from playwright.sync_api import expect

from tests.browser.browsing import choose, create, enter, follow, ids, searched

FIELDS = {
    "shape": {"dimension": 2},
    "colour": {"dimension": 1},
    "terms": {"kind": "sparse"},
    "leaves": {"kind": "multi", "dimension": 2},
    "name": {"kind": "text"},
    "notes": {"kind": "text"},
}
VECTORS = {
    "shape": [[0, 0], [1, 0], [5, 5]],
    "colour": [[0], None, [1]],
    "terms": [{"indices": [7], "values": [1]}, {"indices": [7], "values": [2]}, None],
    "leaves": [[[1, 0]], [[0, 1], [2, 0]], [[0, 9]]],
}
METADATA = [{"name": "red oak", "notes": "tall"}, {"name": "elm", "notes": "red bark"}, {"name": "red fir tree"}]


def column(page, heading):
    headings = page.locator("thead th").all_text_contents()
    return page.locator(f"tbody td:nth-child({headings.index(heading) + 1})").all_inner_texts()


def chips(page, path):
    return page.get_by_role("navigation", name=f"Values of {path}").get_by_role("link")


def test_words_are_searched_alone_and_beside_an_id(demo, visit):
    page = visit(demo)
    enter(page, Words="nocturnal birds")
    hits = searched(page)["hits"]
    assert "owl" in [hit["id"] for hit in hits]
    expect(ids(page)).to_have_text([hit["id"] for hit in hits])
    assert list(map(float, column(page, "Score"))) == pytest.approx([hit["score"] for hit in hits], rel=1e-3)
    expect(page.locator(".guarantee")).to_contain_text("With certainty, no other point scores more.")
    expect(page.locator(".map [data-rank]").first).to_be_attached()

    choose(page, "Search by", "Point id")
    enter(page, Id="violin", Neighbours=30)
    hits = searched(page)["hits"]
    for at, heading in enumerate(["By vector", "By words"]):
        assert column(page, heading) == [str(hit["ranks"][at] or "\N{EN DASH}") for hit in hits]
    expect(page.locator(".guarantee")).to_contain_text("With probability at least 99%")
    page.reload()
    expect(ids(page)).to_have_text([hit["id"] for hit in hits])
    expect(page.get_by_label("Words", exact=True)).to_have_value("nocturnal birds")

    choose(page, "Search by", "Words alone")
    enter(page, Words='<b>zzz</b> & "qqq"')
    searched(page)
    expect(page.locator(".empty")).to_contain_text("No point has any of these words.")


def test_a_facet_narrows_the_search_and_widens_it_again(demo, visit):
    listed = demo.post("/v1/indexes/demo/points/list", json={"limit": 2000}).json()["points"]
    counts = Counter(point["metadata"]["category"] for point in listed)
    page = visit(demo, "#/indexes/demo/search?id=violin&k=3")
    expect(chips(page, "category")).to_have_text([f"{value} {count:,}" for value, count in counts.most_common()])
    follow(page, f"animal {counts['animal']}")
    expect(page.get_by_label("Filter")).to_have_value('{"category": "animal"}')
    expect(page.locator("tbody tr")).to_contain_text(["animal"] * 3)
    expect(chips(page, "category")).to_have_attribute("aria-current", "true")
    chips(page, "category").click()
    expect(page.get_by_label("Filter")).to_have_value("")
    expect(ids(page).first).to_have_text("cello")


def test_facets_join_a_typed_filter_and_keep_values_as_they_are(serve, visit):
    tags = [["<i>a</i>", 2**60 + 1], ["<i>a</i>", "1"], [1, 2**60 + 1], ["<i>a</i>", 2**60]]
    create(http := serve(), "tagged", [[0], [1], [2], [3]], metadata=[{"t": own, "n": n} for n, own in enumerate(tags)])
    page = visit(http, '#/indexes/tagged/search?vector=[0]&filter={"n": {"$ne": 1}}')
    follow(page, "<i>a</i> 2")
    expect(ids(page)).to_have_text(["0", "3"])
    follow(page, f"{2**60 + 1} 1")
    expect(ids(page)).to_have_text(["0"])
    follow(page, "<i>a</i> 1")
    expect(ids(page)).to_have_text(["0", "2"])
    expect(chips(page, "n")).to_have_count(0)


def test_each_field_can_be_chosen(serve, visit):
    create(http := serve(), "trees", VECTORS, fields=FIELDS, ids=["oak", "elm", "fir"], metadata=METADATA)
    page = visit(http)
    enter(page, Id="oak")
    for field, expected in {"shape": ["elm", "fir"], "colour": ["fir"], "terms": ["elm"]}.items():
        choose(page, "Field", field)
        searched(page)
        expect(ids(page)).to_have_text(expected)
        expect(page.get_by_role("region", name="Map")).to_have_count(int(field != "terms"))
    choose(page, "Search by", "Vector")
    choose(page, "Field", "leaves")
    enter(page, Vector="[[1, 0], [0 1]]")
    searched(page)
    assert column(page, "Score") == ["9", "3", "1"]

    choose(page, "Search by", "Point id")
    choose(page, "Field", "colour")
    enter(page, Id="oak", Words="red")
    for field, expected in {"name": {"fir": [1, 1]}, "notes": {"fir": [1, None], "elm": [None, 1]}}.items():
        page.get_by_label("Words in").select_option(field)
        assert {hit["id"]: hit["ranks"] for hit in searched(page)["hits"]} == expected
    expect(page.get_by_role("alert")).to_have_count(0)


def test_the_form_follows_the_fields_of_its_index(serve, visit):
    create(http := serve(), "notes", {}, fields={}, ids=["a", "b"], metadata=[{"body": "oak"}, {"body": "elm"}])
    page = visit(http)
    expect(page.get_by_label("Id", exact=True)).to_be_visible()
    expect(page.get_by_label("Words", exact=True)).to_have_count(0)
    http.post("/v1/indexes/notes/fields", json={"name": "body", "options": {"kind": "text"}}).raise_for_status()
    enter(page, Words="elm")
    searched(page)
    expect(ids(page)).to_have_text(["b"])
    expect(page.get_by_role("alert")).to_have_count(0)
