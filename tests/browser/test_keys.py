"""Making, using and revoking a limited key."""

from playwright.sync_api import expect

from tests.browser.browsing import agree, choose, create, enter, follow, give_key, ids, press

NAME = "notes? #1 <b>é%"


def test_a_key_is_made_used_and_revoked(serve, visit):
    create(http := serve(api_key="secret"), "hidden", [[0, 0]])
    http.post("/v1/indexes", json={"name": NAME, "dimension": 2, "long_names": True}).raise_for_status()
    http.put("/v1/aliases/live", json={"index": NAME}).raise_for_status()
    points = {"vectors": [[0, 0], [1, 1]], "ids": ["ann", "bob"], "metadata": [{"t": 2**63 - 1}, {"t": 2**63 - 2}]}
    http.post("/v1/indexes/live/points", json=points).raise_for_status()
    give_key(page := visit(http), "secret")
    follow(page, "Keys")
    expect(page.get_by_text("No keys")).to_be_visible()
    enter(page, Name="<i>Ann", Filter="{}", Expires="2999-01-01T00:00")
    press(page, "Make key")
    expect(page.get_by_role("alert")).to_contain_text("must be able to fail")
    enter(page, Filter=f'{{"t": {2**63 - 1}}}')
    choose(page, "Access", "Read and write")
    page.get_by_role("listbox", name="Indexes").select_option("live")
    press(page, "Make key")
    key = page.get_by_label("The new key").input_value()
    expect(page.locator("tbody tr")).to_contain_text(f'<i>AnnReads and writes · live · {{"t": {2**63 - 1}}} · until')

    give_key(tenant := visit(http), key)
    follow(tenant, "Points")
    expect(ids(tenant)).to_have_text(["ann"])
    expect(tenant.locator("#indexes .name")).to_have_text([NAME])
    expect(tenant.get_by_role("link", name="Keys")).to_have_count(0)

    press(page, "Revoke")
    agree(page, "Revoke")
    expect(page.get_by_text("No keys")).to_be_visible()
    tenant.reload()
    expect(tenant.get_by_role("heading", name="This server needs a key")).to_be_visible()
    give_key(tenant, key)  # again, since the page forgets a refused key, and its polling may have been refused first
    expect(tenant.get_by_text("did not accept that key")).to_be_visible()
