import pytest

from nearenough.cluster import Cluster
from tests.cluster.nodes import Nodes
from tests.cluster.object_store import ObjectStore, Place
from tests.cluster.store_proxy import proxy_to


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    with ObjectStore(tmp_path_factory.mktemp("s3")) as s3:
        yield s3


@pytest.fixture
def place(s3, tmp_path):
    with proxy_to(s3) as proxy:
        yield Place(s3, proxy, tmp_path)


@pytest.fixture(scope="session")
def nodes():
    with Nodes() as nodes:
        yield nodes


@pytest.fixture(scope="module")
def cluster(nodes):
    """Three actors on two nodes. Tests that kill anything make their own."""
    with Cluster(nodes.address, actors=3, patience=60) as cluster:
        yield cluster
