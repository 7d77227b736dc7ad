"""An index in a bucket that works: its objects, its cache, its settings."""

import gc
import io
import json
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import nearenough as ne
from nearenough.storage import arrays
from nearenough.storage.bucket import Bucket
from tests.behaviour import Behaviour, Served
from tests.cluster.object_store import ACCESS_KEY, REGION, SECRET_KEY, flip_a_byte
from tests.cluster.store_proxy import once, refuse
from tests.indexer.disk import contents
from tests.serving import PATIENCE, server_thread

VECTORS = np.random.default_rng(0).normal(size=(3000, 16)).astype(np.float32)


def points(rows):
    return {row: (VECTORS[row].tolist(), {}) for row in rows}


def copy_of_the_vectors(place):
    stored = bytes(place.objects.get(place.names("space.vectors.npy")[0]).bytes())
    return next(path for path in place.copies() if path.read_bytes() == stored)


@pytest.fixture
def small_files_mapped(monkeypatch):
    monkeypatch.setattr(arrays, "MAPPED_BYTES", 0)


def fetches(place):
    return [request for request in place.proxy.seen if request.startswith("GET") and request.endswith(".npy")]


class TestServerOnABucket(Behaviour):
    @pytest.fixture(scope="class")
    @classmethod
    def url(cls, s3, tmp_path_factory):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in s3.environment(tmp_path_factory.mktemp("cache")).items():
                patch.setenv(name, value)
            with server_thread(s3.url("behaviour")) as url:
                yield url

    @pytest.fixture
    def backend(self, url):
        with Served(url) as backend:
            yield backend


def test_a_location_stands_wherever_a_path_does(place, monkeypatch, tmp_path):
    for name, value in place.environment().items():
        monkeypatch.setenv(name, value)
    ne.Index.build(VECTORS[:50]).save(place.url)
    with pytest.raises(ne.ConflictError, match="already an index"):
        ne.Index.build(VECTORS, path=place.url)
    with ne.Index.open(place.url + "/") as index:
        index.upsert(VECTORS[50:60], ids=range(50, 60))
        index.save(tmp_path / "copy")
    assert contents(ne.Index.open(tmp_path / "copy")) == points(range(60))
    ne.Index.build(VECTORS[:5]).save(place.url, overwrite=True)
    assert contents(ne.Index.open(pickle.loads(pickle.dumps(place.direct())))) == points(range(5))
    with pytest.raises(ne.InputError, match="s3://bucket/prefix"):
        ne.Index.create(2, path=Path(place.url))  # which has lost a slash, and must not become a folder
    with pytest.raises(ne.NotFoundError, match="no index"):
        ne.Index.open(place.url + "-longer")


def test_the_commands_take_a_location(place, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "nearenough_cli", *arguments]
        return subprocess.run(command, env=place.environment(), cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout

    np.save(tmp_path / "vectors.npy", VECTORS[:123])
    run("build", "vectors.npy", place.url)
    assert json.loads(run("info", place.url, "--json"))["count"] == 123
    assert contents(ne.Index.open(place.direct())) == points(range(123))


def test_the_objects_are_the_files_of_a_folder(place, tmp_path):
    with ne.Index.build(VECTORS[:500], path=place.store()) as index:
        index.upsert(VECTORS[500:510], ids=range(500, 510))
        index.compact()
        index.delete([0])
        assert place.size() == index.info().disk_bytes
    for key in place.names():
        (file := tmp_path / "synced" / key).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(place.objects.get(key).bytes())
    assert contents(ne.Index.open(tmp_path / "synced")) == points(range(1, 510))


def test_a_large_file_travels_in_parts(place):
    wide = np.random.default_rng(1).normal(size=(35_000, 128)).astype(np.float32)  # 17 MiB
    place.proxy.rule = once(lambda request: "vectors.npy?partNumber=2" in request.path, refuse(503, "SlowDown"))
    ne.Index.build(wide, path=place.store()).close()
    assert sum("space.vectors.npy?partNumber" in request for request in place.proxy.seen) == 3 + 1
    assert not fetches(place)
    with ne.Index.open(place.store("second"), read_only=True) as index:
        assert np.array_equal([point.vector for point in index.get(range(0, 35_000, 7))], wide[::7])
    assert sum(request.endswith("space.vectors.npy") for request in fetches(place)) == 3


def test_listings_and_deletions_go_past_a_page_of_a_thousand(place):
    ne.Index.build(VECTORS[:5], path=place.store()).close()
    # As a killed writer leaves them. They sort before the segment that counts.
    orphans = [f"{number:016x}.space.vectors.npy" for number in range(1100)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: place.objects.put(f"segments/{name}", b""), orphans))
    store, stored = place.store(), [key.removeprefix("segments/") for key in place.names(".npy")]
    assert store.list("segments") == stored
    assert store.list("segments", orphans[9]) == stored[10:]
    assert sum("continuation-token" in request for request in place.proxy.seen) == 2
    with ne.Index.open(store) as index:
        assert len(place.names(".npy")) == len(stored) - 1100
        assert contents(index) == points(range(5))


