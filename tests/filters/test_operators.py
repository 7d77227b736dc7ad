"""The operators beyond equality and order, and strict paths."""

import datetime
import gc
import random
import weakref

import numpy as np
import pytest

import nearenough as ne
from nearenough.cancellation import cancel_when
from nearenough.columns.ids import key_of
from nearenough.filters import documents as reading
from nearenough.filters import parse
from nearenough.filters.paths import values_in
from tests.filters import meaning
from tests.filters.drawing import IDS, PATHS, random_document, random_filter
from tests.filters.test_filters import index_of, metadata_index, passing

TOKYO = datetime.timezone(datetime.timedelta(hours=9))
SQUARE = [{"lat": lat, "lon": lon} for lat, lon in [(0, 0), (0, 4), (4, 4), (4, 0)]]
HOLE = [{"lat": lat, "lon": lon} for lat, lon in [(1, 1), (1, 3), (3, 3), (3, 1), (1, 1)]]


@pytest.mark.parametrize("shards", [1, 3])
def test_random_filters_agree_with_a_plain_reading_through_patches_and_deletes(shards):
    rng = random.Random(shards)
    points = {str(id): random_document(rng) for id in [*IDS, *range(12, 70)]}
    index = ne.Index.build(np.zeros((len(points), 1)), ids=list(points), metadata=points.values(), shards=shards)
    telling = 0
    for _ in range(6):
        for filter in (random_filter(rng) for _ in range(120)):
            expected = {id for id, document in points.items() if meaning.matches(filter, document, id)}
            assert set(passing(index, filter)) == expected, filter
            telling += 0 < len(expected) < len(points)
        changed = {id: random_document(rng) for id in rng.sample(list(points), 9)}
        gone, added, *patched = changed
        index.set_metadata(patched, [changed[id] for id in patched])
        index.upsert([[0]], ids=[added], metadata=[changed[added]])
        index.delete([gone])
        points |= changed
        del points[gone]
    assert telling > 400


@pytest.mark.parametrize("spread", [1, -3, 2**40, 0])
def test_thousands_of_ids_are_found_however_they_lie(spread):
    rng = np.random.default_rng(0)
    ids = (np.arange(-500, 5500) * spread if spread else rng.integers(-(2**63), 2**63, 6000)).tolist()
    index = ne.Index.build(np.zeros((4096, 1)), ids=ids[:4096])
    named = [*rng.choice(ids, 3000).tolist(), -(2**63), 2**63 - 1, -501]
    for spelled in (named, list(map(str, named))):
        found = index.list_points(filter={"$id": {"$in": spelled}}, limit=5000)
        assert {point.id for point in found} == set(named) & set(ids[:4096])


def test_among_many_ids_one_with_the_same_key_is_another_id():
    names = [f"doc {'x' * (n % 5)}{n}" for n in range(900)]
    twins = [key_of(name.encode()) for name in names]
    index = ne.Index.build(np.zeros((900, 1)), ids=names[:600] + twins[500:800])
    for named, expected in [(names[100:], names[100:600]), (twins, twins[500:800]), (map(str, twins), twins[500:800])]:
        assert {point.id for point in index.list_points(filter={"$id": {"$in": [*named]}}, limit=999)} == {*expected}


def test_has_follows_the_values_of_each_field():
    fields = {"a": {"dimension": 1}, "b": {"kind": "multi", "dimension": 1}}
    index = ne.Index.build({"a": [[1], None, [3], None], "b": [None, [[2]], [[3], [4]], None]}, fields=fields)
    assert [passing(index, {"$has": name}) for name in "ab"] == [[0, 2], [1, 2]]
    index.update_vectors({"a": [None, [5]]}, ids=[0, 3])
    assert passing(index, {"$has": "a", "$not": {"$has": "b"}}) == [3]
    assert index.delete(filter={"$not": {"$or": [{"$has": "a"}, {"$has": "b"}]}}) == 1


def test_the_values_of_one_document_are_those_that_filters_see():
    rng = random.Random(0)
    for document in (random_document(rng) for _ in range(200)):
        for path in PATHS:
            seen = [value for value, _ in meaning.values_at(document, path) if not isinstance(value, list)]
            assert sorted(map(repr, values_in(document, path))) == sorted(map(repr, seen))


