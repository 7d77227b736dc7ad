"""What each release stored opens whole: pickles, and a server's data folder."""

import pickle
import tarfile

import numpy as np
import pytest

import nearenough as ne
from nearenough_client import Client
from tests import oracle
from tests.compatibility.recorded import RELEASES, assert_holds, recorded
from tests.fixtures import make
from tests.fixtures.release import ADMIN_KEY, LONG_NAME, plain
from tests.indexer.disk import contents
from tests.serving import server_thread

PICKLES = {release: pickle.loads(recorded(release, "pickles.pickle").read_bytes()) for release in RELEASES}


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in RELEASES for name in PICKLES[release]])
def test_a_pickle_loads_and_can_be_pickled_again(release, name):
    loaded, seen = pickle.loads(PICKLES[release][name]), recorded(release, "contents.json")["pickles"][name]
    assert_holds(plain(loaded), seen)
    assert_holds(plain(pickle.loads(pickle.dumps(loaded))), seen)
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


def test_a_pickled_index_is_whole_and_its_old_results_equal_new_ones(release):
    index, hit, point, listing = (pickle.loads(PICKLES[release][name]) for name in ("index", "hit", "point", "listing"))
    assert_whole(index)
    assert index.search(make.vector(12), k=1)[0] == hit
    assert index.get([12]) == [point]
    assert (
        index.list_points(limit=4).points == listing.points + index.list_points(limit=2, cursor=listing.cursor).points
    )


@pytest.fixture
def data(release, tmp_path):
    with tarfile.open(recorded(release, "data.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_catalog_reads_the_data_folder(data):
    with ne.Catalog(data, read_only=True) as catalog:
        assert {*catalog.names()} - {LONG_NAME} == {"empty", "sharded", "small"}
        assert_whole(catalog.get("live"))


def test_a_server_serves_the_data_folder_and_goes_on_writing_it(release, data):
    with server_thread(data) as url, Client(url) as client:
        listed = {
            name: (info.count, info.metric, info.shards) for name, info in client.list().items() if name != LONG_NAME
        }
        assert listed == {"empty": (0, "cosine", 1), "sharded": (310, "l2", 3), "small": (19, "dot", 1)}
        assert client.aliases() == {"live": "sharded"}
        jobs = {job.id: [job.kind, job.index, job.state, job.wait()] for job in client.jobs()}
        [snapshot] = client.snapshots("small")
        seen = recorded(release, "contents.json")["data"]
        assert_holds(plain([snapshot, jobs]), [seen["snapshot"], seen["jobs"]])
        assert len(client.restore_snapshot("small", snapshot.id)) == 20
        live = client.open("live")
        assert_whole(live)
        live.upsert([make.vector(999)], ids=["new"])
        live.set_metadata(["13"], [{"n": -1}])
        live.compact()
    with server_thread(data) as url, Client(url) as client:
        written = {"new": (make.vector(999), {}), "13": (make.vector(13), {"n": -1})}
        assert contents(client.open("live")) == make.expected() | written


@pytest.mark.parametrize("release", RELEASES[1:])
def test_keys_long_names_and_settings_are_kept(release, data):
    tenant = recorded(release, "contents.json")["data"]["tenant"]
    with server_thread(data, api_key=ADMIN_KEY) as url, Client(url, tenant) as client:
        assert list(client.list()) == [LONG_NAME]
        index = client.open(LONG_NAME)
        assert (index.settings(), index.search(text="oak").ids) == ({"model": "none"}, ["mine"])
