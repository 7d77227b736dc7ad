import base64
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.browsing import choose, create, enter, follow, held, ids, press, searched

LINE = [[x, 0] for x in range(8)]


def steps(page):
    """Each step of the narrowing, with the points that it ruled out and the points left."""
    lines = page.get_by_role("list", name="Steps").get_by_role("listitem").all_inner_texts()
    cells = [line.replace(",", "").replace(" ruled out", "").split("\n") for line in lines]
    return {name: [int(number) for number in numbers if number] for name, *numbers in cells}


def test_a_search_by_id_shows_the_answer_with_metadata_guarantee_and_narrowing(demo, visit):
    page = visit(demo)
    enter(page, Id="violin")
    answer = searched(page)
    hits, stats = answer["hits"], answer["stats"]
    expect(ids(page)).to_have_text([hit["id"] for hit in hits])
    expect(page.locator("tbody tr")).to_contain_text([hit["metadata"]["definition"] for hit in hits])
    shown = [float(text) for text in page.locator("td.figure").all_inner_texts()]
    assert shown == pytest.approx([hit["distance"] for hit in hits], rel=1e-3)
    expect(page.locator(".guarantee")).to_contain_text("With probability at least 99%")
    assert steps(page) == {
        "Candidates": [1999],
        "Cells": [1999 - stats["sketched"], stats["sketched"]],
        "Sketches": [stats["sketched"] - stats["distances"], stats["distances"]],
        "True distance": [stats["distances"] - 10, 10],
    }


def test_the_filter_and_each_kind_of_promise_reach_the_server(demo, visit):
    page = visit(demo)
    enter(page, Id="violin", Neighbours=3, Epsilon=0.5, Delta=0.25)
    assert searched(page)["guarantee"]["delta"] == 0.25
    choose(page, "Promise", "Recall")
    enter(page, Recall=0.9)
    assert searched(page)["guarantee"]["recall"] == 0.9
    choose(page, "Promise", "Exact")
    enter(page, Filter='{"category": "animal"}')
    searched(page)
    request = {"id": "violin", "k": 3, "epsilon": 0, "delta": 0, "filter": {"category": "animal"}}
    exact = demo.post("/v1/indexes/demo/query", json=request).json()
    expect(ids(page)).to_have_text([hit["id"] for hit in exact["hits"]])
    expect(page.locator(".guarantee")).to_contain_text("With certainty, these are the true 3 nearest points.")


def test_a_search_is_a_link_and_back_returns_to_it(demo, visit):
    page = visit(demo, "#/indexes/demo/search?id=violin&k=1&promise=exact")
    follow(page, "cello")
    expect(page.get_by_label("Id", exact=True)).to_have_value("cello")
    expect(ids(page)).to_have_text(["guitar"])
    page.go_back()
    expect(ids(page)).to_have_text(["cello"])
    follow(page, "Points")
    follow(page, "Search")
    expect(ids(page)).to_have_text(["cello"])


def test_the_sentence_never_claims_more_than_the_guarantee(demo, visit):
    page = visit(demo)
    left_out = "No candidate left out is nearer than"
    for guarantee, hits, sentence in [
        (("exact", 0, 0, None, None), 2, "With certainty, these are the true 2 nearest points. No candidate was left"),
        (("exact", 0, 0, 1, 0.99999), 1, f"With certainty, this is the true nearest point. {left_out} 0.9999."),
        (("certain", 0.012301, 0, None, -1.23401), 2, f"within 1.24% of the true one of its rank. {left_out} -1.235."),
        (("probable", 0.07, 0.07, None, 5), 2, "With probability at least 93%, each distance is within 7% of"),
        (("probable", 0, 1e-300, None, 5), 2, "With probability at least 99.9999%, these are"),
        (("probable", 0, 0.00123456, None, 5), 2, "With probability at least 99.8765%, these are"),
        (("probable", 0, 1, 0.9, 5), 10, "holds each of the true 10 nearest points with probability at least 90%."),
    ]:
        fields = dict(zip(("kind", "epsilon", "delta", "recall", "clear_radius"), guarantee, strict=True))
        script = "async (answer) => (await import('/web/guarantee.js')).guaranteeNotice(answer).textContent"
        assert sentence in page.evaluate(script, {"guarantee": fields, "hits": [{}] * hits})


