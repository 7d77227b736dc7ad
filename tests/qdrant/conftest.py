"""These tests need Qdrant's client and the frameworks: `make test-qdrant`. Nothing here may call home."""

import os
import tempfile
import uuid

os.environ |= {"HAYSTACK_TELEMETRY_ENABLED": "false", "MEM0_TELEMETRY": "false", "LANGSMITH_TRACING": "false"}
os.environ["MEM0_DIR"] = (_home := tempfile.TemporaryDirectory()).name  # it writes there as it is imported

import pytest
from qdrant_client import QdrantClient

from tests.qdrant.twins import KEY, Twins
from tests.serving import server_process


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore:Api key is used with an insecure connection")
    config.addinivalue_line("filterwarnings", "ignore:(Local mode performs|Payload indexes have no effect)")


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    with server_process(tmp_path_factory.mktemp("data"), qdrant_port=0, api_key=KEY) as server:
        yield server.qdrant_url


@pytest.fixture(scope="session")
def client(url):
    return QdrantClient(url=url, api_key=KEY, timeout=120)


@pytest.fixture
def name(client):
    """Of a collection that does not exist."""
    yield (name := f"test {uuid.uuid4().hex}")
    client.delete_collection(name)


@pytest.fixture(scope="session", params=[1, 2])
def twins(client, request):
    """For tests that only read."""
    return Twins(client, f"twins {request.param}", request.param)
