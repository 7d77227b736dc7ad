"""A removal refuses exactly those filters that no metadata can fail."""

import datetime
import itertools
import random

import numpy as np
import pytest

import nearenough as ne
from nearenough.filters import operators, parse_narrowing
from tests.filters import drawing
from tests.filters.meaning import matches


def either(*filters):
    return {"$or": list(filters)}


def near(metres):
    return {"$near": {"lat": 0, "lon": 0, "metres": metres}}


def box(east):
    return {"$inside": {"box": {"south": 0, "west": 170, "north": 9, "east": east}}}


def refused(filter):
    try:
        parse_narrowing(filter, "filter")
    except ne.InputError as error:
        assert "true of any metadata" in str(error)  # noqa: PT017
        return True
    return False


@pytest.mark.parametrize(
    "filter",
    [
        {},
        {"$and": [{}]},
        either({"v": 1}, {}),
        {"$not": {"$or": []}},
        {"v": {"$nin": []}},
        {"v": {"$nin": np.array([])}, "w": {"$not": {"$in": []}}},
        either({"v": 1}, {"v": {"$ne": 1.0}}),
        either({"v": {"$exists": True}}, {"v": {"$ne": 7}}),
        either({"v": {"$gt": 5}}, {"v": {"$not": {"$gte": 7}}}),
        {"$not": {"v": {"$exists": False, "$gt": 0}}},
        either({"v": 1, "w": 1}, {"v": {"$ne": 1}}, {"w": {"$ne": 1}}),
        {"v": {"$not": {"$lt": ""}}},
        {"$id": {"$nin": []}},
        either({"$id": {"$ne": 1}}, {"$id": {"$nin": [2, "a"]}}),
        either({"$id": {"$in": [1, 2]}}, {"$id": {"$ne": "1"}}),
        either({"$has": ""}, {"$not": {"$has": ""}}),
        {"v": {"$size": {"$gte": 0}}},
        either({"v": {"$size": {"$lt": 3}}}, {"v": {"$size": {"$nin": [0, 1, 2]}}}),
        either({"v": {"$size": 0}}, {"v": {"$exists": True}}),
        either({"v": {"$size": {"$gt": 0}}}, {"v": {"$ne": 7}}),
        either({"v": {"$size": {"$gt": 0}}}, {"v": {"$not": {"$elemMatch": {}}}}),
        {"v": {"$not": {"$elemMatch": {"w": {"$in": []}}}}},
        {"v": {"$not": {"$elemMatch": {"$gt": 8, "$lt": 2}}}},
        {"v": {"$not": {"$any": {"$eq": 1, "$type": "string"}}}},
        either({"v": {"$gt": 1}}, {"v": {"$not": {"$elemMatch": {"$gt": 2, "$lt": 8}}}}),
        either({"v": {"$any": {"$gt": 1}}}, {"v": {"$ne": 2}}),
        either({"v": {"$elemMatch": {"a": 1}}}, {"v": {"$not": {"$elemMatch": {"a": 1, "b": 2}}}}),
        {"v": {"$not": {"$match": " ? "}}},
        either({"v": {"$match": "OAK"}}, {"v": {"$not": {"$match": "red oak"}}}),
        either({"v": {"$match": "oak red"}}, {"v": {"$not": {"$phrase": "red oak"}}}),
        either({"v": {"$phrase": "red oak"}}, {"v": {"$ne": "A red oak."}}),
        either({"v": {"$prefix": "o"}}, {"v": {"$not": {"$prefix": "oak"}}}),
        either({"v": {"$type": "string"}}, {"v": {"$not": {"$contains": "x"}}}),
        either({"v": {"$gte": datetime.date(2024, 1, 1)}}, {"v": {"$not": {"$gt": {"$date": "2024-01-01T09:00+09"}}}}),
        either(*({"v": test} for test in (near(500), {"$not": near(20)}))),
        either({"v": box(-170)}, {"v": {"$not": box(-175)}}),
        either({"$.v": 1}, {'$["v"]': {"$ne": 1}}),
        {"$atLeast": {"count": 0, "of": []}},
        {"$atLeast": {"count": 2, "of": [{"v": 1}, {"v": {"$ne": 1}}, {"w": 1}, {"w": {"$ne": 1}}]}},
    ],
)
def test_a_removal_refuses_a_filter_that_cannot_fail_and_a_read_takes_it(filter):
    index = ne.Index.build([[0], [1]], metadata=[{"v": 1}, {}])
    with pytest.raises(ne.InputError, match="every point"):
        index.delete(filter=filter)
    with pytest.raises(ne.InputError, match="every point"):
        index.upsert([[1]], ids=[7], replace=filter)
    assert index.count(filter=filter) == 2


