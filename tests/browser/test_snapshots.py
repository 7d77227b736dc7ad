"""Snapshots, archives, and deleting an index."""

import httpx
import pytest
from playwright.sync_api import expect

from nearenough import Index
from tests.browser.browsing import agree, create, enter, follow, give_key, ids, press
from tests.serving import server_thread


@pytest.mark.parametrize("settings", [{}, {"api_key": "secret"}], ids=["open", "keyed"])
def test_a_snapshot_is_taken_downloaded_restored_and_deleted(serve, visit, tmp_path, settings):
    create(http := serve(**settings), "trees", [[0, 0], [3, 4]], ids=["oak", "elm"])
    page = visit(http, "#/indexes/trees/snapshots")
    if settings:
        give_key(page, "secret")
    expect(page.get_by_text("No snapshots")).to_be_visible()
    press(page, "Take snapshot")
    with page.expect_download() as download:
        press(page, "Download")
    download.value.save_as(archive := tmp_path / download.value.suggested_filename)
    with Index.restore(archive) as index:
        assert index.search([3, 3]).ids == ["elm", "oak"]

    http.post("/v1/indexes/trees/points/delete", json={"ids": ["oak"]}).raise_for_status()
    press(page, "Restore")
    page.get_by_role("dialog").press("Escape")
    press(page, "Restore")
    assert http.get("/v1/indexes/trees").json()["count"] == 1
    agree(page, "Restore")
    expect(page.get_by_text("Restored 2 points into trees.")).to_be_visible()
    assert http.get("/v1/indexes/trees").json()["count"] == 2

    page.get_by_label("Restore into").fill("copy")
    page.get_by_label("Archive").set_input_files(archive)
    agree(page, "Restore")
    expect(page.get_by_role("navigation", name="Indexes")).to_contain_text("copy 2")
    press(page, "Delete")
    agree(page, "Delete")
    expect(page.get_by_text("No snapshots")).to_be_visible()


def test_a_damaged_index_is_marked_and_can_be_restored(serve, visit, tmp_path):
    with server_thread(tmp_path / "data") as url, httpx.Client(base_url=url) as http:
        create(http, "trees", [[0, 0], [3, 4]], ids=["oak", "elm"])
        http.post("/v1/indexes/trees/snapshots").raise_for_status()
    [vectors] = (tmp_path / "data").rglob("*vectors.npy")
    vectors.write_bytes(b"")
    page = visit(serve())
    expect(page.get_by_role("link", name="trees damaged")).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("vectors.npy")
    press(page, "Restore")
    agree(page, "Restore")
    follow(page, "Points")
    expect(ids(page)).to_have_count(2)
    expect(page.get_by_role("alert")).to_have_count(0)


def test_deleting_an_index_asks_first(serve, visit):
    create(http := serve(), "trees", [[0, 0]])
    page = visit(http)
    press(page, "Delete index")
    agree(page, "Cancel")
    assert http.get("/v1/indexes/trees").status_code == 200
    press(page, "Delete index")
    agree(page, "Delete")
    expect(page.get_by_role("heading", name="Build your first index")).to_be_visible()
    assert http.get("/v1/indexes/trees").status_code == 404


def test_an_empty_server_restores_an_archive_and_says_what_a_restore_replaces(serve, visit, tmp_path):
    with Index.build([[number, 0] for number in range(10)]) as index:
        index.snapshot(archive := tmp_path / "units.tar")
    page = visit(http := serve())
    page.get_by_label("File of vectors").set_input_files(archive)
    press(page, "Restore")
    expect(page.get_by_role("dialog")).to_contain_text("This creates the index units.")
    agree(page, "Restore")
    expect(page.get_by_text("Restored 10 points into units.")).to_be_visible()
    http.put("/v1/aliases/live", json={"index": "units"}).raise_for_status()
    for name, words in [("units", "This replaces units (10 points)."), ("live", "an alias. This replaces units (10")]:
        enter(page, Name=name)
        press(page, "Restore")
        expect(page.get_by_role("dialog")).to_contain_text(words)
        agree(page, "Cancel")


@pytest.mark.parametrize("action", ["Download", "Restore", "Delete"])
def test_a_snapshot_that_was_deleted_elsewhere_gives_a_message(serve, visit, action):
    create(http := serve(), "trees", [[0, 0]])
    snapshot = http.post("/v1/indexes/trees/snapshots").json()["id"]
    page = visit(http, "#/indexes/trees/snapshots")
    button = page.get_by_role("button", name=action, exact=True).element_handle()
    http.delete(f"/v1/indexes/trees/snapshots/{snapshot}").raise_for_status()
    button.evaluate("(button) => button.click()")  # even if the list has just been drawn anew
    if action != "Download":
        agree(page, action)
    expect(page.get_by_role("alert")).to_contain_text("snapshot")
    expect(page.get_by_text("No snapshots")).to_be_visible()
