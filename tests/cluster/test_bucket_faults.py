"""An index in a bucket while things go wrong: outages, lost answers, a second writer, an unfit store."""

import io
import itertools
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import nearenough as ne
from nearenough.storage.bucket import Bucket
from tests.cluster import store_proxy as faults
from tests.cluster.object_store import ACCESS_KEY, REGION, SECRET_KEY, free_port
from tests.cluster.store_proxy import forward, once, puts_a_commit
from tests.indexer.disk import contents
from tests.serving import wait_for

VECTORS = np.random.default_rng(0).normal(size=(200, 4)).astype(np.float32)


def add(index, id):
    return index.upsert(VECTORS[id % 200][None], ids=[id])


def stored(place):
    """The ids that a new machine finds, after it has read every byte."""
    with ne.Index.open(place.direct("new"), read_only=True) as index:
        index.check()
        return sorted(contents(index))


def when_back(call):
    def succeeds():
        with suppress(ne.UnavailableError):
            call()
            return True

    wait_for(succeeds, "the store")


def error_after_storing(request):
    request.ask()
    faults.refuse(500, "InternalError")(request)


@pytest.mark.parametrize(
    "fault",
    [
        faults.lose_the_answer,
        faults.answer_too_late,
        error_after_storing,
        faults.hang_up,
        faults.refuse(409, "ConditionalRequestConflict"),
        faults.refuse(503, "SlowDown"),
    ],
)
def test_one_failed_put_is_settled_and_counts_once(place, fault):
    with ne.Index.build(VECTORS[:2], path=place.store(s3_seconds=2)) as index:
        place.proxy.rule = rule = once(puts_a_commit, fault)
        assert add(index, 2) == 1
        assert rule.struck
        assert (stored(place), len(place.names(".commit"))) == ([0, 1, 2], 2)


def test_each_race_for_a_name_has_one_winner_and_no_error(place):
    """A store may reset the connection of a large put that it refuses, and so hides the refusal."""
    stores = [place.direct() for _ in range(4)]
    for store in stores:
        store.lock()
    with ThreadPoolExecutor(4) as pool:
        for name in map(str, range(6)):
            puts = [pool.submit(store.create, name, [bytes([at]) * 1_000_000]) for at, store in enumerate(stores)]
            assert [at for at, put in enumerate(puts) if put.result()] == [stores[0].read(name)[0]]