@pytest.mark.parametrize(
    ("condition", "passes", "fails"),
    [
        ({"$elemMatch": {"$gt": 2, "$lt": 8}}, [[1, 5], [[5]]], [[1, 9], [[1, 9]], 5]),
        ({"$any": {"$gt": 2, "$lt": 8}}, [[1, 5], 5], [[1, 9], []]),
        ({"$any": {"$nin": [1, None]}}, [[1, 9], "x"], [[1], 1, None, []]),
        ({"$any": {"$eq": 1, "$type": "integer"}}, [1], [1.0, True, [1.0, 2]]),
        (
            {"$elemMatch": {"g": "eng", "r": 1}},
            [[{"g": "eng", "r": 1}]],
            [[{"g": "eng"}, {"r": 1}], {"g": "eng", "r": 1}],
        ),
        ({"$elemMatch": {"n": {"$elemMatch": {"$gt": 2, "$lt": 8}}}}, [[{"n": [5]}]], [[{"n": [1, 9]}]]),
        ({"$match": "oak RED"}, ["A red, old Oak.", ["x", "red oak"]], ["red oaks", ["red", "oak"], 5]),
        ({"$phrase": "red oak"}, ["red red-oak"], ["oak red", "red old oak", ["red", "oak"]]),
        ({"$match": "STRASSE"}, ["Straße 1"], ["strasser"]),
        ({"$phrase": "東京都"}, ["私は東京都に住む"], ["京都と東京"]),
        ({"$match": "!"}, [], ["!", ""]),
        ({"$size": 0}, [None, []], ["", {}, [None]]),
        ({"$size": {"$gte": 2}}, [[1, 1]], [[[1, 2]], "ab", {"a": 1, "b": 2}]),
        ({"$date": "2024-03-02T09:00+09:00"}, ["2024-03-02", "2024-03-01t23:00-01:00"], ["2024-03-02T09:00", 0, "x"]),
        ({"$gt": datetime.datetime(2024, 3, 2, 12, tzinfo=TOKYO)}, ["2024-03-02 03:01"], ["2024-03-02T03:00Z", "z"]),
        ({"$lt": datetime.date(2024, 3, 2)}, ["2024-03-02T08:59+09:00", "0001-01-01T00:00+23:00"], ["2024-03-02"]),
        ({"$in": np.array(["2024-03-02"], "M8[ns]")}, ["2024-03-02T00:00Z"], ["2024-02-30"]),
        (
            {"$near": {"lat": 51.5074, "lon": -0.1278, "metres": 344_000}},  # London is 343.6 km from Paris
            [{"lat": 48.8566, "lon": 2.3522}],
            [{"lat": 48.85, "lon": 2.3522}, {"lat": "51.5", "lon": 0}, {"lat": 51.5}, [51.5, 0]],
        ),
        ({"$near": {"lat": 0, "lon": 180, "metres": 200}}, [{"lat": 0, "lon": -179.999}], [{"lat": 0, "lon": 540}]),
        (
            {"$inside": {"polygon": SQUARE, "holes": [HOLE]}},
            [{"lat": 0.5, "lon": 2}, {"lat": 4, "lon": 4}, {"lat": 1, "lon": 2}],
            [{"lat": 2, "lon": 2}, {"lat": 4, "lon": 5}],
        ),
    ],
)
def test_what_an_operator_passes(condition, passes, fails):
    index = index_of([{"v": value} for value in passes + fails])
    assert passing(index, {"v": condition}) == list(range(len(passes)))


