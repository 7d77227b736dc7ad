"""`text`, `fuse` and `among`, against the searches that they are made of."""

import pickle
import statistics

import numpy as np
import pytest

import nearenough as ne
from tests.search.shop import EXACT, ranked, reciprocal_ranks, scores_of

QUERY, IMAGE, TEXT = np.arange(8.0) - 3, np.ones(5), "w1 w2 w3"


def assert_ranks_by(answer, scores, k=10):
    assert answer.ids == ranked(scores, k)
    assert [hit.score for hit in answer] == pytest.approx([scores[id] for id in answer.ids], rel=1e-5)


def test_a_vector_and_text_are_fused_by_reciprocal_ranks(shop):
    lists = [ranked(shop.scores(QUERY), 100), shop.index.search(text=TEXT, k=100).ids]
    answer = shop.index.search(QUERY, text=TEXT, k=40, **EXACT)
    assert_ranks_by(answer, reciprocal_ranks(lists), 40)
    for hit in answer:
        assert hit.ranks == [ids.index(hit.id) + 1 if hit.id in ids else None for ids in lists]
        assert (hit.distance, hit.metadata) == (None, shop.metadata[hit.id])
    assert (answer.guarantee.kind, answer.guarantee.delta) == ("exact", 0)
    assert pickle.loads(pickle.dumps(answer))[0].ranks == answer[0].ranks


def test_the_field_beside_text_may_be_that_of_either_list(shop):
    by_text = shop.index.search(text=TEXT, k=100).ids
    expected = reciprocal_ranks([ranked(shop.scores(IMAGE, "image"), 100), by_text])
    for field in (None, "image", "body"):
        assert_ranks_by(shop.index.search(IMAGE, text=TEXT, field=field, **EXACT), expected)


def test_a_point_that_is_searched_from_is_left_out_of_both_lists(shop):
    text = shop.metadata[7]["body"]
    assert 7 in shop.index.search(text=text).ids
    assert 7 not in shop.index.search(id=7, text=text, k=500).ids
    assert 7 not in shop.index.search(like=[7], text=text, k=500).ids


def test_lists_have_their_own_lengths_weights_and_filters_and_may_nest(shop):
    makers = {id for id, own in shop.metadata.items() if own["maker"] == 1}
    even = {id for id in shop.metadata if id % 2 == 0}

    def best(scores, allowed, k):
        return ranked({id: score for id, score in scores.items() if id in allowed}, k)

    inner = [best(shop.scores(IMAGE, "image"), even & makers, 100), best(shop.scores(shop.terms[0], "terms"), even, 20)]
    lists = [best(shop.scores(QUERY), even, 30), ranked(reciprocal_ranks(inner), 25)]
    nested = [{"vector": IMAGE, "filter": {"maker": 1}}, {"vector": shop.terms[0], "k": 20}]
    fuse = [{"vector": QUERY, "k": 30, "weight": 0.3}, {"fuse": nested, "k": 25, "weight": 2}]
    answer = shop.index.search(fuse=fuse, fusion={"method": "rrf", "k": 5}, filter={"even": True}, k=99, **EXACT)
    assert_ranks_by(answer, reciprocal_ranks(lists, [0.3, 2], k=5), 99)


def test_dbsf_brings_scores_to_one_scale_on_which_nearer_is_better(shop):
    fused = {}
    for scores, weight in [(shop.scores(IMAGE, "image"), 3), (shop.scores(QUERY), 1)]:
        own = [scores[id] for id in ranked(scores, 100)]
        for id in ranked(scores, 100):
            gain = 0.5 + (scores[id] - statistics.mean(own)) / (6 * statistics.stdev(own))
            fused[id] = fused.get(id, 0) + weight * gain
    fuse = [{"vector": IMAGE, "weight": 3}, {"vector": QUERY}]
    assert_ranks_by(shop.index.search(fuse=fuse, fusion="dbsf", **EXACT), fused)
    assert shop.index.search(fuse=[{"vector": QUERY, "k": 1}, {"text": "absent"}], fusion="dbsf")[0].score == 0.5