def test_a_damaged_copy_is_fetched_again_at_opening(place):
    ne.Index.build(VECTORS, path=place.store()).close()
    copy = copy_of_the_vectors(place)
    for damage in (flip_a_byte, lambda path: path.write_bytes(b"short"), lambda path: path.write_bytes(bytes(10**6))):
        damage(copy)
        place.proxy.seen.clear()
        with ne.Index.open(place.store(), read_only=True) as index:
            assert contents(index) == points(range(3000))
        assert [request.split(".")[-2] for request in fetches(place)] == ["vectors"]


@pytest.mark.parametrize("work", [ne.Index.check, ne.Index.compact, lambda index: index.snapshot(io.BytesIO())])
def test_a_damaged_copy_is_mended_while_it_is_mapped(place, small_files_mapped, work):
    with ne.Index.build(VECTORS, path=place.store()) as index:
        index.delete([0, 1])
        flip_a_byte(copy_of_the_vectors(place))
        assert contents(index) != points(range(2, 3000))
        work(index)
        assert contents(index) == points(range(2, 3000))


def test_damage_in_the_bucket_is_found_behind_a_sound_copy(place):
    with ne.Index.build(VECTORS, path=place.store()) as index:
        key = place.names("space.vectors.npy")[0]
        place.objects.put(key, bytes(place.objects.get(key).bytes())[:-4] + bytes(4))
        with pytest.raises(ne.DamagedError, match=f"{key} does not match"):
            index.check()
    with pytest.raises(ne.DamagedError, match=f"{key} does not match"):
        ne.Index.open(place.direct())
    place.objects.delete(key)
    with pytest.raises(ne.DamagedError, match=f"{key} is missing"):
        ne.Index.open(place.direct())


def test_the_cache_keeps_to_its_size_but_spares_what_is_mapped(place, small_files_mapped):
    store = place.store(cache_bytes=500_000)
    held = ne.Index.build(VECTORS, path=store.child("held"))
    mapped = copy_of_the_vectors(place)
    for number in range(4):
        with ne.Index.build(VECTORS[:1000] + 1, path=store.child(str(number))) as index:
            size = index.info().disk_bytes
        gc.collect()
    assert place.size() > 500_000 + size
    assert sum(path.stat().st_size for path in place.copies()) <= 500_000
    assert mapped.exists()
    assert contents(held) == points(range(3000))
    with ne.Index.open(place.store(cache_bytes=0).child("0")) as evicted:
        assert np.array_equal(evicted.get([999])[0].vector, VECTORS[999] + 1)


def test_processes_that_share_a_cache_fetch_each_object_once(place):
    ne.Index.build(VECTORS, path=place.direct()).close()
    script = "import sys, nearenough as ne; input(); print(len(ne.Index.open(sys.argv[1], read_only=True)))"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": place.environment()}
    children = [subprocess.Popen([sys.executable, "-c", script, place.url], **pipes) for _ in range(3)]
    for child in children:
        child.stdin.write(b"\n")
        child.stdin.flush()
    assert [child.communicate(timeout=PATIENCE)[0] for child in children] == [b"3000\n"] * 3
    assert len(fetches(place)) == len(place.names(".npy"))


