from playwright.sync_api import expect

from tests.browser.browsing import create, enter, follow, ids, press, searched
from tests.serving import wait_for

MARKUP = '<img src=x onerror="alert(1)"><b>bold</b> &amp;'


def test_pages_list_each_point_once(serve, visit):
    create(http := serve(), "line", [[x, 0] for x in range(60)], metadata=[{"x": x} for x in range(60)])
    page = visit(http, "#/indexes/line/points")
    seen = []
    for span in ["1\u201325", "26\u201350", "51\u201360"]:
        if seen:
            press(page, "Next")
        expect(page.get_by_text(f"{span} of 60")).to_be_visible()
        seen += ids(page).all_inner_texts()
    assert sorted(map(int, seen)) == list(range(60))
    expect(page.get_by_role("button", name="Next")).to_be_disabled()
    press(page, "Previous")
    expect(ids(page)).to_have_text(seen[25:50])
    enter(page, Filter='{"x": {"$gte": 59}}')
    press(page, "Apply")
    expect(ids(page)).to_have_text(["59"])
    enter(page, Filter='{"x": -1}')
    press(page, "Apply")
    expect(page.get_by_text("None passes the filter.")).to_be_visible()


def test_64_bit_integers_are_shown_and_sent_back_exactly(serve, visit):
    even, odd, least = 2**53, 2**53 + 1, -(2**63)
    metadata = [{"n": even}, {"n": odd, "deep": [{"n": odd}], "text": f'\\" {odd}'}, {"n": least}]
    create(http := serve(), "big", [[0, 0], [10, 0], [11, 0]], ids=[even, odd, least], metadata=metadata)
    page = visit(http, "#/indexes/big/points")
    follow(page, str(odd))
    expect(ids(page)).to_have_text([str(least), str(even)])
    expect(page.locator(".map .query")).to_have_text(str(odd))
    enter(page, Id=even, Filter=f'{{"n": {odd}}}')
    searched(page)
    expect(ids(page)).to_have_text([str(odd)])
    expect(page.locator("table dd")).to_have_text([str(odd), f'[{{"n": {odd}}}]', f'\\" {odd}'])


def test_any_id_can_be_followed_and_searched_again(serve, visit):
    names = [" p q", "雪/y?z#&k=1%", "t\0", "t", "two\nlines"]
    create(http := serve(), "odd", [[at, 0] for at in range(len(names))], ids=names)
    listed = [point["id"] for point in http.post("/v1/indexes/odd/points/list").json()["points"]]
    page = visit(http, "#/indexes/odd/points")
    expect(ids(page)).to_have_count(len(names))
    assert len(set(ids(page).all_text_contents())) == len(names)
    for at, name in enumerate(listed):
        ids(page).nth(at).click()
        expect(page.locator(".guarantee")).to_be_visible()
        assert {*names} - {hit["id"] for hit in searched(page)["hits"]} == {name}
        follow(page, "Points")
        expect(ids(page)).to_have_count(len(names))


def test_text_stays_text(serve, visit):
    metadata = [{MARKUP: MARKUP, "long": MARKUP * 20}, {}]
    create(http := serve(), "markup", [[0, 0], [1, 0]], ids=[MARKUP, "plain"], metadata=metadata)
    page = visit(http, "#/indexes/markup/search?id=plain")
    elements = page.locator("main img, main b")
    expect(ids(page)).to_have_text([MARKUP])
    expect(page.locator("table dd").first).to_have_text(MARKUP)
    expect(page.locator(".map .hit")).to_contain_text("<img src=x")
    page.get_by_text("All metadata").click()
    expect(page.locator("pre")).to_contain_text((MARKUP * 20).replace('"', '\\"'))
    expect(elements).to_have_count(0)
    enter(page, Id="<b>nobody</b>")
    searched(page)
    expect(page.get_by_role("alert")).to_contain_text("<b>nobody</b>")
    expect(elements).to_have_count(0)


def test_a_page_has_an_address_and_is_turned_by_keyboard(serve, visit):
    create(http := serve(), "line", [[x, 0] for x in range(80)])
    page = visit(http, "#/indexes/line/points")
    page.get_by_role("button", name="Next").focus()
    for span in ["26\u201350", "51\u201375"]:
        page.keyboard.press("Enter")
        expect(page.get_by_text(f"{span} of 80")).to_be_visible()
    third = ids(page).all_inner_texts()
    ids(page).last.scroll_into_view_if_needed()
    offset = page.evaluate("scrollY")
    ids(page).last.click()
    expect(page.locator(".guarantee")).to_be_visible()
    page.go_back()
    expect(ids(page)).to_have_text(third)
    assert offset > 0
    wait_for(lambda: page.evaluate("scrollY") == offset)
    page.reload()
    expect(ids(page)).to_have_text(third)
    expect(page).to_have_title("Points, page 3 · line · nearenough")
    press(page, "Previous")
    expect(page.get_by_text("26\u201350 of 80")).to_be_visible()


def test_the_counts_follow_what_others_write(serve, visit):
    create(http := serve(), "line", [[x, 0] for x in range(26)])
    page = visit(http, "#/indexes/line/points")
    expect(page.get_by_text("1\u201325 of 26")).to_be_visible()

    def expect_counts(span, total):
        expect(page.get_by_text(f"{span} of {total}")).to_be_visible()
        expect(page.locator(".facts")).to_contain_text(f"{total} points")
        expect(page.get_by_role("link", name=f"line {total}")).to_be_visible()

    [last] = set(range(26)) - set(map(int, ids(page).all_inner_texts()))
    turn = page.get_by_role("button", name="Next").element_handle()
    http.post("/v1/indexes/line/points/delete", json={"ids": [last]}).raise_for_status()
    turn.evaluate("(button) => button.click()")
    expect_counts("1\u201325", 25)
    page.goto(f"{http.base_url}/#/indexes/line/points?page=2")
    http.post("/v1/indexes/line/points", json={"ids": [90, 91], "vectors": [[0, 1]] * 2}).raise_for_status()
    expect_counts("26\u201327", 27)  # with no step of the user's
    http.delete("/v1/indexes/line").raise_for_status()
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.get_by_text("There is no index “line”")).to_be_visible()
