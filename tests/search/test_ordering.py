"""Facets, and listing and duplicates in an order."""

import base64
import collections
import datetime
import pickle
import random

import numpy as np
import pytest

import nearenough as ne
from nearenough.columns import ids as id_column
from tests.filters import drawing, meaning


def pages(index, **options):
    listed = [index.list_points(**options)]
    while listed[-1].cursor:
        listed.append(index.list_points(**options, cursor=listed[-1].cursor))
    assert all(len(page) == options["limit"] for page in listed[:-1])
    return [(point.id, value) for page in listed for point, value in zip(page, page.values, strict=True)]


def churned(rng, ids, shards):
    """An index with deletes, recent points and two patches, and its metadata in the order of a plain listing."""
    points = {id: drawing.random_document(rng) for id in ids}
    index = ne.Index.build(np.zeros((len(ids), 1)), ids=ids, metadata=points.values(), shards=shards)
    for count in (20, 2):
        gone, added, *patched = chosen = rng.sample(list(points), count + 2)
        points |= {id: drawing.random_document(rng) for id in chosen}
        index.set_metadata(patched, [points[id] for id in patched])
        index.upsert([[0]], ids=[added], metadata=[points[added]])
        index.delete([gone])
        del points[gone]
    return index, {point.id: points[point.id] for point in index.list_points(limit=1000)}


@pytest.mark.parametrize(
    ("ids", "shards"), [(list(range(-5, 55)), 1), ([*range(40), "41", "007", str(2**64 - 1), "-0", *"ab雪Z"], 2)]
)
def test_facets_and_pages_agree_with_counting_and_sorting(ids, shards):
    rng = random.Random(shards)
    index, points = churned(rng, ids, shards)
    for _ in range(120):
        filter = rng.choice([{}, drawing.random_filter(rng)])
        passing = {id: document for id, document in points.items() if meaning.matches(filter, document, id)}
        path, limit = rng.choice(drawing.PATHS), rng.choice([1, 3, 10, 10**30])
        found, expected = index.facet(path, filter=filter, limit=limit), meaning.facet(passing.values(), path, limit)
        assert found == expected
        assert [isinstance(value, bool) for value, _ in found] == [isinstance(value, bool) for value, _ in expected]
        order_by, start = drawing.random_order(rng)
        listed = pages(index, filter=filter, order_by=order_by, start=start, limit=max(limit, 4))
        assert listed == meaning.ordered(passing, order_by, start), (order_by, start)


def test_a_filtered_facet_of_many_lists_counts_each_of_them():
    tags = np.random.default_rng(0).zipf(1.5, (30_000, 3)) % 500
    index = ne.Index.build({}, fields={}, ids=range(len(tags)), metadata=[{"t": own} for own in tags.tolist()])
    expected = collections.Counter(tag for own in tags.tolist() if 2 not in own for tag in set(own))
    assert dict(index.facet("t", filter={"t": {"$ne": 2}}, limit=500)) == expected


def test_ids_that_share_a_key_each_come_once():
    twin = id_column.key_of(b"oak")
    index = ne.Index.build(np.zeros((4, 1)), ids=["oak", twin, "elm", 1], metadata=[{"n": 1}] * 4)
    plain = [point.id for point in index.list_points()]
    assert [[id for id, _ in pages(index, order_by=path, limit=1)] for path in ("n", "-n", "none")] == [plain] * 3


def test_a_cursor_outlives_its_point_and_a_merge():
    index = ne.Index.build(np.zeros((9, 1)), metadata=[{"year": 2000 + id // 3} for id in range(9)])
    page = index.list_points(order_by="-year", limit=4)
    assert ([point.id for point in page], page.values) == ([6, 7, 8, 3], [2002, 2002, 2002, 2001])
    index.delete([3, 6])
    index.upsert([[0], [0]], ids=[20, 21], metadata=[{"year": 2003}, {"year": 2000.5}])
    index.compact()
    assert [point.id for point in index.list_points(order_by="-year", cursor=page.cursor)] == [4, 5, 21, 0, 1, 2]
    assert pickle.loads(pickle.dumps(page)).values == page.values


def test_a_cursor_serves_only_its_own_order():
    index = ne.Index.build(np.zeros((3, 1)), metadata=[{"n": 1}] * 3)
    own, plain = (index.list_points(order_by=order_by, limit=1).cursor for order_by in ("n", None))
    deep = base64.urlsafe_b64encode(b"[" * 99_999).decode()
    for options in ({}, {"order_by": "-n"}, {"order_by": "n", "start": 0}, {"order_by": "$id"}):
        with pytest.raises(ne.InputError, match="cursor must be"):
            index.list_points(**options, cursor=own)
    for cursor in (plain, "", "é", own[:-2], deep, 7):
        with pytest.raises(ne.InputError, match="cursor must be"):
            index.list_points(order_by="n", cursor=cursor)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"order_by": wrong}, "order_by must be") for wrong in ("", "-", ["n"], "$score", "$date()", "$date($id)")),
        ({"start": 1}, "needs an order_by"),
        ({"order_by": "n", "start": [1]}, "start must be a string"),
        ({"order_by": "n", "start": 10**5000}, "start must be a string"),
        ({"order_by": "$id", "start": 1.5}, "start must be an id"),
        ({"order_by": "$date(n)", "start": "soon"}, "ISO 8601"),
        ({"order_by": "n", "start": datetime.date(2024, 1, 1)}, r"\$date\(n\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_order_is_refused(options, message):
    with pytest.raises(ne.InputError, match=message):
        ne.Index.create(1).list_points(**options)


def test_a_facet_gives_one_spelling_of_a_number_and_counts_a_point_once():
    index = ne.Index.build(np.zeros((3, 1)), metadata=[{"n": [1.0, 1, 2.5]}, {"n": 1}, {"n": [True, None, {}]}])
    assert repr(index.facet("n")) == "[(1, 2), (2.5, 1), (True, 1)]"
    assert index.facet("absent") == []


@pytest.mark.parametrize("order_by", ["a", "-a", "-$id"])
def test_the_keepers_of_duplicates_are_taken_in_order(order_by):
    rng = random.Random(0)
    places = {id: rng.randrange(60) for id in range(90)}
    points = {id: drawing.random_document(rng) for id in places}
    index = ne.Index.build([[place] for place in places.values()], metadata=points.values(), shards=3)
    index.upsert([[places[7]]], ids=[7], metadata=[points[7]])
    waiting, expected = [id for id, _ in meaning.ordered(points, order_by)], []
    while waiting:
        keeper, *waiting = waiting
        if near := [id for id in waiting if abs(places[id] - places[keeper]) <= 1]:
            expected.append((keeper, near))
        waiting = [id for id in waiting if id not in near]
    assert index.duplicate_groups(1.5, delta=0, order_by=order_by) == expected
    assert ne.Index.create(1).duplicate_groups(1, order_by=order_by) == []
