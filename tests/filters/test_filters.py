"""The filter language. The rows of the table of known faults are in test_cases.py."""

import enum
import threading
import tracemalloc
import uuid

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import nearenough as ne
from nearenough.cancellation import cancel_when
from nearenough.columns.metadata import checked_metadata
from nearenough.filters import column, parse
from nearenough.filters import documents as reading
from nearenough.filters.postings import MetadataIndex
from tests import oracle
from tests.indexer.matching import DOCUMENTS, FILTERS, matches


def index_of(documents):
    index = ne.Index.create(1)
    index.upsert(np.zeros((len(documents), 1)), ids=range(len(documents)), metadata=documents)
    return index


def passing(index, filter):
    return [point.id for point in index.list_points(filter=filter)]


@settings(max_examples=120, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(DOCUMENTS, min_size=5, max_size=12), st.lists(FILTERS, min_size=3, max_size=3))
def test_filters_agree_with_a_plain_reading_of_each_document(documents, filters):
    index = index_of(documents)
    wide = index_of(documents)  # so many paths that all names are parsed, and an inventory is made
    for filter in filters:
        expected = [id for id, document in enumerate(documents) if matches(filter, document, id)]
        assert passing(index, filter) == expected
        assert passing(wide, {"$or": [filter, {"a." * 20: 1}, *({f"a.{n}": 1} for n in range(20))]}) == expected


@pytest.mark.parametrize(
    ("filter", "expected"),
    [
        ({"a.b": 1}, [0, 1, 2]),
        ({"a.b": {"$gt": 1}}, [2]),
        ({"a": {"$exists": True}}, [0, 2, 3]),
        ({"n": 2**53 + 1}, [5]),
        ({"n": float(2**53)}, [4]),
        ({"n": {"$gt": float(2**53)}}, [5]),
        ({"n": {"$lt": 10**400}}, [4, 5]),
        ({"n": {"$in": np.array([2**53 + 1])}}, [5]),
        ({"t": {"$gte": "2020-01", "$lt": "2021"}}, [4]),
        ({"t": {"$gt": 0}}, []),
        ({"t": {"$not": {"$lt": "2021"}}}, [0, 1, 2, 3, 5]),
        ({"$or": []}, []),
        ({"$and": []}, [0, 1, 2, 3, 4, 5]),
        ({"t": "\ud800"}, []),
    ],
)
def test_paths_and_exact_numbers(filter, expected):
    documents = [{"a": {"b": 1}}, {"a.b": 1}, {"a": [{"b": [1]}, {"b": 2}]}, {"a": []}]
    documents += [{"n": 2**53, "t": "2020-05-01"}, {"n": 2**53 + 1, "t": "2021-01-01"}]
    assert passing(index_of(documents), filter) == expected


def nested(depth, field):
    filter = {"$eq": 1} if field else {"v": 1}
    for _ in range(depth):
        filter = {"$not": filter}
    return {"v": filter} if field else filter


@pytest.mark.parametrize(
    ("filter", "message"),
    [
        ("v = 1", "must be an object"),
        ([], "must be an object"),
        ({"v": {"$regex": "x"}}, r"operators.*\$regex"),
        ({"$nor": []}, r"\$nor"),
        ({"$gt": 1}, "a field's name"),
        ({1: 1}, "must be a string"),
        ({"v": {"w": 1}}, r"write 'v\.w'"),
        ({"v": {}}, "needs a value"),
        ({"v": [1, 2]}, r"use \$in"),
        ({"v": {"$in": "ab"}}, "takes a list"),
        ({"v": {"$gt": None}}, "a number or a string"),
        ({"v": {"$gt": True}}, "a number or a string"),
        ({"v": float("nan")}, "finite"),
        ({"v": {"$exists": 1}}, "true or false"),
        ({"$and": {"v": 1}}, "list of filters"),
        ({"$or": [{"v": 1}, 3]}, r"\$or\[1\]"),
        (nested(5000, field=False), "64 levels"),
        (nested(5000, field=True), "64 levels"),
    ],
)
def test_a_wrong_filter_is_refused_even_by_an_empty_index(filter, message):
    with pytest.raises(ne.InputError, match=message):
        ne.Index.create(1).search([0], filter=filter)


@pytest.mark.parametrize("name", ['"', "\\", "\n", "é", "", ".", "f0", "}{", "x" * 300])
def test_any_name_can_be_filtered_on(name):
    index = index_of([{name: "}{"}, {}, {"other": {name: "}{"}}, {name: 2}])
    assert passing(index, {name: "}{"}) == [0]
    assert passing(index, {"$or": [{f"other.{name}": "}{"}, *({f"p{n}": 1} for n in range(20))]}) == [2]


def test_a_uuid_or_a_member_of_an_enum_is_its_value():
    id, Wood, Size = uuid.UUID(int=7), enum.Enum("Wood", {"OAK": "oak"}, type=str), enum.IntEnum("Size", "S")
    index = index_of([{"v": id}, {"v": "oak"}, {"v": 1}])
    assert [passing(index, {"v": value}) for value in (id, Wood.OAK, Size.S)] == [[0], [1], [2]]


