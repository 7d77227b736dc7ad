"""New index: the preview, its corrections, refusals, and what the page says of a file."""

import os

import h5py
import numpy as np
from playwright.sync_api import expect

from nearenough.formats.options import FORMATS
from tests.browser.browsing import TREES, choose, create, drop, enter, follow, ids, press


def pick(page, file):
    page.get_by_label("File of vectors").set_input_files(file)


def roles(page):
    """Each column's role in the preview, once it has been read."""
    expect(page.get_by_role("group", name="First rows")).to_be_visible()
    expect(page.locator(".loading")).to_have_count(0)
    return {menu.get_attribute("aria-label")[8:]: menu.input_value() for menu in page.locator(".preview select").all()}


def built(page, http, name):
    """Presses Build. Gives the index's points by id."""
    press(page, "Build")
    expect(page.get_by_text(f"Built {name}:")).to_be_visible()
    points = http.post(f"/v1/indexes/{name}/points/list", json={"include_vectors": True}).json()["points"]
    return {point["id"]: (point["vector"], point["metadata"]) for point in points}


def test_a_dropped_file_becomes_an_index_under_a_progress_bar(serve, visit, held_builds):
    page = visit(http := serve())
    expect(page.get_by_role("heading", name="Build your first index")).to_be_visible()
    drop(page, ("My trees & more.CSV", TREES))
    choose(page, "Metric", "cosine")
    press(page, "Build")
    expect(page.locator(".job")).to_contain_text("1 of 4")
    expect(page.get_by_role("progressbar")).to_have_js_property("value", 0.25)
    held_builds.set()
    expect(page.get_by_text("Built My-trees-more: 3 points of 2 dimensions.")).to_be_visible()
    expect(page.get_by_role("navigation", name="Indexes")).to_contain_text("My-trees-more 3")
    assert http.get("/v1/indexes/My-trees-more").json()["metric"] == "cosine"
    follow(page, "Search My-trees-more")
    follow(page, "fir")
    expect(ids(page)).to_have_text(["elm", "oak"])


def test_the_preview_shows_rows_and_roles_and_a_correction_reaches_the_index(serve, visit):
    page = visit(http := serve())
    drop(page, ("wines.csv", 'Wine,Acid,Postcode,Sugar,"Fruit, ripe"\nRioja,3.5,26001,2,7\nSoave,3.25,37038,4,5\n'))
    assert roles(page) == {"Wine": "metadata"} | dict.fromkeys(["Acid", "Postcode", "Sugar", "Fruit, ripe"], "vector")
    expect(page.locator(".preview tbody tr").first.locator("td")).to_have_text(["Rioja", "3.5", "26001", "2", "7"])
    choose(page, "Role of Postcode", "Metadata")
    expect(page.locator(".reading")).to_contain_text("3 dimensions")
    choose(page, "Role of Wine", "Id")
    expect(page.locator(".reading")).to_contain_text("IdWine")
    assert http.get("/v1/indexes").json()["indexes"] == []
    assert built(page, http, "wines") == {
        "Rioja": ([3.5, 2, 7], {"Postcode": 26001}),
        "Soave": ([3.25, 4, 5], {"Postcode": 37038}),
    }


def test_a_role_can_be_given_to_a_column_whatever_it_is_called_or_holds(serve, visit):
    page = visit(http := serve())
    drop(page, ("frame.csv", ",0,1\n7,0.5,2\n9,1.5,3\n"))
    choose(page, "Role of column 1", "Id")
    assert built(page, http, "frame") == {7: ([0.5, 2], {}), 9: ([1.5, 3], {})}
    drop(page, ("lists.jsonl", '{"id": 1, "vector": [1, 2], "other": [3, 4, 5]}'))
    choose(page, "Role of other", "Vector")
    assert built(page, http, "lists") == {1: ([3, 4, 5], {"vector": [1, 2]})}


