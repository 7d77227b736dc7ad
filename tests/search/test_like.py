"""`like`, `unlike` and `diversity`, against their definitions."""

import numpy as np
import pytest

import nearenough as ne
from tests.search.shop import EXACT, ranked, scores_of

QUERY = np.arange(8.0) - 3


def value_of(shop, field, id):
    return {"": shop.vectors, "image": shop.images, "patches": shop.patches, "terms": shop.terms}[field][id]


def example_scores(shop, field, like, unlike):
    """For each point that is not named: its scores for the like, and those for the unlike."""
    tables = {id: shop.scores(value_of(shop, field, id), field) for id in (*like, *unlike)}
    others = [id for id in tables[(like or unlike)[0]] if id not in tables]
    return {id: tuple(np.array([tables[own][id] for own in ids]) for ids in (like, unlike)) for id in others}


@pytest.mark.parametrize("metric", ["cosine", "l2"])
def test_the_mean_leans_away_from_the_unlike(shop, shop_l2, metric):
    shop = shop if metric == "cosine" else shop_l2
    vectors = np.array([shop.vectors[1], 5 * QUERY, shop.vectors[2]])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) if metric == "cosine" else 1
    for unlike, query in [([], vectors[:2].mean(axis=0)), ([2], 2 * vectors[:2].mean(axis=0) - vectors[2])]:
        scores = {id: score for id, score in shop.scores(query).items() if id not in (1, *unlike)}
        answer = shop.index.search(like=[1, 5 * QUERY], unlike=unlike, k=1000, **EXACT)
        assert answer.ids == ranked(scores)
        assert answer[0].distance == pytest.approx((metric == "cosine") - scores[answer.ids[0]], rel=1e-4)


def test_examples_need_not_pass_the_filter_and_may_be_arrays(shop):
    by_ids = shop.index.search(like=np.array([1, 7]), filter={"even": True}, **EXACT)
    assert by_ids.ids == shop.index.search(like=shop.vectors[[1, 7]], filter={"even": True}, **EXACT).ids
    assert by_ids.ids == shop.index.search(like=["1", "7"], filter={"even": True}, **EXACT).ids
    with pytest.raises(ne.NotFoundError, match="no point has the id 3"):
        shop.index.search(like=[1], unlike=[3])


def test_sparse_vectors_have_a_mean_and_bits_a_majority(shop):
    scores = {
        id: 2 * like.mean() - unlike.mean() for id, (like, unlike) in example_scores(shop, "terms", [1, 2], [4]).items()
    }
    assert shop.index.search(like=[1, 2], unlike=[4], field="terms").ids == ranked(scores, 10)
    bits = ne.Index.build([[1, 1, 0], [1, 0, 1], [0, 0, 1], [1, 1, 1], [1, 0, 0]], metric="hamming")
    assert bits.search(like=[0, 1, [0, 1, 1]], k=1)[0] == ne.Hit(3, 0)


@pytest.mark.parametrize("field", ["", "image", "patches"])
@pytest.mark.parametrize("unlike", [[], [4], [4, 6, 7, 8, 9, 11, 12, 13, 14, 16, 17, 18]])
@pytest.mark.parametrize("k", [3, 12, 1000])
def test_under_best_a_point_counts_by_its_nearest_like(shop, field, unlike, k):
    scores = example_scores(shop, field, [1, 2], unlike)
    order = sorted(
        scores, key=lambda id: (scores[id][0].max() < scores[id][1].max(initial=-np.inf), -scores[id][0].max())
    )
    answer = shop.index.search(like=[1, 2], unlike=unlike, strategy="best", field=field, k=k, **EXACT)
    assert answer.ids == order[:k]
    assert [hit.score for hit in answer] == sorted((hit.score for hit in answer), reverse=True)
    like, unlike = scores[order[0]]
    assert (answer[0].score == pytest.approx(like.max(), rel=1e-5)) == (like >= unlike.max(initial=-np.inf)).any()
    if field == "image":
        assert answer.distances == pytest.approx([-scores[id][0].max() for id in order[:k]], rel=1e-5)


def test_best_settles_ties_as_a_plain_search_does_and_reads_few_points():
    points = np.random.default_rng(0).integers(0, 12, (5000, 3))
    index = ne.Index.build(points, metric="l1")
    nearest = np.abs(points[:, None] - [[2, 2, 2], [9, 9, 9]]).sum(axis=2).min(axis=1)
    answer = index.search(like=[[2, 2, 2], [9, 9, 9]], strategy="best", **EXACT)
    assert answer.ids == np.argsort(nearest, kind="stable")[:10].tolist()
    assert answer.stats.distances < 5000


