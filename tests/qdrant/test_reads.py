"""Filters, listings and searches answer as the local mode of Qdrant's client does."""

import pytest
from qdrant_client import models

from tests.qdrant.twins import DISTANCES, VECTORS

EXACT = models.SearchParams(exact=True)
SOME = models.Filter(must_not=[{"key": "kind", "match": {"value": "oak"}}])


def query(twins, asked, **options):
    return twins.agree("query_points", asked, **{"search_params": EXACT, "with_payload": False} | options).points


def prefetch(twins, name, **options):
    return models.Prefetch(query=twins.vector(name), using=name, params=EXACT, **{"limit": 15} | options)


def test_random_filters(twins):
    sizes = set()
    for _ in range(400):
        points, _ = twins.agree("scroll", models.Filter(**twins.filter()), limit=1000, with_payload=False)
        sizes.add(len(points))
    assert len(sizes) > 50  # so the filters were not all trivial


@pytest.mark.parametrize("key", ["a", "a[]", "a[1]", "a[].b", "a[].b[]"])
def test_counts_of_values(twins, key):
    for bounds in ({"lt": 1}, {"gte": 1, "lte": 1}, {"gt": 1}, {"lte": 2}):
        twins.agree("count", models.Filter(must=[{"key": key, "values_count": bounds}]))


def test_random_selections_of_the_payload(twins):
    for _ in range(20):
        keys = [twins.path().replace("[1]", "[]") for _ in range(2)]
        for selector in (keys, models.PayloadSelectorExclude(exclude=keys)):
            twins.agree("scroll", limit=50, with_payload=selector)


def test_pages_by_id(twins):
    offset, seen = 1, []
    while offset is not None:
        points, offset = twins.agree("scroll", limit=23, offset=offset, with_vectors=True)
        seen += points
    assert len(seen) == len(twins.ids) - 1
    query(twins, None, offset=5, query_filter=SOME)


@pytest.mark.parametrize("direction", ["asc", "desc"])
@pytest.mark.parametrize(("key", "start"), [("price", None), ("price", 4), ("when", "2024-02-29T22:00:00.5Z")])
def test_ordering_by_a_value(twins, key, start, direction):
    order = models.OrderBy(key=key, direction=direction, start_from=start)
    assert len(twins.agree("scroll", SOME, order_by=order)[0]) == 10
    query(twins, models.OrderByQuery(order_by=order), prefetch=prefetch(twins, "Dot"), offset=1, limit=3)


def test_a_point_comes_once_for_each_of_its_values(twins):
    order = models.OrderBy(key="tags", start_from=2)
    got, expected = (
        [(point.order_value, str(point.id)) for point in client.scroll(twins.name, order_by=order, limit=999)[0]]
        for client in (twins.server, twins.oracle)
    )
    assert [value for value, _ in got] == [value for value, _ in expected]
    assert sorted(got) == sorted(expected)


@pytest.mark.parametrize("key", ["kind", "tags", "tags[1]", "mixed"])
def test_facets(twins, key):
    got, expected = (
        [(repr(hit.value), hit.count) for hit in client.facet(twins.name, key, SOME, limit=999).hits]
        for client in (twins.server, twins.oracle)
    )
    assert sorted(got) == sorted(expected)
    assert [count for _, count in got] == [count for _, count in expected]


@pytest.mark.parametrize("name", VECTORS)
def test_nearest(twins, name):
    vector = twins.vector(name)
    hits = query(twins, vector, using=name, with_vectors=[name], with_payload=True)
    assert len(query(twins, vector, using=name, score_threshold=(hits[3].score + hits[4].score) / 2)) == 4
    query(twins, vector, using=name, offset=4, query_filter=SOME)
    query(twins, hits[0].id, using=name)
    query(twins, vector, using=name, prefetch=[prefetch(twins, "Dot"), prefetch(twins, "idf", filter=SOME)])
    query(twins, vector, using=name, prefetch=models.Prefetch(limit=30), query_filter=SOME)


@pytest.mark.parametrize("name", VECTORS)
def test_a_threshold_is_strict(twins, name):
    asked = {"query": twins.vector(name), "using": name}
    hits = twins.server.query_points(twins.name, **asked).points
    for place, hit in enumerate(hits):
        assert twins.server.query_points(twins.name, **asked, score_threshold=hit.score).points == hits[:place]


@pytest.mark.parametrize("name", [*DISTANCES, "sparse"])
def test_diverse_hits(twins, name):
    mmr = models.Mmr(diversity=0.7, candidates_limit=25)
    query(twins, models.NearestQuery(nearest=twins.vector(name), mmr=mmr), using=name, limit=5, offset=1)


@pytest.mark.parametrize("strategy", ["average_vector", "best_score", "sum_scores"])
@pytest.mark.parametrize("name", [*DISTANCES, "sparse"])
def test_recommendations(twins, name, strategy):
    *liked, unliked = (hit.id for hit in query(twins, twins.vector(name), using=name, limit=3))
    asked = models.RecommendInput(positive=liked, negative=[unliked], strategy=strategy)
    query(twins, models.RecommendQuery(recommend=asked), using=name, query_filter=SOME)


@pytest.mark.parametrize(
    "fusion",
    [
        models.FusionQuery(fusion="rrf"),
        models.FusionQuery(fusion="dbsf"),
        models.RrfQuery(rrf=models.Rrf(k=7, weights=[3, 0.5, 1])),
        models.DbsfQuery(dbsf=models.Dbsf(weights=[3, 0.5, 1])),
    ],
)
def test_fusion(twins, fusion):
    rescored = prefetch(twins, "multi Dot", prefetch=prefetch(twins, "Manhattan", limit=30))
    parts = [prefetch(twins, "Euclid"), prefetch(twins, "idf", score_threshold=0.5), rescored]
    assert len(query(twins, fusion, prefetch=parts, limit=45, query_filter=SOME)) > 20  # room for all: no tie is cut
    query(twins, fusion, prefetch=parts, limit=45, score_threshold=0.22)


@pytest.mark.parametrize("key", ["kind", "tags"])
@pytest.mark.parametrize("name", ["Euclid", "sparse"])
def test_groups(twins, name, key):
    options = {"using": name, "limit": 99, "group_size": 2, "search_params": EXACT}
    vector = twins.vector(name)
    got, expected = (
        {
            group.id: [hit.id for hit in group.hits]
            for group in client.query_points_groups(twins.name, key, vector, **options).groups
        }
        for client in (twins.server, twins.oracle)
    )
    assert got == expected
    assert [hits[0] for hits in got.values()] == [hits[0] for hits in expected.values()]


def test_a_batch(twins):
    asked = [models.QueryRequest(query=twins.vector(name), using=name, params=EXACT, limit=3) for name in VECTORS]
    twins.agree("query_batch_points", [*asked, models.QueryRequest(filter=SOME, with_payload=["kind"]), asked[0]])