def test_a_vector_is_read_however_it_was_printed(serve, visit):
    create(http := serve(), "line", LINE)
    page = visit(http)
    choose(page, "Search by", "Vector")
    enter(page, Neighbours=1)
    encoded = base64.b64encode(np.array([3, -0.5], "<f4").tobytes()).decode()
    for text in [
        *("[3, -0.5]", "3 -.5", "3\t-5e-1", "3\n-0.5\n", "(3., -0.5,)", "{3,-0.5}", "[[ 3.  -0.5]]"),
        *("array([ 3. , -0.5], dtype=float32)", encoded, '{"indices": [0, 1], "values": [3, -0.5]}'),
        *("[np.float32(3.0), np.float32(-0.5)]", "[tensor(3., device='cuda:0'), Decimal('-0.5')]", "c(3, -0.5)"),
        *("'[3,-0.5]'::vector", '["3", "-0.5"]', "3\t-0,5", "3; \u22120.5", "v = np.array([3, -0.5])"),
    ]:
        enter(page, Vector=text)
        assert searched(page)["hits"] == [{"id": 3, "distance": 0.5, "score": -0.5, "metadata": {}}], text
    expect(page.locator(".map .query")).to_have_text("query")


def test_bad_input_is_named_and_stays_in_the_form(serve, visit):
    create(http := serve(), "line", LINE)
    page = visit(http)
    enter(page, Id="nobody")
    searched(page)
    expect(page.get_by_role("alert")).to_contain_text("nobody")
    choose(page, "Search by", "Vector")
    for vector, filter, message in [
        ("1,,2", "", "Coordinate 2 of the vector must be a finite number"),
        ("1e999 2", "", "Coordinate 1 of the vector must be a finite number"),
        ("[1 ... 9]", "", "printed in short"),
        ("1 2 3", "", "got 3 numbers"),
        ("1 2", "{year: 1}", "The filter must be a JSON object"),
        ("1 2", '{"a": {"$near": 1}}', "$near"),
    ]:
        enter(page, Vector=vector, Filter=filter)
        press(page, "Search")
        expect(page.get_by_role("alert")).to_contain_text(message)
        expect(page.get_by_label("Vector", exact=True)).to_have_value(vector)
    enter(page, Filter='{"a": 1}')
    press(page, "Search")
    expect(page.get_by_text("No other point passes the filter.")).to_be_visible()


def test_the_narrowing_has_only_the_steps_that_the_search_took(serve, visit):
    http = serve()
    create(http, "cloud", np.random.default_rng(0).normal(size=(5000, 6)).tolist(), seed=0)
    create(http, "line", LINE)
    page = visit(http, "#/indexes/cloud")
    enter(page, Id=5)
    stats = searched(page)["stats"]
    measured = stats["distances"]
    assert steps(page) == {
        "Candidates": [4999],
        "Cells": [4999 - measured, measured],
        "True distance": [measured - 10, 10],
    }
    radii = page.get_by_role("list", name="Radii asked").get_by_role("listitem").all_inner_texts()[:-1]
    assert stats["radii"]
    assert [(float(line.split()[-2]), line.split()[-1]) for line in radii] == [
        (pytest.approx(asked["radius"], rel=1e-3), asked["outcome"]) for asked in stats["radii"]
    ]
    page = visit(http, "#/indexes/line")
    enter(page, Id=0, Neighbours=2)
    assert searched(page)["stats"]["method"] == "scan"
    assert steps(page) == {"Candidates": [7], "True distance": [5, 2]}


def test_on_three_shards_no_is_never_said_of_a_radius_that_holds_the_hits(serve, visit):
    create(http := serve(), "cloud", np.random.default_rng(0).normal(size=(9000, 6)).tolist(), seed=0, shards=3)
    page = visit(http, "#/indexes/cloud/search?id=5&promise=exact")
    lines = page.get_by_role("list", name="Radii asked").get_by_role("listitem")
    farthest = float(lines.last.inner_text().split()[-1])
    asked = [line.split()[-2:] for line in lines.all_inner_texts()[:-1]]
    assert "yes" in {outcome for _, outcome in asked}
    assert all((float(radius) >= farthest) == (outcome == "yes") for radius, outcome in asked)


def test_the_map_of_a_plane_keeps_its_distances_and_its_points_can_be_picked(serve, visit):
    create(http := serve(), "triangle", [[0, 0], [3, 0], [0, 4]], ids=["corner", "near", "far"])
    page = visit(http, "#/indexes/triangle/search?id=corner")

    def centre(selector):
        box = page.locator(selector).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    page.locator(".map").scroll_into_view_if_needed()
    corner, near, far = map(centre, [".map .query path", '[data-rank="1"] circle', '[data-rank="2"] circle'])
    sides = np.linalg.norm([near - corner, far - corner, far - near], axis=1)
    assert sides / sides[0] * 3 == pytest.approx([3, 4, 5], rel=0.01)
    page.mouse.click(*far)
    expect(page).to_have_url(re.compile(r"id=far$"))
    expect(ids(page)).to_have_text(["corner", "near"])


