"""Chromium, kept to loopback, and the steps that several tests share."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.serving import wait_for

TREES = "id,x,y,kind\noak,1,0,broad\nelm,3,4,broad\nfir,0,9,needle\n"
PATIENCE = 60_000  # milliseconds; only a broken page takes this long
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-lcd-text",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-first-run",
    "--no-proxy-server",
]


@contextmanager
def chromium():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "Chromium is missing: run tests/browser/run.sh, or set CHROMIUM"
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def enter(page, **values):
    """Fills the text boxes that have these labels."""
    for label, value in values.items():
        page.get_by_label(label, exact=True).fill(str(value))


def choose(page, label, option):
    page.get_by_role("combobox", name=label).select_option(label=option)


def ids(page):
    """The ids in the table of hits or points."""
    return page.locator("table a.id")


def searched(page):
    """Presses Search. Gives the server's answer, once the page has shown it."""
    with page.expect_response("**/query") as exchange:
        press(page, "Search")
    answer = exchange.value.json()
    expect(page.locator("[aria-busy], .loading")).to_have_count(0)
    return answer


def agree(page, verb):
    page.get_by_role("dialog").get_by_role("button", name=verb).click()


def drop(page, *files):
    """Drops files, each a name and a text, on the zone of New index."""
    script = """(files) => {
      const transfer = new DataTransfer();
      for (const [name, text] of files) transfer.items.add(new File([text], name));
      return transfer;
    }"""
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(script, list(map(list, files)))})


def give_key(page, key):
    enter(page, Key=key)
    press(page, "Continue")


def held(page, pattern):
    """Keeps the next request for this pattern from the server. Gives a function that waits for it and lets it go."""
    routes = []
    page.route(pattern, lambda route: routes.append(route), times=1)

    def release():
        wait_for(lambda: page.wait_for_timeout(1) or routes, pattern)[0].continue_()

    return release


def create(http, name, vectors, **fields):
    http.post("/v1/indexes", json={"name": name, "vectors": vectors, **fields}).raise_for_status()