def test_a_changed_filter_object_is_read_anew():
    index, filter = index_of([{"v": 1}, {"v": True}, {"v": 2}]), {"v": {"$in": [1]}}
    assert passing(index, filter) == [0]
    filter["v"]["$in"][0] = True
    assert passing(index, filter) == [1]


def test_metadata_is_parsed_once_for_each_field(monkeypatch):
    index = ne.Index.build(np.zeros((50, 1)), metadata=[{"v": n} for n in range(50)])
    assert index.count(filter={"v": 3}) == 1
    index.delete([0])
    index.compact()
    monkeypatch.setattr(reading, "_blocks", None)
    assert [index.count(filter={"v": {"$lte": n}}) for n in range(50)] == list(range(50))


def metadata_index(documents):
    return MetadataIndex(checked_metadata(documents, len(documents)))


def count(index, filter):
    return int(np.unpackbits(index.matches(parse(filter))).sum())


def calls(monkeypatch, owner, name):
    made, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: made.append(name) or function(*arguments))
    return made


def test_absent_paths_cost_one_reading_in_all_and_displace_no_column(monkeypatch):
    index = metadata_index([{"v": n, "o": {"w": n}} for n in range(30_000)])
    assert count(index, {"v": {"$gte": 5}}) == 29_995
    readings = calls(monkeypatch, reading, "_blocks")
    assert count(index, {"$or": [{"v": 3}, *({f"p{n}": 1} for n in range(5000))]}) == 1
    assert {count(index, {f"o.p{n}": {"$ne": 1}}) for n in range(300)} == {30_000}
    assert (len(readings), index.paths()) == (1, ["v"])


def test_thousands_of_rare_paths_are_read_together(monkeypatch):
    index, readings = metadata_index([{f"p{n}": n} for n in range(3000)]), calls(monkeypatch, reading, "_blocks")
    assert count(index, {"$or": [{f"p{n}": {"$lt": 1000}} for n in range(3000)]}) == 1000
    assert len(readings) == 2


@pytest.mark.parametrize(
    ("filter", "expected"),
    [
        ({"v": {"$in": range(1, 200_000, 2)}}, 2500),
        ({"v": {"$in": [1] * 2000}}, 500),
        ({"$or": [{"v": n} for n in range(2000)]}, 5000),
        ({"$and": [{"v": {"$ne": n}} for n in range(1, 2000)]}, 500),
    ],
)
def test_many_values_of_one_path_take_one_pass(monkeypatch, filter, expected):
    passes, ranges = (calls(monkeypatch, column.Postings, name) for name in ("mark_values", "mark_range"))
    assert count(metadata_index([{"v": n % 10} for n in range(5000)]), filter) == expected
    assert len(passes) == 1
    assert len(ranges) <= 1


def test_a_filter_waits_only_for_its_own_work_and_can_be_stopped_meanwhile():
    index, begun, release = metadata_index([{"slow": 1, "quick": 1}]), threading.Event(), threading.Event()
    slow = threading.Thread(target=index.prepare, args=(["slow"], lambda *_: (begun.set(), release.wait(60))))
    slow.start()
    try:
        assert begun.wait(60)
        assert count(index, {"quick": 1}) == 1
        with cancel_when(lambda: True), pytest.raises(ne.CancelledError):
            index.prepare(["slow"])
        assert index.paths() == ["quick"]
    finally:
        release.set()
        slow.join()
    assert index.paths() == ["quick", "slow"]


def test_the_caches_of_an_index_hold_on_to_no_filter():
    index = ne.Index.build(np.zeros((100, 1)), metadata=[{"v": "x"}] * 100)
    long = "x" * 30_000
    index.count(filter={"v": "x"})
    tracemalloc.start()
    try:
        for number in range(100):
            index.count(filter={"$or": [{"v": f"{long}{number}"}, {f"{long}{number}": 1}]})
        assert tracemalloc.get_traced_memory()[0] < 1_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot"])
def test_the_promise_holds_among_the_matches(metric):
    """With delta = 1e-6 for each of 180 answers, a false alarm has a chance under 2e-4."""
    rng = np.random.default_rng(2)
    vectors = rng.normal(size=(3000, 48)) + 3 * rng.normal(size=(10, 48))[np.arange(3000) % 10]
    index = ne.Index.build(vectors, metadata=[{"n": n, "cluster": n % 10} for n in range(3000)], metric=metric, seed=0)
    rows = np.arange(3000)
    for query in vectors[:150:10] + 0.1:
        true = oracle.distances(vectors, query, metric)
        for filter, allowed in [
            ({"n": {"$lt": 1500}}, rows < 1500),
            ({"n": {"$gte": 2970}}, rows >= 2970),
            ({"n": {"$in": [5, 2222]}}, np.isin(rows, [5, 2222])),
            ({"cluster": {"$ne": 0}}, rows % 10 != 0),  # without the query's own neighbourhood
        ]:
            answer = index.search(query, delta=1e-6, filter=filter)
            assert len(answer) == min(10, allowed.sum())
            assert allowed[answer.ids].all()
            assert oracle.keeps_promise(true[answer.ids], true[allowed], 0.02)