def random_filter(rng, depth):
    if depth:
        inner = {rng.choice(["$or", "$or", "$and"]): [random_filter(rng, depth - 1) for _ in range(rng.randint(2, 3))]}
    else:
        values = rng.sample([1, 3], rng.randint(0, 2))
        tests = [{"$in": values}, {"$exists": True}, *({name: rng.choice([1, 3])} for name in operators.COMPARISONS)]
        inner = {"w": 1} if rng.random() < 0.2 else {"v": rng.choice(tests)}
    return {"$not": inner} if rng.random() < 0.4 else inner


def test_refusals_agree_with_trying_every_kind_of_document():
    lists = [list(chosen) for size in range(6) for chosen in itertools.combinations(range(5), size)]
    documents = [v | w for v in [{}, *({"v": each} for each in lists)] for w in ({}, {"w": 1})]
    rng = random.Random(0)
    filters = [random_filter(rng, 2) for _ in range(400)]
    always = [all(matches(filter, document) for document in documents) for filter in filters]
    assert 40 < sum(always) < 360
    assert list(map(refused, filters)) == always


def test_no_filter_is_refused_that_some_point_fails():
    rng = random.Random(1)
    documents, count = [drawing.random_document(rng) for _ in range(150)], 0
    for _ in range(1500):
        path = rng.choice(["a", "$.a"])
        tests = [{path: drawing.random_test(rng)} for _ in range(3)]
        if refused(filter := either({"$not": tests[0]}, *tests[1:])):
            count += 1
            assert all(matches(filter, document) for document in documents), filter
    assert count > 200


def test_a_new_operator_is_one_row(monkeypatch):
    row = operators.Operator(
        lambda use, operand: use.test(operand),
        lambda column, operand: column.one_of({("number", operand), ("number", -operand)}),
    )
    monkeypatch.setitem(operators.OPERATORS, "$abs", row)
    test = {"v": {"$abs": 2}}
    assert refused(either(test, {"$not": test}))
    assert refused(either({"v": {"$exists": True}}, {"$not": test}))
    assert ne.Index.build([[0], [1], [2]], metadata=[{"v": -2}, {"v": 1}, {}]).delete(filter={"$not": test}) == 2


def test_large_filters_are_judged():
    assert not refused({"v": {"$nin": range(100_000)}})
    assert not refused(either(*({"v": {"$ne": n}, "w": {"$ne": n}} for n in range(2000))))
    assert refused(either({"v": {"$nin": range(20_000)}}, {"v": {"$gte": 0}}))


def test_a_puzzle_is_refused_in_bounded_time(monkeypatch):
    monkeypatch.setattr("nearenough.filters.tautology.MAX_STEPS", 10_000)
    homeless = [{f"{bird} in {hole}": {"$ne": 1} for hole in range(8)} for bird in range(9)]
    pairs = itertools.product(range(8), itertools.combinations(range(9), 2))
    crowded = [{f"{bird} in {hole}": 1 for bird in birds} for hole, birds in pairs]
    with pytest.raises(ne.LimitError, match="too intricate"):
        parse_narrowing(either(*homeless, *crowded), "filter")
