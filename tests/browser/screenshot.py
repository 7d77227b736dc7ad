"""Draws docs/figures/web.png: `python -m tests.browser.screenshot`. Needs Pillow; best with the font Inter."""

import io
import tempfile
from pathlib import Path

from PIL import Image

from tests.browser.browsing import chromium
from tests.serving import server_thread

FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "web.png"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as data, server_thread(data, demo=True) as url, chromium() as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 1560})
        page.goto(f"{url}/#/indexes/demo/search?id=violin&k=8")
        page.locator(".distances .dots").wait_for(state="attached")
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3).save(FIGURE, optimize=True)
