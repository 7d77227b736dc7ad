"""The image's health check. It asks at the address that the server wrote down, so it follows `--host` and `--port`."""

import http.client
import os
from pathlib import Path
from urllib.parse import urlsplit

try:
    url = Path(os.environ["NEARENOUGH_URL_FILE"]).read_text().strip()
except OSError:  # the server has not started, or cannot write there
    port = os.environ.get("NEARENOUGH_PORT", "")
    url = f"http://127.0.0.1:{port if port.isdecimal() else 8000}"

connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=4)
connection.request("GET", "/readyz")
raise SystemExit(connection.getresponse().status != 200)