@pytest.mark.parametrize(
    ("filter", "message"),
    [
        ({"$id": {"$gt": 1}}, r"\$id takes an id, or"),
        ({"$id": {"$in": "ab"}}, r"\$id: \$in takes a list"),
        ({"$id": {"$nin": [1, True]}}, r"\$id.*row 1 must be an integer or a string"),
        ({"$id": {"$in": [np.timedelta64(5)]}}, "must be an integer or a string"),
        ({"$id": None}, "must be an integer or a string"),
        ({"$has": "title"}, "no field 'title'"),
        ({"$has": [""]}, "takes a string"),
        ({"v": {"$id": 1}}, "expected one of the operators"),
        ({"v": {"$elemMatch": {"$id": 1}}}, "does not apply to one element"),
        ({"v": {"$elemMatch": {"$size": 1}}}, "does not apply to one element"),
        ({"v": {"$elemMatch": 1}}, r"\$elemMatch must be an object"),
        ({"v": {"$elemMatch": {"a": {"b": 1}}}}, r"write 'a\.b'"),
        ({"v": {"$match": ["oak"]}}, "takes a string"),
        ({"v": {"$phrase": "oak " * 20_000}}, "at most 65536 characters"),
        ({"v": {"$size": -1}}, "a count must be an integer"),
        ({"v": {"$size": {"$lt": True}}}, "a number"),
        ({"v": {"$size": {"$lt": "2"}}}, "a count must be an integer"),
        ({"v": {"$size": {"$match": "x"}}}, "takes a count"),
        ({"v": {"$size": {"$not": {"w": 1}}}}, "takes a count"),
        ({"v": {"$type": "text"}}, "one of string"),
        ({"v": {"$gt": {"$date": "yesterday"}}}, "ISO 8601"),
        ({"v": {"$date": 1709337600}}, "ISO 8601"),
        ({"v": np.datetime64("NaT")}, "ISO 8601"),
        ({"v": {"$near": {"lat": 0, "lon": 0, "meters": 5}}}, "just lat, lon, metres"),
        ({"v": {"$near": {"lat": 91, "lon": 0, "metres": 5}}}, "from -90 to 90"),
        ({"v": {"$near": {"lat": 0, "lon": 0, "metres": -5}}}, "at least 0"),
        ({"v": {"$inside": SQUARE}}, "box.*polygon"),
        ({"v": {"$inside": {"polygon": SQUARE[:2] * 2}}}, "at least 3 different"),
        ({"v": {"$inside": {"polygon": SQUARE, "holes": HOLE}}}, r"holes\[0\] must be a list"),
        ({"v": {"$inside": {"box": {"south": 2, "west": 0, "north": 1, "east": 1}}}}, "must not exceed"),
        ({"$atLeast": [{"v": 1}]}, "count.*of"),
        ({"$atLeast": {"count": 1.5, "of": []}}, "must be an integer"),
        *(({path: 1}, "a strict path") for path in ("$.", "$.a.", "$[0]", "$.a[-1]", "$.a[]", '$["\\x"]', "$..a")),
    ],
)
def test_a_wrong_operand_is_refused_even_by_an_empty_index(filter, message):
    with pytest.raises(ne.InputError, match=message):
        ne.Index.create(1).count(filter=filter)


ON_EACH_READING = [
    {"t": {"$match": "oak"}},
    {"t": {"$contains": "oak"}},
    {"d": {"$gte": {"$date": "2024-01-01"}}},
    {"p": {"$inside": {"polygon": SQUARE}}},
    {"$.l": {"$size": 1}},
    {"l": {"$elemMatch": {"n": {"$any": {"$type": "integer"}}}}},
]
DOCUMENT = {"t": "red oak", "d": "2024-03-02", "p": {"lat": 1, "lon": 1}, "l": [{"n": 1}]}


def test_a_filter_leaves_no_cycle_that_would_keep_a_segment_mapped():
    index = metadata_index([DOCUMENT])
    gc.disable()
    try:
        assert index.matches(parse({"$and": ON_EACH_READING})).tolist() == [1]
        held = weakref.ref(index)
        del index
        assert held() is None
    finally:
        gc.enable()


def test_a_merge_prepares_every_column_in_use(monkeypatch):
    index = ne.Index.build(np.zeros((9, 1)), metadata=[DOCUMENT] * 9)
    assert index.count(filter={"$and": ON_EACH_READING}) == 9
    index.delete([0])
    index.compact()
    monkeypatch.setattr(reading, "_blocks", None)
    assert [index.count(filter=filter) for filter in ON_EACH_READING] == [8] * 6


@pytest.mark.parametrize(
    "filter",
    [
        {"t": {"$contains": "oak"}},
        {"p": {"$inside": {"polygon": [{"lat": n % 2 * 3, "lon": n} for n in range(60)]}}},
        {"l": {"$elemMatch": {"$or": [{"n": {"$gt": n}} for n in range(60)]}}},
    ],
)
def test_a_long_test_can_be_stopped_in_its_middle(filter):
    index = metadata_index([DOCUMENT | {"t": f"oak {n}"} for n in range(40_000 if "t" in filter else 9)])
    condition, checks = parse(filter), iter(range(30))
    index.matches(parse({"t": "x", "p": {"$near": {"lat": 0, "lon": 0, "metres": 1}}, "l": {"$elemMatch": {"n": 1}}}))
    with cancel_when(lambda: next(checks, None) is None), pytest.raises(ne.CancelledError):
        index.matches(condition)
