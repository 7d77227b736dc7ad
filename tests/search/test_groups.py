"""`group_by`, against grouping a list of all points."""

import numpy as np
import pytest

import nearenough as ne
from nearenough.search import scoring
from tests import oracle
from tests.search.shop import EXACT, grouped, pairs_of, ranked, reciprocal_ranks

QUERY, TEXT = np.arange(8.0) - 3, "w1 w2 w3"


@pytest.mark.parametrize("path", ["maker", "tags", "even", "absent"])
@pytest.mark.parametrize(("k", "size"), [(1, 1), (10, 1), (7, 4), (100, 2), (2, 1000)])
def test_groups_are_the_true_best(shop, path, k, size):
    answer = shop.index.search(QUERY, group_by=path, k=k, group_size=size, **EXACT)
    assert pairs_of(answer) == grouped(ranked(shop.scores(QUERY)), shop.metadata, path, k, size)
    assert answer.guarantee.kind == "exact"
    assert answer.distances == pytest.approx([1 - shop.scores(QUERY)[id] for id in answer.ids], abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"text": TEXT},
        {"id": 1, "field": "image", "filter": {"even": True}},
        {"id": 1, "field": "terms"},
        {"id": 1, "min_score": 0.6},
        {"id": 1, "among": {"text": TEXT, "k": 60}},
        {"fuse": [{"id": 1}, {"text": TEXT}]},
        {"like": [1, 2], "unlike": [4]},
        {"like": [1, 2], "unlike": [4], "strategy": "best"},
        {"like": [1, 2], "unlike": [4], "strategy": "sum"},
    ],
    ids=str,
)
def test_any_search_can_be_grouped_and_paged(shop, options):
    everything = shop.index.search(k=1000, **options, **EXACT).ids
    pages = [shop.index.search(k=4, offset=at, group_by="maker", group_size=3, **options) for at in (0, 4, 8)]
    assert [pair for page in pages for pair in pairs_of(page)] == grouped(everything, shop.metadata, "maker", 12, 3)


def test_a_grouped_list_can_be_fused(shop):
    leaders = [id for _, id in grouped(ranked(shop.scores(QUERY)), shop.metadata, "tags", 8)]
    assert len(set(leaders)) < len(leaders)
    answer = shop.index.search(fuse=[{"vector": QUERY, "group_by": "tags", "k": 8}], **EXACT)
    assert answer.ids == ranked(reciprocal_ranks([list(dict.fromkeys(leaders))]))
    assert {hit.group for hit in answer} == {None}


@pytest.mark.parametrize("crowd", [{"of": "crowd"}, {"of": ["crowd", "throng"]}, {}, {"of": None}, {"of": {"a": 1}}])
def test_a_huge_group_starves_no_other(crowd):
    metadata = [crowd] * 5000 + [{"of": f"far {id // 2}"} for id in range(20)]
    index = ne.Index.build(np.arange(5020.0)[:, None], metadata=metadata)
    answer = index.search([-1], group_by="of", k=6, group_size=2, **EXACT)
    plain = [own if isinstance(own.get("of"), str | list) else {} for own in metadata]
    assert pairs_of(answer) == grouped(range(5020), plain, "of", 6, 2)
    assert answer.stats.distances < 1000


def test_values_are_equal_as_in_a_filter():
    values = [1, True, "1", 1.0, 2**63, "", False, 0]
    index = ne.Index.build(np.arange(8.0)[:, None], metadata=[{"a": [{"b": value}]} for value in values])
    for path in ("a.b", "$.a[0].b"):
        answer = index.search([-1], group_by=path, group_size=2)
        assert answer.ids == [0, 3, 1, 2, 4, 5, 6, 7]
        assert [repr(hit.group) for hit in answer] == ["1", "1", "True", "'1'", str(2**63), "''", "False", "0"]


def test_groups_of_like_points_take_one_round(monkeypatch):
    random = np.random.default_rng(0)
    points = np.repeat(random.normal(size=(1200, 4)), 10, axis=0) + 1e-3 * random.normal(size=(12_000, 4))
    metadata = [{"alike": id // 10, "unrelated": id % 1200} for id in range(12_000)]
    index, asked, find_top = ne.Index.build(points, metadata=metadata), [], scoring.find_top
    monkeypatch.setattr(scoring, "find_top", lambda *own: asked.append(own[-1].k) or find_top(*own))
    for path, hits in {"alike": 110, "unrelated": 30}.items():
        for query in random.normal(size=(2, 4)):
            asked.clear()
            answer = index.search(query, group_by=path, **EXACT)
            assert pairs_of(answer) == grouped(oracle.distances(points, query).argsort()[:200], metadata, path, 10)
        assert asked == [hits]


def test_loose_groups_keep_their_promise():
    """At most 0.01 of the answers may break it, so more than 4 of 40 do with a chance below 1e-4."""
    random = np.random.default_rng(1)
    points = np.repeat(random.normal(size=(200, 48)), 20, axis=0) + 0.3 * random.normal(size=(4000, 48))
    index = ne.Index.build(points, metadata=[{"of": id // 20} for id in range(4000)], seed=0)
    broken = 0
    for query in random.normal(size=(40, 48)):
        answer = index.search(query, group_by="of", group_size=2, epsilon=0.05)
        assert answer.guarantee.delta <= 0.01
        assert answer.guarantee.epsilon <= 0.05
        true, found = oracle.distances(points, query).reshape(200, 20), answer.distances.reshape(10, 2)
        within = [oracle.keeps_promise(own, true[hit.group], 0.05) for own, hit in zip(found, answer[::2], strict=True)]
        broken += not (all(within) and oracle.keeps_promise(found[:, 0], true.min(axis=1), 0.05))
    assert broken <= 4
