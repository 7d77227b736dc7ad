"""Keys, the keyboard, small screens, colours, failures and the API reference."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.browsing import TREES, create, drop, enter, follow, ids, press


def test_the_page_asks_for_the_key_and_keeps_it_for_the_tab(serve, visit):
    create(http := serve(api_key="write", read_key="read"), "trees", [[0, 0], [3, 4]], ids=["oak", "elm"])
    page = visit(http, "#/indexes/trees/search?id=oak")
    expect(page.get_by_label("Key", exact=True)).to_be_focused()
    expect(page.get_by_role("alert")).to_have_count(0)
    enter(page, Key="wrong")
    press(page, "Continue")
    expect(page.get_by_role("alert")).to_have_text("The server did not accept that key.")
    enter(page, Key="read")
    press(page, "Continue")
    expect(ids(page)).to_have_text(["elm"])
    page.reload()
    follow(page, "Snapshots")
    expect(page.get_by_role("button", name="Take snapshot")).to_be_disabled()
    follow(page, "New index")
    expect(page.get_by_text("This key may only read.")).to_be_visible()
    press(page, "Forget the key")
    page.reload()
    expect(page.get_by_role("heading", name="This server needs a key")).to_be_visible()


def test_a_search_needs_only_the_keyboard(demo, visit):
    page = visit(demo)
    expect(page.locator(".examples")).to_be_visible()

    def tab_to(target):
        for _ in range(20):
            page.keyboard.press("Tab")
            if target.evaluate("(element) => element === document.activeElement"):
                return page.keyboard
        pytest.fail(f"Tab does not reach {target}")

    tab_to(page.get_by_role("button", name="Skip to the content")).press("Enter")
    tab_to(page.get_by_label("Id", exact=True)).type("violin\n")
    expect(ids(page).first).to_have_text("cello")
    expect(page.get_by_label("Id", exact=True)).to_be_focused()
    tab_to(ids(page).first).press("Enter")
    expect(ids(page).first).to_have_text("guitar")
    expect(page.locator(".facets a").first).to_be_visible()
    page.keyboard.press("Tab")
    expect(page.locator(".facets a").first).to_be_focused()  # the first link of the new answer


def test_nothing_sticks_out_of_a_phone(serve, visit):
    name, word = "n" * 64, "w" * 300
    vectors = np.random.default_rng(0).normal(size=(3000, 4)).tolist()
    create(http := serve(), name, vectors, ids=[f"{row}{word}" for row in range(3000)], metadata=[{word: word}] * 3000)
    http.post(f"/v1/indexes/{name}/snapshots?job=true").raise_for_status()
    page = visit(http, viewport={"width": 320, "height": 640})
    root = str(http.base_url.join("/"))
    for address, last in [
        ("jobs", ".badge.good"),
        ("new", ".reading"),
        (f"indexes/{name}/search", ".map path"),
        (f"indexes/{name}/search?id=0{word}", ".map .query"),
        (f"indexes/{name}/search?id=0{word}&mean_recall=0.9", ".distances rect"),
        (f"indexes/{name}/recall", ".plot polyline"),
        (f"indexes/{name}/points", "table"),
        (f"indexes/{name}/snapshots", "td button"),
        (f"indexes/{name}/audit", ".plot rect"),
    ]:
        page.goto(f"{root}#/{address}")
        if address.endswith("audit"):
            press(page, "Run audit")
        if address == "new":
            drop(page, (f"{word[:200]}.csv", f"{word},x,y\n{word},1,2\n"))
        expect(page.locator(last).first).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") == 320, address


@pytest.mark.parametrize("width", [390, 1280])
def test_large_text_keeps_its_words_whole(demo, visit, width):
    page = visit(demo, viewport={"width": width, "height": 800})
    page.context.new_cdp_session(page).send("Page.setFontSizes", {"fontSizes": {"standard": 32}})
    broken_words = r"""() => {
      const [texts, broken] = [document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), []];
      while (texts.nextNode()) {
        for (const word of texts.currentNode.data.matchAll(/\w+/g)) {
          const range = new Range();
          range.setStart(texts.currentNode, word.index);
          range.setEnd(texts.currentNode, word.index + word[0].length);
          if (new Set([...range.getClientRects()].map(({ top }) => top)).size > 1) broken.push(word[0]);
        }
      }
      return broken;
    }"""
    for address, last in [
        ("indexes/demo/search?id=violin", ".distances rect"),
        ("indexes/demo/points", ".actions"),
        ("indexes/demo/snapshots", ".empty"),
        ("new", ".reading"),
    ]:
        page.goto(f"{demo.base_url}/#/{address}")
        if address == "new":
            drop(page, ("trees.csv", TREES))
        expect(page.locator(last).first).to_be_attached()
        expect(page.locator("body")).to_have_css("font-size", "28px")
        assert (page.evaluate(broken_words), page.evaluate("document.documentElement.scrollWidth")) == ([], width)


@pytest.mark.parametrize("width", [360, 1280])
def test_new_index_and_the_chosen_one_stay_in_sight_among_many(serve, visit, width):
    http = serve()
    for number in range(18):
        create(http, f"index-{number:02}", None, dimension=1)
    page = visit(http, "#/indexes/index-17", viewport={"width": width, "height": 600})
    for name in ("New index", "index-17", "Jobs"):
        expect(page.get_by_role("link", name=name)).to_be_in_viewport(ratio=0.9)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_has_the_contrast_that_wcag_asks_for(demo, visit, scheme):
    page = visit(demo, "#/indexes/demo/search?id=violin", color_scheme=scheme)
    expect(page.locator(".legend")).to_be_visible()
    pairs = page.evaluate(r"""() => {
      const channels = (colour) => colour.match(/[\d.]+/g).map(Number);
      const ground = (element) => {
        const colour = channels(getComputedStyle(element).backgroundColor);
        return colour[3] === 0 ? ground(element.parentElement) : colour;
      };
      const texts = [...document.body.querySelectorAll("*")].filter((each) => each.firstChild?.nodeName === "#text");
      return texts.map((each) => [channels(getComputedStyle(each).color), ground(each)]);
    }""")
    values = np.array(pairs) / 255
    luminance = np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4) @ [
        0.2126,
        0.7152,
        0.0722,
    ]
    assert ((luminance.max(axis=1) + 0.05) / (luminance.min(axis=1) + 0.05)).min() >= 4.5
    assert (np.median(luminance[:, 1]) < 0.5) == (scheme == "dark")


def test_a_server_that_does_not_answer_is_reported_and_can_be_tried_again(demo, visit):
    page = visit(demo)
    enter(page, Id="violin", Neighbours=1)
    page.route("**/query", lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"), times=1)
    press(page, "Search")
    expect(page.get_by_role("alert")).to_contain_text("status 502")
    press(page, "Try again")
    expect(ids(page)).to_have_text(["cello"])
    page.route("**/v1/indexes", lambda route: route.abort())
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("The server did not answer")
    page.unroute("**/v1/indexes")
    press(page, "Try again")
    expect(ids(page)).to_have_text(["cello"])


def test_what_is_empty_or_missing_says_so(serve, visit):
    create(http := serve(), "empty", None, dimension=3)
    page = visit(http)
    expect(page.get_by_text("This index has no points")).to_be_visible()
    follow(page, "Points")
    expect(page.get_by_text("This index is empty.")).to_be_visible()
    follow(page, "Jobs")
    expect(page.get_by_text("No jobs")).to_be_visible()
    page.goto(page.url.replace("jobs", "indexes/gone"))
    expect(page.get_by_text("There is no index “gone”")).to_be_visible()


def test_the_api_reference_works_with_nothing_but_this_server(demo, visit):
    page = visit(demo)
    follow(page, "API reference")
    page.locator('.opblock-get [data-path="/v1/indexes"]').click()
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".live-responses-table")).to_contain_text('"demo"')
