"""What the release stored opens whole: pickles, and a server's data folder."""

import pickle
import tarfile

import numpy as np
import pytest

import nearenough as ne
from nearenough_client import Client
from tests import oracle
from tests.compatibility.recorded import CONTENTS, FOLDER, assert_holds
from tests.fixtures import make
from tests.fixtures.release import plain
from tests.indexer.disk import contents
from tests.serving import server_thread

PICKLES = pickle.loads((FOLDER / "pickles.pickle").read_bytes())


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_loads_and_can_be_pickled_again(name):
    loaded = pickle.loads(PICKLES[name])
    assert_holds(plain(loaded), CONTENTS["pickles"][name])
    assert_holds(plain(pickle.loads(pickle.dumps(loaded))), CONTENTS["pickles"][name])
    if hasattr(loaded, "from_dict"):
        assert loaded.from_dict(loaded.to_dict()).to_dict() == loaded.to_dict()


def assert_whole(index):
    expected = make.expected()
    index.check()
    assert contents(index) == expected
    assert index.count(filter={"tags": "even"}) == 123
    true = oracle.distances([vector for vector, _ in expected.values()], make.vector(400))
    answer = index.search(make.vector(400), epsilon=0, delta=1e-9)
    np.testing.assert_allclose(answer.distances, np.sort(true)[:10], rtol=1e-5)


def test_a_pickled_index_is_whole_and_its_old_results_equal_new_ones():
    index, hit, point, listing = (pickle.loads(PICKLES[name]) for name in ("index", "hit", "point", "listing"))
    assert_whole(index)
    assert index.search(make.vector(12), k=1)[0] == hit
    assert index.get([12]) == [point]
    assert (
        index.list_points(limit=4).points == listing.points + index.list_points(limit=2, cursor=listing.cursor).points
    )


@pytest.fixture
def data(tmp_path):
    with tarfile.open(FOLDER / "data.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_catalog_reads_the_data_folder(data):
    with ne.Catalog(data, read_only=True) as catalog:
        assert sorted(catalog.names()) == ["empty", "sharded", "small"]
        assert_whole(catalog.get("live"))


def test_a_server_serves_the_data_folder_and_goes_on_writing_it(data):
    with server_thread(data) as url, Client(url) as client:
        listed = {name: (info.count, info.metric, info.shards) for name, info in client.list().items()}
        assert listed == {"empty": (0, "cosine", 1), "sharded": (310, "l2", 3), "small": (19, "dot", 1)}
        assert client.aliases() == {"live": "sharded"}
        jobs = {job.id: [job.kind, job.index, job.state, job.wait()] for job in client.jobs()}
        [snapshot] = client.snapshots("small")
        assert_holds(plain({"snapshot": snapshot, "jobs": jobs}), CONTENTS["data"])
        assert len(client.restore_snapshot("small", snapshot.id)) == 20
        live = client.open("live")
        assert_whole(live)
        live.upsert([make.vector(999)], ids=["new"])
        live.set_metadata(["13"], [{"n": -1}])
        live.compact()
    with server_thread(data) as url, Client(url) as client:
        written = {"new": (make.vector(999), {}), "13": (make.vector(13), {"n": -1})}
        assert contents(client.open("live")) == make.expected() | written