def test_a_function_says_what_each_list_gives(shop):
    fuse = [{"vector": QUERY, "k": 3}, {"vector": IMAGE, "k": 2}]
    answer = shop.index.search(fuse=fuse, fusion=lambda number, scores: 100 * number + scores, **EXACT)
    assert answer.ids == ranked(shop.scores(IMAGE, "image"), 2) + ranked(shop.scores(QUERY), 3)
    for wrong in ([1.0], np.full(3, np.nan), "abc"):
        with pytest.raises(ne.InputError, match="fusion must give a finite number for each"):
            shop.index.search(fuse=fuse[:1], fusion=lambda number, scores, wrong=wrong: wrong)


def test_pages_and_min_score_cut_the_fused_list(shop):
    whole = shop.index.search(QUERY, text=TEXT, k=100, **EXACT)
    pages = [shop.index.search(QUERY, text=TEXT, k=20, offset=offset) for offset in range(0, 100, 20)]
    assert [id for page in pages for id in page.ids] == whole.ids
    assert {page.guarantee.kind for page in pages} == {"exact"}
    assert shop.index.search(QUERY, text=TEXT, min_score=whole[4].score, offset=2).ids == whole.ids[2:5]
    assert shop.index.search(QUERY, text=TEXT, offset=10**30).ids == []


@pytest.mark.parametrize("field", ["", "image", "patches"])
def test_among_scores_just_the_hits_of_other_searches(shop, field):
    query = {"": QUERY, "image": IMAGE, "patches": [[1, 0, 0], [0, 1, -1]]}[field]
    hits = {*shop.index.search(text=TEXT, k=30, filter={"even": True}).ids}
    hits |= {*shop.index.search(id=1, filter={"even": True}, k=100, **EXACT).ids}
    answer = shop.index.search(query, among=[{"text": TEXT, "k": 30}, {"id": 1}], filter={"even": True}, **EXACT)
    assert_ranks_by(answer, {id: score for id, score in shop.scores(query, field).items() if id in hits})
    assert shop.index.search(query, among={"text": "absent"}).hits == []


def test_words_weigh_the_same_among_few_points(shop):
    everywhere, near = scores_of(shop.index.search(text=TEXT, k=1000)), ranked(shop.scores(QUERY), 50)
    answer = shop.index.search(text=TEXT, among={"vector": QUERY, "k": 50}, **EXACT)
    assert_ranks_by(answer, {id: score for id, score in everywhere.items() if id in near})


def test_a_batch_answers_as_its_searches_do_alone(shop):
    searches = [{"vector": QUERY, "text": TEXT}, {"text": TEXT}, {"like": [1, 2]}, {"id": 4, "group_by": "maker"}]
    common = {"filter": {"even": True}, "k": 4, **EXACT}
    for search, answer in zip(searches, shop.index.search_many(searches=searches, **common), strict=True):
        assert answer.hits == shop.index.search(search.pop("vector", None), **search, **common).hits
    for options in ({"among": {"text": TEXT}}, {"group_by": "tags"}, {"diversity": 0.5}):
        answers = shop.index.search_many([QUERY, -QUERY], **options, **common)
        assert [own.ids for own in answers] == [shop.index.search(q, **options, **common).ids for q in (QUERY, -QUERY)]


@pytest.mark.parametrize("options", [{"among": {"text": TEXT}}, {"group_by": "tags"}, {"diversity": 0.5}])
def test_a_compound_batch_takes_queries_of_every_kind(shop, options):
    for field, queries in {"terms": shop.terms[:2], "patches": shop.patches[:2], "body": ["w1", "w2"]}.items():
        alone = [shop.index.search(query, field=field, **options).ids for query in queries]
        assert [own.ids for own in shop.index.search_many(iter(queries), field=field, **options)] == alone
        assert all(alone)


def test_a_string_as_the_query_is_text(shop):
    for options in ({"group_by": "maker"}, {"diversity": 0.5}, {"among": {"id": 1}}):
        [batched] = shop.index.search_many([TEXT], **options)
        assert batched.ids == shop.index.search(TEXT, field="body", **options).ids
        assert batched.ids == shop.index.search(text=TEXT, **options).ids != shop.index.search(text=TEXT).ids


def test_hits_are_fetched_as_asked(shop):
    [hit] = shop.index.search(QUERY, text=TEXT, k=1, select=["maker"], include_vectors=[""])
    assert hit.metadata == {"maker": shop.metadata[hit.id]["maker"]}
    np.testing.assert_allclose(hit.vector, shop.vectors[hit.id], rtol=1e-6)


