"""Audits, and what the page shows of a job while it runs and afterwards."""

import pytest
from playwright.sync_api import expect

from nearenough import Index
from nearenough.answers import Audit
from tests.browser.browsing import TREES, choose, create, drop, enter, follow, give_key, held, ids, press


def start_building(page):
    drop(page, ("trees.csv", TREES))
    press(page, "Build")
    expect(page.locator(".job")).to_contain_text("1 of 4")


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_build_can_be_cancelled_where_it_began_or_among_the_jobs(serve, visit, held_builds, elsewhere):
    start_building(page := visit(http := serve()))
    if elsewhere:
        page.reload()
        follow(page, "Jobs")
        expect(page.get_by_role("table")).to_contain_text("1 of 4")
    cancellations = []
    page.route(
        "**/jobs/*",
        lambda route: cancellations.append(route) if route.request.method == "DELETE" else route.continue_(),
    )
    with page.expect_request(lambda request: request.method == "DELETE"):
        press(page, "Cancel")
    expect(page.locator(".job")).to_contain_text("cancelling…")
    page.unroute("**/jobs/*")  # which lets the request go
    expect(page.get_by_role("table" if elsewhere else "alert")).to_contain_text("cancelled")
    assert http.get("/v1/indexes").json()["indexes"] == []


def test_an_upload_stays_in_sight_elsewhere_on_the_page_and_closing_warns(serve, visit):
    page = visit(serve())
    release = held(page, "**/import?*")
    drop(page, ("trees.csv", TREES))
    with page.expect_request("**/import?*"):
        press(page, "Build")
    for place in ("Jobs", "New index"):
        follow(page, place)
        expect(page.locator(".tray .job")).to_contain_text("Building trees")
    page.on("dialog", lambda dialog: dialog.dismiss())
    with page.expect_event("dialog") as asked:
        page.close(run_before_unload=True)
    assert asked.value.type == "beforeunload"
    release()
    follow(page, "See the result")
    expect(page.get_by_text("Built trees: 3 points")).to_be_visible()
    expect(page.locator(".tray")).to_be_empty()


def test_a_look_that_fails_does_not_end_the_display(serve, visit, held_builds):
    start_building(page := visit(serve()))
    page.route("**/jobs/*", lambda route: route.abort())
    expect(page.locator(".job")).to_contain_text("waiting for the server")
    page.unroute("**/jobs/*")
    held_builds.set()
    expect(page.get_by_text("Built trees: 3 points")).to_be_visible()
    follow(page, "Jobs")
    expect(page.get_by_role("table")).to_be_visible()
    page.route("**/jobs", lambda route: route.fulfill(status=503))
    expect(page.get_by_role("alert")).to_be_visible()
    expect(page.get_by_role("table")).to_be_visible()


def test_the_read_key_is_not_offered_to_cancel_a_build(serve, visit, held_builds):
    http = serve(api_key="write", read_key="read")
    http.post("/v1/indexes/trees/import?filename=trees.csv", content=TREES).raise_for_status()
    give_key(page := visit(http, "#/jobs"), "read")
    for _ in range(2):  # in the list, then on the job's own page
        expect(page.locator(".job")).to_contain_text("1 of 4")
        expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
        page.goto(f"{http.base_url}/#/jobs/{http.get('/v1/jobs').json()['jobs'][0]['id']}")
        expect(page.get_by_role("heading", name="import trees")).to_be_visible()


def test_every_kind_of_job_leads_to_its_result(serve, visit):
    create(http := serve(), "trees", [[0, 0], [0, 0.5], [3, 4]], ids=["oak", "elm", "fir"])
    kept = http.post("/v1/indexes/trees/snapshots").json()["id"]
    page = visit(http, "#/jobs")
    for route, body, words in [
        ("trees/duplicates", {"radius": 1}, "1 pair of duplicates"),
        ("trees/duplicates", {"radius": 9, "groups": True}, "1 group of duplicates"),
        ("trees/compact", {}, "Compacted trees: 3 points."),
        ("trees/check?job=true", {}, "Every checksum of trees is right."),
        ("trees/snapshots?job=true", {}, "Took a snapshot of 3 points"),
        ("copy/restore?job=true", {"snapshot": kept, "index": "trees"}, "Restored 3 points into copy."),
    ]:
        job = http.post(f"/v1/indexes/{route}", json=body).json()
        page.locator(f'a[href$="{job["id"]}"]').click()
        expect(page.get_by_text(words)).to_be_visible()
        if body.get("radius") == 1:
            assert sorted(ids(page).all_inner_texts()) == ["elm", "oak"]
        page.go_back()


def test_an_audit_plots_every_query(demo, visit):
    page = visit(demo, "#/indexes/demo/audit")
    enter(page, Queries=40, Epsilon=0.5)
    press(page, "Run audit")
    expect(page.locator(".plot .kept")).to_be_attached()
    audit = demo.get(f"/v1/jobs/{demo.get('/v1/jobs').json()['jobs'][0]['id']}").json()["result"]
    expect(page.locator(".guarantee")).to_contain_text(f"{40 - audit['broken']} of 40 answers were within 50%")
    assert page.locator(".plot .kept").get_attribute("d").count("M") == 40 - audit["broken"]
    expect(page.locator(".plot rect")).to_have_count(len(set(audit["recalls"])))


def test_an_audit_that_missed_says_so_wherever_it_is_found_again(serve, visit, monkeypatch):
    found = Audit(4, 2, 0.02, 0.01, 0.625, 0, None, 2, 0.04, [1, 0, 1, 0.5], [1, None, 1.01, 1.5])
    monkeypatch.setattr(Index, "audit", lambda *arguments, **options: found)
    create(http := serve(), "trees", [[0, 0], [3, 4]])
    page = visit(http, "#/indexes/trees/audit")
    expect(page.get_by_text("No audit yet")).to_be_visible()
    press(page, "Run audit")
    expect(page.locator(".guarantee")).to_contain_text("Missed2 of 4 answers were within 2%")
    expect(page.locator(".tiles dd")).to_have_text(["4", "62.5%", "0%", "unbounded"])
    assert page.locator(".plot .broken").get_attribute("d").count("M") == 2
    follow(page, "Points")
    follow(page, "Audit")
    expect(page.locator(".guarantee")).to_contain_text("Missed")
    choose(page, "Promise", "Recall")
    enter(page, Recall=0.6)
    press(page, "Run audit")
    for _ in range(2):
        expect(page.locator(".guarantee")).to_contain_text("KeptThe searches found 62.5%")
        page.reload()
    follow(page, "Jobs")
    expect(page.locator("td .badge")).to_have_text(["Kept", "Missed"])
    page.get_by_role("link", name="audit trees").last.click()
    expect(page.locator(".guarantee")).to_contain_text("Missed2 of 4")