def test_a_download_that_breaks_off_is_made_whole(place):
    def cut(request):
        status, headers, body = request.ask()
        request.reply(status, headers, body, sent=len(body) // 2)

    ne.Index.build(VECTORS, path=place.direct()).close()
    place.proxy.rule = rule = once(lambda request: request.path.endswith("vectors.npy"), cut)
    assert np.array_equal([point.vector for point in ne.Index.open(place.store()).get(range(200))], VECTORS)
    assert rule.struck


@pytest.mark.parametrize("outage", [faults.hang_up, faults.stay_silent, faults.refuse(503, "ServiceUnavailable")])
def test_an_outage_refuses_writes_and_afterwards_they_work(place, outage):
    with ne.Index.build(VECTORS[:2], path=place.store(s3_seconds=1)) as index, ThreadPoolExecutor(8) as pool:
        place.proxy.seen.clear()
        place.proxy.rule = outage
        failures = [write.exception() for write in [pool.submit(add, index, id) for id in range(10, 18)]]
        assert all(isinstance(failure, ne.UnavailableError) for failure in failures)
        assert len(place.proxy.seen) <= 4  # the attempts of one request: those behind it do not each wait
        assert index.search(VECTORS[1], k=5).ids == [1, 0]
        place.proxy.rule = forward
        when_back(lambda: add(index, 2))
        assert sorted(contents(index)) == stored(place) == [0, 1, 2]


def test_a_store_that_is_down_is_neither_empty_nor_damaged(place):
    with pytest.raises(ne.UnavailableError, match="refused"):
        ne.Index.open(place.store(s3_endpoint=f"http://127.0.0.1:{free_port()}"))
    with ne.Catalog(place.direct()) as catalog:
        catalog.build("words", VECTORS)
    place.proxy.rule = once(lambda request: request.path.endswith(".npy"), faults.hang_up, then=faults.hang_up)
    with pytest.raises(ne.UnavailableError):
        ne.Catalog(place.store())


@pytest.mark.parametrize("next_call", [lambda index: index.delete([2]), ne.Index.refresh, ne.Index.compact])
def test_a_refused_write_that_landed_is_withdrawn(place, next_call):
    with ne.Index.build(VECTORS[:3], path=place.store()) as index:
        index.delete([2])
        place.proxy.rule = once(puts_a_commit, faults.lose_the_answer, then=faults.hang_up)
        with pytest.raises(ne.UnavailableError):
            add(index, 2)
        follower = ne.Index.open(place.direct(), read_only=True)
        assert (2 in follower, 2 in index) == (True, False)
        place.proxy.rule = forward
        when_back(lambda: next_call(index))
        follower.refresh()
        assert sorted(contents(follower)) == stored(place) == [0, 1]


def test_a_merge_whose_commit_is_in_doubt_keeps_its_files(place):
    def only_commits_fail(request):
        (faults.hang_up if ".commit" in request.path else forward)(request)

    with ne.Index.build(VECTORS[:3], path=place.store()) as index:
        add(index, 3)
        place.proxy.rule = once(puts_a_commit, faults.lose_the_answer, then=only_commits_fail)
        with pytest.raises(ne.UnavailableError):
            index.compact()
        assert stored(place) == [0, 1, 2, 3]
        place.proxy.rule = forward
        when_back(index.refresh)
        assert (stored(place), place.size()) == ([0, 1, 2, 3], index.info().disk_bytes)


@pytest.mark.parametrize("collected", [False, True])
@pytest.mark.parametrize("call", [lambda old: add(old, 9), lambda old: old.delete([7]), ne.Index.compact])
def test_the_older_writer_is_fenced_off(place, collected, call):
    with ne.Index.build(VECTORS[:2], path=place.store()) as old:
        add(old, 2)
        with ne.Index.open(place.direct()) as new:
            add(new, 7)
            if collected:
                new.compact()
                assert not place.names("003.commit")
            for attempt in (call, ne.Index.refresh):
                with pytest.raises(ne.ConflictError, match="taken over"):
                    attempt(old)
            add(new, 8)
    assert stored(place) == [0, 1, 2, 7, 8]


def test_a_busy_writer_is_taken_over_and_nothing_acknowledged_is_lost(place):
    acknowledged, ids = [], itertools.count()

    def write(index):
        with index, pytest.raises(ne.ConflictError, match="taken over"):  # noqa: PT012
            for id in ids:
                add(index, id)
                acknowledged.append(id)

    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write, ne.Index.create(4, path=place.direct()))]
        for turn in range(3):
            wait_for(lambda enough=len(acknowledged) + 5: len(acknowledged) > enough, "some writes")  # noqa: B008
            writers.append(pool.submit(write, ne.Index.open(place.direct(f"machine{turn}"))))
        ne.Index.open(place.direct()).close()
        for writer in writers:
            writer.result()
    assert set(acknowledged) <= set(stored(place))


def test_of_two_builds_in_one_place_the_loser_harms_nothing(place):
    def fail_after_the_other_has_uploaded(stage, done, total):
        place.proxy.rule = once(puts_a_commit, lambda request: (held.set(), failed.wait(), forward(request)))
        winners.append(pool.submit(ne.Index.build, VECTORS, path=place.store()))
        held.wait()
        raise KeyboardInterrupt

    held, failed, winners = threading.Event(), threading.Event(), []
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            ne.Index.build(VECTORS + 1, path=place.direct(), progress=fail_after_the_other_has_uploaded)
        failed.set()
        winners[0].result().close()
    assert stored(place) == list(range(200))


def test_the_older_catalog_is_fenced_off_with_its_indexes(place):
    with ne.Catalog(place.store()) as old:
        kept, dropped = old.build("kept", VECTORS[:2]), old.build("dropped", VECTORS[:2])
        old.refresh()
        with ne.Catalog(place.direct()) as new:
            new.drop("dropped")  # so that its next number is free, and no higher one exists
            calls = [lambda: add(dropped, 2), lambda: add(kept, 2), lambda: old.drop("kept"), old.refresh]
            for call in calls:
                with pytest.raises(ne.ConflictError, match="taken over"):
                    call()
            add(new.get("kept"), 3)
    with ne.Catalog(place.direct("new")) as catalog:
        assert (catalog.names(), sorted(contents(catalog.get("kept")))) == (["kept"], [0, 1, 3])
    assert len({key.split("/")[1] for key in place.names() if key.startswith("indexes/")}) == 1