def test_every_name_of_a_wide_table_can_be_seen_and_the_start_of_a_large_one_is_enough(serve, visit, tmp_path):
    names = [f"v{number}" for number in range(40)]
    (file := tmp_path / "wide.csv").write_text(f"{','.join(names)},text\n" + f"{'1,' * 40}{'a' * 8000}\n" * 4100)
    page = visit(serve())
    pick(page, file)
    assert list(roles(page)) == [*names[:3], *names[-3:], "text"]
    expect(page.locator(".reading")).to_contain_text("247 read from the start of the file")
    press(page, "34 more columns")
    assert list(roles(page)) == [*names, "text"]


def test_the_job_says_how_the_file_was_read(serve, visit):
    page = visit(serve())
    drop(page, ("trees.csv", TREES + "oak,2,2,broad\n"))
    press(page, "Build")
    expect(page.get_by_text("Built trees: 3 points")).to_be_visible()
    follow(page, "Jobs")
    follow(page, "import trees")
    page.reload()
    expect(page.get_by_text("1 row replaced an earlier one with the same id.")).to_be_visible()
    facts = ["4 read, 3 kept, 1 replaced", "2 dimensions", "id", "x, y", "kind"]
    expect(page.locator(".reading dd")).to_contain_text(facts)


def test_a_refusal_speaks_in_the_words_of_the_form_and_an_option_settles_it(serve, visit):
    create(http := serve(max_upload_bytes=1000), "taken", [[0, 0]])
    page = visit(http, "#/new")
    drop(page, ("large.csv", TREES * 100))
    expect(page.get_by_role("alert")).to_contain_text("this server takes 1 kB")
    drop(page, ("two.csv", 'id,left,right\noak,"[1, 2]","[1, 2, 3]"\n'))
    expect(page.get_by_role("alert")).to_contain_text("choose with “Vector columns”")
    expect(page.get_by_label("Vector columns")).to_be_visible()
    with page.expect_response("**/import?*"):
        press(page, "Build")
    expect(page.get_by_role("alert")).to_contain_text("choose with “Vector columns”")
    enter(page, Encoding="klingon")
    page.keyboard.press("Tab")
    expect(page.get_by_role("alert")).to_contain_text("“Encoding” must be")
    enter(page, **{"Encoding": "", "Vector columns": "right", "Name": "taken"})
    assert roles(page)["right"] == "vector"
    press(page, "Build")
    expect(page.get_by_role("alert")).to_contain_text("The index taken exists")
    assert page.get_by_label("Format").locator("option").all_text_contents() == ["Automatic", *FORMATS]
    enter(page, Name="two")
    assert built(page, http, "two") == {"oak": ([1, 2, 3], {"left": [1, 2]})}
    follow(page, "Jobs")
    expect(page.get_by_role("table")).to_contain_text("choose with “Vector columns”")


def test_a_file_that_was_corrected_after_it_was_chosen_is_asked_for_again(serve, visit, tmp_path):
    (file := tmp_path / "trees.csv").write_text(TREES + "ash,1\n")
    page = visit(http := serve())
    pick(page, file)
    expect(page.get_by_role("alert")).to_be_visible()
    file.write_text(TREES)
    os.utime(file, (0, file.stat().st_mtime + 5))
    press(page, "Build")
    expect(page.get_by_role("alert")).to_contain_text("Choose the file again.")
    pick(page, file)
    assert len(built(page, http, "trees")) == 3


def test_each_file_starts_afresh_and_its_own_metric_is_the_default(serve, visit, tmp_path):
    page = visit(http := serve())
    drop(page, ("first.csv", "x;y\n1,250;2\n"), ("other.csv", TREES))
    expect(page.locator(".drop")).to_contain_text("2 files were dropped")
    choose(page, "Decimal mark", "Comma")
    choose(page, "Metric", "dot")
    drop(page, ("second.csv", "x;y\n1.250;2.5\n"))
    assert built(page, http, "second") == {0: ([1.25, 2.5], {})}
    with h5py.File(file := tmp_path / "glove.hdf5", "w") as written:
        written["train"], written.attrs["distance"] = np.eye(3), "angular"
    pick(page, file)
    expect(page.get_by_label("Metric").locator(":checked")).to_have_text("Automatic: cosine")
    built(page, http, "glove")
    metrics = {index["name"]: index["metric"] for index in http.get("/v1/indexes").json()["indexes"]}
    assert metrics == {"second": "l2", "glove": "cosine"}
