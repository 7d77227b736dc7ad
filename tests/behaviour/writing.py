from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nearenough as ne
from tests.behaviour.samples import EXACT, ODD_IDS, StopError, cloud, contents, line, stop, trees


class Writing:
    def test_info_describes_the_index(self, backend):
        index = backend.build(cloud(50, 40), metric="cosine", method="grid", head="jl", rotation="fjlt", shards=2)
        info = index.info()
        assert isinstance(info, ne.Info)
        assert (info.count, info.dimension, info.metric, info.shards) == (50, 40, "cosine", 2)
        assert (info.method, info.head, info.rotation, info.read_only) == ("grid", "jl", "fjlt", False)

    def test_an_index_may_start_empty(self, backend):
        for index in (backend.create(3, metric="l1"), backend.build(np.empty((0, 3)), metric="l1")):
            assert (len(index), index.dimension, index.metric, bool(index)) == (0, 3, "l1", True)

    def test_a_read_sees_every_acknowledged_write(self, backend):
        index = trees(backend)
        assert index.upsert([[1, 1], [9, 9]], ids=["ash", "oak"], metadata=[{"age": 1}, None]) == 2
        assert index.search([0, 0], **EXACT).ids == ["ash", "elm", "fir", "oak"]
        assert index.delete(["elm"]) == 1
        assert ("ash" in index, "elm" in index, len(index)) == (True, False, 3)
        index = backend.reopen(index)
        assert [(hit.id, hit.metadata) for hit in index.search([0, 0], **EXACT)] == [
            ("ash", {"age": 1}),
            ("fir", {}),
            ("oak", {}),
        ]

    def test_points_come_back_as_they_were_written(self, backend):
        extremes = [7.038531e-26, -0.0, 1e-45, 3.4028235e38, 0.1, -1 / 3]
        vectors = np.resize(np.array(extremes, np.float32), (len(ODD_IDS), 5))
        odd = {"text": 'a\n\0"雪😀', "big": 2**63 - 1, "one": 1.0, "none": None, "id": 5, "deep": {"x": [[], {}]}}
        metadata = [odd, {"metadata": {"vector": [1]}}, {"metadata": '{"a":1}'}] + [{}] * (len(ODD_IDS) - 3)
        expected = {
            repr(id): (vector.tobytes(), repr(fields))
            for id, vector, fields in zip(ODD_IDS, vectors, metadata, strict=True)
        }
        assert contents(backend.build(vectors, ids=ODD_IDS, metadata=metadata)) == expected
        index = backend.create(5)
        assert index.upsert(vectors, ids=iter(ODD_IDS), metadata=iter(metadata)) == len(ODD_IDS)
        assert contents(index) == expected
        assert index.delete(ODD_IDS[:6]) + index.delete(ODD_IDS[6:]) == len(ODD_IDS)

    def test_ids_and_metadata_may_hold_numpy_values(self, backend):
        index = backend.build(line(2), ids=np.array([7, 9], np.uint8), metadata=[{"n": np.int32(3)}, {"n": np.ones(2)}])
        assert index.get(np.array([9, 7])) == [
            ne.Point(9, np.float32([1, 0]), {"n": [1.0, 1.0]}),
            ne.Point(7, np.float32([0, 0]), {"n": 3}),
        ]

    def test_the_last_row_of_a_repeated_id_wins(self, backend):
        index = backend.create(2)
        assert index.upsert(line(30), ids=[12, "12", "a"] * 10) == 2
        assert [(point.id, point.vector[0]) for point in index.get([12, "a"])] == [("12", 28), ("a", 29)]

    def test_get_keeps_the_order_and_leaves_out_unknown_ids(self, backend):
        index, wanted = backend.build(line(100)), list(range(149, -1, -1))
        assert [point.id for point in index.get(wanted)] == wanted[50:]
        assert index.get([]) == []

    def test_delete_counts_the_points_that_went(self, backend):
        index = trees(backend)
        assert (index.delete([]), index.delete(["fir", "nope", "fir"])) == (0, 1)
        assert index.delete(filter={"tags": "old"}) == 1
        assert index.search([0, 0]).ids == ["elm"]

    def test_replace_removes_and_adds_in_one_step(self, backend):
        index = backend.build(line(3), ids=["a1", "a2", "b1"], metadata=[{"doc": "a"}, {"doc": "a"}, {"doc": "b"}])
        assert index.upsert([[5, 5]], ids=["a3"], metadata=[{"doc": "a"}], replace={"doc": "a"}) == 1
        assert index.search([0, 0], **EXACT).ids == ["b1", "a3"]
        assert index.upsert([], ids=[], replace={"doc": "b"}) == 0
        assert index.search([0, 0]).ids == ["a3"]

    def test_set_metadata_replaces_all_or_none(self, backend):
        index = trees(backend)
        assert index.set_metadata(["oak", "elm"], [{"felled": True}, None]) == 2
        with pytest.raises(ne.NotFoundError, match="yew"):
            index.set_metadata(["oak", "yew"], [{}, {}])
        assert [point.metadata for point in index.get(["oak", "elm"])] == [{"felled": True}, {}]

    def test_update_metadata_sets_unsets_and_increments(self, backend):
        metadata = [{"n": n, "offer": True, "price": {"net": 1.5}} for n in range(100)]
        index = backend.build(line(100), metadata=metadata, shards=2)
        steps = {"set": {"price.gross": 2, "site.town": "Bath"}, "unset": ["offer", "no.such"], "increment": {"n": 100}}
        assert index.update_metadata([1, 2, 2], **steps) == 2
        assert index.update_metadata(filter={"n": {"$gt": 101}}, increment={"price.net": -1, "views": 2}) == 1
        assert index.update_metadata([3, 4], set=[{"n": None}, {"price": [3]}]) == 2
        assert index.update_metadata(filter={"n": -1}, set={"a": 1}) == index.update_metadata([], unset=["n"]) == 0
        index = backend.reopen(index)
        assert [point.metadata for point in index.get([1, 2, 3, 4, 5])] == [
            {"n": 101, "price": {"net": 1.5, "gross": 2}, "site": {"town": "Bath"}},
            {"n": 102, "price": {"net": 0.5, "gross": 2}, "site": {"town": "Bath"}, "views": 2},
            {"n": None, "offer": True, "price": {"net": 1.5}},
            {"n": 4, "offer": True, "price": [3]},
            metadata[5],
        ]
        assert index.search([0, 0], filter={"site.town": "Bath"}, **EXACT).ids == [1, 2]
        assert (index.count(filter={"offer": True}), index.info().recent, index.info().deleted) == (98, 0, 0)

    @pytest.mark.parametrize(
        ("steps", "error", "words"),
        [
            ({"ids": ["oak", "yew"], "set": {"a": 1}}, ne.NotFoundError, "yew"),
            ({"ids": ["elm", "oak"], "increment": {"tags": 1}}, ne.InputError, "only a number"),
            ({"ids": ["oak"], "increment": {"age": 2**64 - 1}}, ne.InputError, "overflow"),
            ({"ids": ["oak"], "increment": {"age": True}}, ne.InputError, "finite numbers"),
            ({"ids": ["oak"], "set": {"age.years": 1}}, ne.InputError, "no object"),
            ({"ids": ["oak"], "set": {"a": {}}, "increment": {"a.b": 1}}, ne.InputError, "overlap"),
            ({"ids": ["oak"], "set": {"a" + ".a" * 64: 1}}, ne.LimitError, "levels deep"),
            ({"ids": ["oak"], "set": {"$.age": 1}}, ne.InputError, "only plain paths"),
            ({"ids": ["oak"], "unset": ['$["age"]']}, ne.InputError, "only plain paths"),
            ({"ids": ["oak"], "unset": "age"}, ne.InputError, "list of paths"),
            ({"ids": ["oak"], "set": [{}, {}]}, ne.InputError, "each of the 1"),
            ({"filter": {"age": 300}, "set": [{}]}, ne.InputError, "with ids"),
            ({"ids": ["oak"]}, ne.InputError, "something to do"),
            ({"set": {"a": 1}}, ne.InputError, "either ids or a filter"),
        ],
    )
    def test_a_refused_update_changes_nothing(self, backend, steps, error, words):
        index = trees(backend)
        before = contents(index)
        with pytest.raises(error, match=words):
            index.update_metadata(**steps)
        assert contents(index) == before

    def test_concurrent_increments_all_count(self, backend):
        index = backend.build(line(100), shards=2)

        def work(number):
            index.update_metadata(range(0, 100, 13), increment={"views": 1})
            if number % 8 == 0:
                index.upsert([[0, number]], ids=[f"new {number}"])
                index.compact()

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(24)))
        assert backend.reopen(index).count(filter={"views": 24}) == 8

    def test_clear_deletes_every_point_and_keeps_the_options(self, backend):
        index = backend.build(line(100), metric="l1", shards=2)
        index.upsert([[1, 1]], ids=["new"])
        assert (index.clear(), index.clear(), index.upsert([[1, 2]], ids=[5])) == (101, 0, 1)
        index = backend.reopen(index)
        assert (index.search([0, 0]).distances.tolist(), index.info().shards) == ([3.0], 2)

    def test_pages_list_each_point_once(self, backend):
        index = backend.build(line(24), metadata=[{"odd": n % 2} for n in range(24)])
        pages = [index.list_points(limit=4, filter={"odd": 1})]
        while pages[-1].cursor is not None:
            pages.append(index.list_points(limit=4, filter={"odd": 1}, cursor=pages[-1].cursor))
        assert [(type(page), len(page)) for page in pages] == [(ne.Listing, 4)] * 3
        assert sorted(point.id for page in pages for point in page) == list(range(1, 24, 2))
        assert pages[0].points[0].vector is None

    def test_compact_keeps_the_points_and_drops_the_masks(self, backend):
        index = backend.build(line(100), metadata=[{"n": n} for n in range(100)])
        index.delete(filter={"n": {"$lt": 10}})
        index.upsert([[0, 1]], ids=["new"])
        before = contents(index)
        assert index.compact() is None
        assert index.check() is None
        assert (index.info().deleted, index.info().recent, contents(index)) == (0, 0, before)

    def test_progress_is_reported(self, backend):
        reports = []
        backend.build(cloud(2000, 8), progress=lambda *report: reports.append(report))
        assert reports
        assert all(isinstance(stage, str) and 0 <= done <= (total or done) for stage, done, total in reports)

    def test_a_build_that_is_stopped_leaves_nothing(self, backend):
        with pytest.raises(StopError):
            backend.build(cloud(2000, 8), progress=stop)
        assert backend.count() == 0

    def test_a_closed_index_says_so(self, backend):
        with trees(backend) as index:
            index.refresh()
        for use in (len, lambda index: index.search([0, 0]), lambda index: index.delete(["oak"])):
            with pytest.raises(ne.ClosedError):
                use(index)