def test_of_two_catalogs_that_start_together_one_works(place):
    def overtake(request):
        fast.append(ne.Catalog(place.direct()))
        forward(request)

    fast = []
    with ne.Catalog(place.direct()) as catalog:
        catalog.build("words", VECTORS[:2])
    place.proxy.rule = once(lambda request: request.path.endswith(".npy"), overtake)
    with pytest.raises(ne.ConflictError, match="taken over"):
        ne.Catalog(place.store())
    with fast[0] as catalog:
        with suppress(ne.ConflictError):  # the slow one has taken the index on its way out
            add(catalog.get("words"), 2)
        catalog.refresh()
        add(catalog.get("words"), 2)
        assert sorted(contents(catalog.get("words"))) == [0, 1, 2]


def test_a_follower_outlives_the_collection_of_what_it_is_fetching(place):
    def collect_first(request):
        add(writer, 300)
        writer.compact()
        forward(request)

    with ne.Index.build(VECTORS, path=place.direct()) as writer:
        place.proxy.rule = once(lambda request: request.path.endswith("vectors.npy"), collect_first)
        assert contents(ne.Index.open(place.store(), read_only=True)) == contents(writer)
        assert len(writer) == 201


def test_a_following_catalog_does_not_take_a_drop_for_damage(place):
    with ne.Catalog(place.direct()) as writer, ne.Catalog(place.store(), read_only=True) as follower:
        writer.build("words", VECTORS)
        place.proxy.rule = once(lambda request: ".npy" in request.path, lambda it: (writer.drop("words"), forward(it)))
        follower.refresh()
        assert (follower.names(), follower.damaged()) == ([], {})


def test_a_snapshot_outlives_the_collection_of_what_it_is_copying(place):
    def collect(stage, done, total):
        if 300 not in writer:
            add(writer, 300)
            writer.compact()

    with ne.Index.build(VECTORS, path=place.store()) as writer:
        expected, files, archive = contents(writer), place.names(".npy"), io.BytesIO()
        ne.Index.open(place.store("second"), read_only=True).snapshot(archive, progress=collect)
    assert not set(files) & set(place.names())
    assert contents(ne.Index.restore(io.BytesIO(archive.getvalue()))) == expected


def overwrite_regardless(request):
    """As a store does that predates conditional puts."""
    status, headers, body = request.ask()
    request.reply(*((200, {"ETag": '"0"'}, b"") if status == 412 else (status, headers, body)))


def only_for_puts(fault):
    return lambda request: (fault if request.command == "PUT" else forward)(request)


@pytest.mark.parametrize("store", [overwrite_regardless, only_for_puts(faults.refuse(501, "NotImplemented"))])
def test_a_store_without_conditional_puts_is_refused_at_the_start(place, store):
    place.proxy.rule = store
    with pytest.raises(ne.StorageError, match="if absent"):
        ne.Catalog(place.store())
    assert not place.names()


def test_keys_that_may_only_read_open_read_only(place):
    ne.Index.build(VECTORS, path=place.direct()).close()
    place.proxy.rule = only_for_puts(faults.refuse(403, "AccessDenied"))
    with ne.Index.open(place.store()) as index:
        assert (len(index), index.info().read_only) == (200, True)


def test_a_full_store_says_so(place):
    with ne.Index.create(4, path=place.store()) as index:
        place.proxy.rule = only_for_puts(faults.refuse(507, "StorageFull"))
        with pytest.raises(ne.StorageFullError):
            add(index, 0)


def test_a_missing_bucket_is_named(s3):
    store = Bucket(
        "s3://absent", s3_endpoint=s3.endpoint, s3_region=REGION, access_key=ACCESS_KEY, secret_key=SECRET_KEY
    )
    with pytest.raises(ne.StorageError, match=r"s3://absent.*Create the bucket"):
        ne.Catalog(store, read_only=True)


def test_no_error_shows_a_key(place):
    secret = SECRET_KEY + "-wrong"
    # S3 quotes the request in this way.
    quoting = faults.refuse(403, "SignatureDoesNotMatch", f"<AWSAccessKeyId>{ACCESS_KEY}</AWSAccessKeyId>")
    for place.proxy.rule in (forward, quoting):
        with pytest.raises(ne.StorageError, match=r"SignatureDoesNotMatch\. Check the keys") as refusal:
            ne.Catalog(store := place.store(secret_key=secret))
        shown = "".join(traceback.format_exception(refusal.value)) + repr(refusal.value.__context__) + repr(vars(store))
        assert secret not in shown
        assert ACCESS_KEY not in shown