def test_an_empty_index_has_no_hits():
    index = ne.Index.create(2, fields={"body": {"kind": "text"}})
    for options in ({"text": "oak"}, {"group_by": "a"}, {"diversity": 1}, {"among": {"text": "oak"}}):
        answer = index.search([1, 0], **options)
        assert (answer.hits, answer.guarantee.kind, answer.stats.points) == ([], "exact", 0)
    assert index.search(like=[[1, 0]], strategy="best").hits == []


def nested(depth):
    return {"vector": QUERY} if depth == 0 else {"fuse": [nested(depth - 1)]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "or text, like or fuse"),
        ({"text": 5}, "text must be a string"),
        ({"text": "a", "field": "image"}, "text needs a text field, but 'image' is dense"),
        ({"like": [1], "field": "body"}, "needs a field with vectors"),
        ({"fuse": []}, "fuse must have at least one"),
        ({"fuse": {"id": 1}}, "fuse must be a list"),
        ({"fuse": [{"id": 1}], "text": "a"}, "fuse excludes text"),
        ({"fuse": [{"id": 1}], "id": 2}, "fuse excludes id"),
        ({"fuse": [{"id": 1}], "field": "image"}, "fuse excludes field"),
        ({"fuse": [{"id": 1}, {"among": {"id": 1, "field": "x"}, "id": 2}]}, r"fuse\[1\]: among\[0\]: .* no field 'x'"),
        ({"fuse": [{"id": 1, "wieght": 2}]}, r'fuse\[0\]: .* did you mean "weight"'),
        ({"fuse": [{"id": 1, "weight": -1}]}, "weight must be"),
        ({"fuse": [{"id": 1, "select": []}]}, "select .* outermost"),
        ({"id": 1, "among": {"id": 2, "weight": 2}}, "weight belongs to a search in fuse"),
        ({"id": 1, "fusion": "rrf"}, "fusion needs lists"),
        ({"id": 1, "text": "a", "fusion": "mean"}, "fusion: method must be one of rrf, dbsf"),
        ({"id": 1, "text": "a", "fusion": {"method": "dbsf", "k": 2}}, "k belongs to rrf"),
        ({"id": 1, "text": "a", "fusion": {"K": 2}}, "fusion: 'K' is unknown"),
        ({"id": 1, "group_by": "maker", "diversity": 0.5}, "group_by excludes diversity"),
        ({"id": 1, "group_by": "$id"}, "group_by must be a path"),
        ({"id": 1, "group_size": 2}, "group_size needs group_by"),
        ({"id": 1, "candidates": 2}, "candidates needs diversity"),
        ({"id": 1, "diversity": 1.5}, "diversity must be from 0 to 1"),
        ({"id": 1, "strategy": "best"}, "strategy needs like"),
        ({"id": 1, "like": [2]}, "like and unlike exclude id"),
        ({"unlike": [2]}, "unlike needs like"),
        ({"like": []}, "or text, like or fuse"),
        ({"like": 7}, "like must be a list"),
        ({"like": QUERY}, r"like\[0\]: .* give one vector as"),
        ({"like": [1], "unlike": [[1, np.nan]]}, r"unlike\[0\]: a vector must be finite"),
        ({"like": [QUERY, [1, 2]]}, r"like\[1\]: the query must have 8 numbers"),
        ({"like": [5], "field": "image"}, "the point 5 has no vector in the field 'image'"),
        ({"like": [QUERY, -QUERY]}, "cancel out"),
        ({"like": [1, 2], "field": "patches"}, "no mean"),
        (nested(17), "at most 16 deep"),
    ],
)
def test_what_cannot_be_searched_is_refused_by_name(shop, options, message):
    with pytest.raises(ne.InputError, match=message):
        shop.index.search(**options)


def test_text_needs_one_text_field():
    index = ne.Index.build([[1.0]], metadata=[{"a": "oak", "b": "elm"}])
    with pytest.raises(ne.InputError, match="there is none: add one"):
        index.search(text="oak")
    for name in "ab":
        index.add_field(name, {"kind": "text"})
    with pytest.raises(ne.InputError, match="name one of 'a', 'b'"):
        index.search([1], text="oak")
    assert [index.search(text="oak", field=name).ids for name in "ab"] == [[0], []]
