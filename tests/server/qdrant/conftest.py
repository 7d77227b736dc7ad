import pytest

from tests.server.qdrant.asking import both_ports


@pytest.fixture(scope="module")
def ports(tmp_path_factory):
    with both_ports(tmp_path_factory.mktemp("data")) as qdrant:
        yield qdrant


@pytest.fixture
def qdrant(ports):
    """A caller of the Qdrant port, whose server has just the collection "c": the points (0, 1) to (9, 1), under Dot."""
    ports.line()
    yield ports
    for collection in ports.ok("GET", "/collections")["collections"]:
        ports.ok("DELETE", f"/collections/{collection['name']}")