@pytest.mark.parametrize(("field", "squared"), [("", False), ("image", False), ("image", True), ("terms", False)])
@pytest.mark.parametrize(("like", "unlike"), [([1, 2], [4, 6]), ([], [4])])
def test_sum_and_signed(shop, field, squared, like, unlike):
    def signed(like, unlike):
        near, far = like.max(initial=-np.inf), unlike.max()
        return (1 + near / (1 + abs(near))) / 2 if near > far else -(1 + far / (1 + abs(far))) / 2

    scores = example_scores(shop, field, like, unlike)
    scores = {id: [-(own**2) if squared else own for own in both] for id, both in scores.items()}
    for strategy, rule in {"sum": lambda like, unlike: like.sum() - unlike.sum(), "signed": signed}.items():
        expected = {id: rule(*both) for id, both in scores.items()}
        for k in (5, 1000):
            answer = shop.index.search(
                like=like, unlike=unlike, strategy=strategy, field=field, squared=squared, k=k, **EXACT
            )
            assert scores_of(answer) == pytest.approx({id: expected[id] for id in ranked(expected, k)}, abs=1e-4)
            assert answer[0].distance is None


def marginal_relevance(relevance, similarity, diversity, k):
    chosen = ranked(relevance, 1)
    while len(chosen) < min(k, len(relevance)):
        tables = [similarity(id) for id in chosen]
        gains = {id: (1 - diversity) * own - diversity * max(it[id] for it in tables) for id, own in relevance.items()}
        chosen += ranked({id: gain for id, gain in gains.items() if id not in chosen}, 1)
    return chosen


@pytest.mark.parametrize(("field", "power"), [("", 1), ("image", 1), ("image", 2), ("patches", 1), ("terms", 1)])
@pytest.mark.parametrize("diversity", [0.3, 0.8])
def test_diversity_is_maximal_marginal_relevance(shop, field, power, diversity):
    tables = {}

    def similarity(id):
        if id not in tables:
            scores = shop.scores(value_of(shop, field, id), field)
            tables[id] = {id: own if power == 1 else -(own**2) for id, own in scores.items()}
        return tables[id]

    relevance = {id: similarity(1)[id] for id in [id for id in ranked(similarity(1)) if id != 1][:40]}
    options = {"id": 1, "field": field, "diversity": diversity, "candidates": 40, "squared": power == 2}
    first, second = (shop.index.search(k=3, offset=offset, **options) for offset in (0, 3))
    assert first.ids + second.ids == marginal_relevance(relevance, similarity, diversity, 6)
    assert second[0].score == pytest.approx(shop.scores(value_of(shop, field, 1), field)[second.ids[0]], rel=1e-5)


def test_no_diversity_is_the_plain_search_and_k_sets_the_least_candidates(shop):
    assert shop.index.search(QUERY, diversity=0, k=300).hits == shop.index.search(QUERY, k=300).hits
    assert set(shop.index.search(QUERY, diversity=1, k=210, **EXACT).ids) == set(ranked(shop.scores(QUERY), 210))
    assert len(shop.index.search(QUERY, diversity=1, candidates=4)) == 4


@pytest.mark.parametrize("options", [{"text": "w1 w2"}, {"fuse": [{"vector": QUERY}, {"text": "w1 w2"}]}], ids=str)
def test_other_scores_are_brought_to_the_span_of_the_similarities(shop, options):
    scores = scores_of(shop.index.search(k=30, **options, **EXACT))
    to_best = [own for id, own in shop.scores(shop.vectors[ranked(scores)[0]]).items() if id in scores]
    relevance = {id: own * np.ptp(to_best) / np.ptp(list(scores.values())) for id, own in scores.items()}
    expected = marginal_relevance(relevance, lambda id: shop.scores(shop.vectors[id]), 0.5, 8)
    assert shop.index.search(k=8, diversity=0.5, candidates=30, **options, **EXACT).ids == expected != ranked(scores, 8)


def test_a_hit_without_a_vector_repeats_no_other():
    texts = ["oak oak oak", "oak oak", "oak oak x", "oak x x", "oak x x x x x x"]
    vectors = [[1, 0], [1, 0], None, [0, 1], None]
    index = ne.Index.create(fields={"v": {"dimension": 2}, "body": {"kind": "text"}})
    index.upsert({"v": vectors}, ids=range(5), metadata=[{"body": text} for text in texts])
    assert index.search(text="oak").ids == [0, 1, 2, 3, 4]
    assert index.search(text="oak", diversity=0.9).ids == [0, 2, 3, 4, 1]
    assert index.search(text="oak", diversity=0.9, filter={"$id": {"$in": [2, 4]}}).ids == [2, 4]
