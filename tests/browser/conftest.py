import threading
from contextlib import ExitStack
from functools import partialmethod

import httpx
import pytest

from nearenough.catalog import Catalog
from tests.browser.browsing import PATIENCE, chromium
from tests.serving import server_thread, wait_for

REPORT_VIOLATIONS = """
document.addEventListener("securitypolicyviolation", (event) => {
  reportFault(`${event.violatedDirective} blocked ${event.blockedURI}`);
});
"""


@pytest.fixture(scope="session")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A caller of a server with the demo index, which tests leave as it is."""
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Catalog, "build", partialmethod(Catalog.build, seed=0))
            url = stack.enter_context(server_thread(tmp_path_factory.mktemp("demo"), demo=True))
        yield stack.enter_context(httpx.Client(base_url=url, timeout=60))


@pytest.fixture
def serve(tmp_path):
    """Starts a server of the test's own with these settings, and gives a caller that has its write key."""
    with ExitStack() as stack:

        def start(**settings):
            url = stack.enter_context(server_thread(tmp_path / "data", **settings))
            headers = {"Authorization": f"Bearer {settings['api_key']}"} if "api_key" in settings else {}
            return stack.enter_context(httpx.Client(base_url=url, headers=headers, timeout=60))

        yield start


@pytest.fixture
def held_builds(monkeypatch):
    """Builds stay at 1 of 4 until this event is set, or they are cancelled."""
    release, build = threading.Event(), Catalog.build

    def held(*arguments, progress, **options):
        wait_for(lambda: progress("reading", 1, 4) or release.is_set())
        return build(*arguments, progress=progress, **options)

    monkeypatch.setattr(Catalog, "build", held)
    yield release
    release.set()


@pytest.fixture
def visit(browser, serve):
    """Opens an address of a server. A request to anywhere else, a policy violation or a script error fails the test."""
    faults = []
    with ExitStack() as stack:

        def open_page(http, address="", **options):
            root = str(http.base_url.join("/"))
            context = stack.enter_context(browser.new_context(reduced_motion="reduce", **options))
            context.set_default_timeout(PATIENCE)
            context.expose_function("reportFault", lambda fault: faults.append(fault))
            context.add_init_script(REPORT_VIOLATIONS)
            own = (root, f"blob:{root}", "data:")
            context.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
            context.on("weberror", lambda failure: faults.append(str(failure.error)))
            page = context.new_page()
            page.goto(root + address)
            return page

        yield open_page
    assert faults == []
