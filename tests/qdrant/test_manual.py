import re

import pytest

from tests.manual.test_examples import ROOT, run_python
from tests.serving import server_process


@pytest.fixture(scope="module")
def open_url(tmp_path_factory):
    with server_process(tmp_path_factory.mktemp("data"), qdrant_port=0) as server:
        yield server.qdrant_url


@pytest.mark.parametrize("page", ["README.md", "docs/qdrant.md"])
def test_the_example_prints_what_is_shown(page, open_url, capsys):
    [block] = re.findall(r"```python\n(from qdrant_client.*?)```", (ROOT / page).read_text(), re.DOTALL)
    run_python(block.replace("http://localhost:6333", open_url), {}, capsys)