def test_a_slow_answer_does_not_replace_a_later_one(demo, visit):
    page = visit(demo, "#/indexes/demo/points")
    release = held(page, "**/query")
    page.goto(page.url.replace("points", "search?id=oak&k=2"))
    expect(page.get_by_text("Searching…")).to_be_visible()
    enter(page, Id="violin", Neighbours=1)
    press(page, "Search")
    expect(ids(page)).to_have_text(["cello"])
    with page.expect_response(
        lambda response: '"oak"' in (response.request.post_data or "") and "/map" in response.url
    ):
        release()
    assert ids(page).all_inner_texts() == ["cello"]


def test_a_search_has_its_title_shows_that_it_runs_and_is_sent_once(demo, visit):
    page = visit(demo, "#/indexes/demo/search?id=oak")
    expect(ids(page)).to_have_count(10)
    expect(page).to_have_title("oak · demo · nearenough")
    sent = []
    page.on("request", lambda request: request.url.endswith("/query") and sent.append(request))
    release = held(page, "**/query")
    enter(page, Id="violin", Neighbours=1)
    for _ in range(2):
        press(page, "Search")
        expect(page.get_by_text("Searching…")).to_be_visible()
    expect(page).to_have_title("violin, k 1 · demo · nearenough")
    release()
    expect(ids(page)).to_have_text(["cello"])
    assert len(sent) == 1


def test_a_word_on_the_map_stands_for_its_own_point(demo, visit):
    page = visit(demo, "#/indexes/demo/search?id=violin")
    labels = page.locator(".map .hit text")
    expect(labels.first).to_be_visible()
    for label in labels.all():
        label.hover()
        expect(page.locator(".map .pointer text")).to_have_text(label.text_content())
    labels.get_by_text("cello").click()
    expect(page.get_by_label("Id", exact=True)).to_have_value("cello")


def test_the_options_in_the_form_go_along_to_an_example_a_hit_and_a_point_of_the_map(demo, visit):
    page = visit(demo)
    animals = '{"category": "animal"}'
    enter(page, Filter=animals)
    choose(page, "Promise", "Exact")
    for k, target in enumerate([".examples a", "table a", ".map .hit circle"], 2):
        enter(page, Neighbours=k)
        page.locator(target).first.click()
        expect(page.locator(".guarantee")).to_contain_text(f"With certainty, these are the true {k} nearest")
        expect(page.get_by_label("Filter")).to_have_value(animals)


def test_a_hit_that_is_followed_on_a_phone_opens_at_the_top(demo, visit):
    page = visit(demo, "#/indexes/demo/search?id=violin", viewport={"width": 360, "height": 640})
    tenth = ids(page).nth(9).inner_text()
    follow(page, tenth)
    expect(page.get_by_label("Id", exact=True)).to_have_value(tenth)
    assert page.evaluate("scrollY") == 0


def test_the_form_explains_itself_and_its_examples_have_hits(serve, visit):
    metadata = [{"all": 1, "$odd": 1, "shop": {"tags": [2**60 + x % 3]}} for x in range(8)]
    create(http := serve(), "line", LINE, ids=["violin", *"abcdefg"], metadata=metadata)
    http.put("/v1/aliases/live", json={"index": "line"}).raise_for_status()
    page = visit(http, "#/indexes/live/search?id=Violin")
    expect(page.locator(".facts")).to_contain_text("alias of line")
    expect(page.get_by_role("alert")).to_contain_text("Did you mean violin?")
    follow(page, "violin")
    expect(ids(page)).to_have_count(7)
    expect(page).to_have_url(re.compile("/live/"))
    expect(page.get_by_label("Filter")).to_have_attribute("placeholder", re.compile("shop.tags"))
    enter(page, Filter=page.get_by_label("Filter").get_attribute("placeholder"), Epsilon=0.5, Delta=0.25)
    assert 0 < len(searched(page)["hits"]) < 7
    meaning = re.compile("up to 50% farther .* at most 25% of searches")
    expect(page.get_by_label("Epsilon")).to_have_accessible_description(meaning)


def test_the_narrowing_draws_the_hits_apart_from_the_other_points(demo, visit):
    page = visit(demo)
    enter(page, Id="violin")
    answer = searched(page)
    plot = page.get_by_role("img", name="The distances of the hits")
    expect(plot).to_contain_text("1,989 other points")
    hits = [float(x) for x in re.findall(r"M([\d.]+)", plot.locator(".dots").get_attribute("d"))]
    origin, cleared = (float(plot.locator(".cleared").get_attribute(name)) for name in ("x", "width"))
    unit = cleared / answer["guarantee"]["clear_radius"]
    assert (np.array(hits) - origin) / unit == pytest.approx([hit["distance"] for hit in answer["hits"]], abs=1e-3)
    assert min(float(bar.get_attribute("x")) for bar in plot.locator("rect:not(.cleared)").all()) > hits[-1] - 0.1
    expect(page.locator(".glossary dt")).to_have_text(["Cells", "Sketches", "True distance"])