def test_only_abandoned_scratch_folders_are_removed(place):
    first, second = place.store(), place.store()
    first.lock()
    (abandoned := first.scratch().with_name("0" * 16)).mkdir()
    second.lock()
    assert (first.scratch().exists(), abandoned.exists()) == (True, False)
    first.unlock()
    assert list(abandoned.parent.iterdir()) == [second.scratch()]


def test_a_cache_that_cannot_be_made_names_its_setting(place, tmp_path):
    (tmp_path / "first").write_text("a file")
    with pytest.raises(ne.StorageError, match="NEARENOUGH_CACHE"):
        ne.Index.build(VECTORS[:5], path=place.store())
    assert not place.names()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_an_error_and_not_a_hang(place):
    def child():
        with pytest.raises(ne.StorageError, match="spawn"):
            index.refresh()

    ne.Index.build(VECTORS[:5], path=place.store()).close()
    index = ne.Index.open(place.store(), read_only=True)
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(PATIENCE)
    assert process.exitcode == 0


@pytest.mark.parametrize(
    ("location", "options", "message"),
    [
        ("s3://", {}, "s3://bucket/prefix"),
        ("s3://vectors/a/../b", {}, "s3://bucket/prefix"),
        ("s3://vectors//a", {}, "s3://bucket/prefix"),
        (f"s3://{ACCESS_KEY}:{SECRET_KEY}@vectors/a", {}, "s3://bucket/prefix"),
        ("s3://vectors", {"s3_endpoint": "127.0.0.1:9000"}, "NEARENOUGH_S3_ENDPOINT"),
        ("s3://vectors", {"s3_endpoint": f"http://{ACCESS_KEY}:{SECRET_KEY}@127.0.0.1"}, "NEARENOUGH_S3_ENDPOINT"),
        ("s3://vectors", {"s3_region": "eu west"}, "NEARENOUGH_S3_REGION"),
        ("s3://vectors", {"s3_seconds": float("nan")}, "NEARENOUGH_S3_SECONDS"),
        ("s3://vectors", {"cache_bytes": "10GB"}, "NEARENOUGH_CACHE_BYTES"),
        ("s3://vectors", {"secret_key": SECRET_KEY + "\n"}, "line break"),
        ("s3://vectors", {"access_key": None, "secret_key": None}, "needs keys"),
    ],
)
def test_bad_settings_are_refused_before_any_request(s3, monkeypatch, location, options, message):
    monkeypatch.setattr("os.environ", {})
    given = {"s3_endpoint": s3.endpoint, "s3_region": REGION, "access_key": ACCESS_KEY, "secret_key": SECRET_KEY}
    with pytest.raises(ne.InputError, match=message) as refusal:
        Bucket(location, **given | options)
    assert SECRET_KEY not in str(refusal.value)


def test_obstore_is_needed_only_for_a_bucket(place, monkeypatch):
    script = "import sys, nearenough as ne; ne.Index.build([[1.0]]); sys.exit('obstore' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(ne.MissingExtraError, match=r"\[s3\]"):
        place.store()


def test_saving_to_the_same_name_on_another_endpoint_makes_a_copy(place, tmp_path):
    with ne.Index.build(VECTORS[:100], path=place.store()) as index:
        index.save(place.store())  # onto itself: nothing to do
        with pytest.raises(ne.ConflictError, match="already an index"):
            index.save(place.direct())  # here the other endpoint leads to the same objects, which shows the attempt


def test_a_kept_snapshot_is_read_without_staying_in_the_cache(place):
    with ne.Catalog(place.store()) as catalog:
        catalog.build("words", VECTORS[:100])
        snapshot, before = catalog.take_snapshot("words"), set(place.copies())
        with catalog.open_snapshot("words", snapshot.id) as archive:
            assert contents(ne.Index.restore(archive)) == points(range(100))
        assert set(place.copies()) == before
        place.objects.put(place.names(".tar")[0], b"short")
        with pytest.raises(ne.DamagedError, match="has 5 bytes"):
            catalog.open_snapshot("words", snapshot.id)
