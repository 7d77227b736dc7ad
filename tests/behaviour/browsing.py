"""Filters, facets and order, with every kind of operand that a client must carry."""

import datetime

import numpy as np
import pytest

import nearenough as ne

BATH = {"lat": 51.38, "lon": -2.36}
POSTS = [
    {"tags": ["oak", "elm"], "year": 2021, "added": "2024-03-02T08:00+09:00", "body": "A red oak", "at": BATH},
    {"tags": "oak", "year": 2019, "added": "2024-03-02", "body": "oak, red", "acl": [{"group": "eng", "role": 1}]},
    {"tags": [], "year": 2021.0, "added": "2024-03-01T23:30Z", "acl": [{"group": "eng"}, {"role": 1}]},
    {"tags": [True, 2**63]},
]


def posts(backend):
    return backend.build([[0], [0.1], [0.2], [9]], ids=["a", 1, 10, 2], metadata=POSTS)


class Browsing:
    def test_every_operator_filters_a_search(self, backend):
        index = posts(backend)
        for filter, expected in [
            ({"$id": {"$nin": np.array([1, 2])}}, ["a", 10]),
            ({"$id": {"$in": {"a", "10"}}, "$has": ""}, ["a", 10]),
            ({"acl": {"$elemMatch": {"group": "eng", "role": 1}}}, [1]),
            ({"body": {"$match": "RED oak", "$not": {"$phrase": "red oak"}}}, [1]),
            ({"tags": {"$size": {"$gte": np.int64(2)}}}, ["a", 2]),
            ({"added": {"$lt": datetime.date(2024, 3, 2)}}, ["a", 10]),
            ({"added": {"$date": datetime.datetime(2024, 3, 1, 23)}}, ["a"]),
            ({"added": {"$gte": {"$date": datetime.date(2024, 3, 2)}}}, [1]),
            ({"added": {"$in": np.array(["2024-03-02"], "M8[ns]")}}, [1]),
            ({"at": {"$near": {"lat": np.float32(51.4), "lon": -2.4, "metres": 5000}}}, ["a"]),
            ({"$atLeast": {"count": 2, "of": [{"year": 2021}, {"$.tags[0]": "oak"}, {"tags": "oak"}]}}, ["a"]),
        ]:
            assert index.search([0], filter=filter).ids == expected, filter
        with pytest.raises(ne.InputError, match="every point"):
            index.delete(filter={"$id": {"$nin": []}})
        with pytest.raises(ne.InputError, match="no field 'title'"):
            index.delete(filter={"$not": {"$has": "title"}})
        assert index.delete(filter={"added": {"$lt": datetime.date(2024, 3, 2)}}) == 2

    def test_a_facet_counts_the_points_as_they_are_now(self, backend):
        index = posts(backend)
        assert repr(index.facet("tags")) == f"[('oak', 2), ({2**63}, 1), ('elm', 1), (True, 1)]"
        index.update_metadata([1, 10], set={"tags": ["elm"]})
        assert index.facet("tags", filter={"year": 2021}, limit=1) == [("elm", 2)]
        for path, limit in [(None, 1), ("$tags", 1), ("tags", 0)]:
            with pytest.raises(ne.InputError, match="must be"):
                index.facet(path, limit=limit)

    def test_points_are_listed_in_an_order(self, backend):
        index = posts(backend)
        page = index.list_points(order_by="-year", limit=2)
        assert ({point.id for point in page}, page.values) == ({"a", 10}, [2021, 2021])
        rest = index.list_points(order_by="-year", cursor=page.cursor)
        assert ([point.id for point in rest], rest.values, rest.cursor) == ([1, 2], [2019, None], None)
        assert index.list_points(order_by="$id", start=np.int64(2)).values == [2, 10, "a"]
        earlier = index.list_points(order_by="-$date(added)", start=datetime.datetime(2024, 3, 1, 23, 30))
        assert [point.id for point in earlier] == [10, "a"]
        assert index.list_points().values is None

    def test_the_first_in_an_order_keeps_its_duplicates(self, backend):
        index = posts(backend)
        assert index.duplicate_groups(1, delta=0, order_by="$date(added)") == [("a", [10, 1])]
        assert index.duplicate_groups(1, delta=0, order_by="year")[0].keeper == 1
        with pytest.raises(ne.InputError, match="order_by must be"):
            index.duplicate_groups(1, order_by="$year")
