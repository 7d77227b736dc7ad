"""Under dot, very long vectors neither slow the search of the others nor spoil an answer."""

import functools

import numpy as np
import pytest

import nearenough as ne
from tests import oracle
from tests.behaviour.samples import cloud

FACTORS = [[1e6], [-1e6, 1e3], [1e12], [1e30], [10.0**power for power in range(3, 36, 4)]]


@functools.cache
def work(dimension, *factors):
    """The mean number of true distances, on queries for which the long vectors are bad answers or good ones."""
    vectors, queries = cloud(6000, dimension), cloud(20, dimension, seed=1)
    vectors[: len(factors)] *= np.float32(factors)[:, None]
    index = ne.Index.build(vectors, metric="dot", seed=0)
    answers = index.search_many(queries, delta=1e-6)
    for query, answer in zip(queries, answers, strict=True):
        true = oracle.distances(vectors, query, "dot")
        assert oracle.keeps_promise(answer.distances, true, 0.02)
        assert index.search(query, epsilon=0, delta=0).ids == np.argsort(true)[:10].tolist()
    return np.mean([answer.stats.distances for answer in answers])


@pytest.mark.parametrize("dimension", [4, 160])
@pytest.mark.parametrize("factors", FACTORS, ids=str)
def test_long_vectors_cost_few_more_distances(dimension, factors):
    assert work(dimension, *factors) <= 2 * work(dimension) + 32 * len(factors)


@pytest.mark.parametrize("dimension", [4, 40, 160])
@pytest.mark.parametrize("length", [1e7, 1e13, 1e30])
def test_a_long_vector_is_ranked_by_the_little_that_a_query_sees_of_it(level, dimension, length):
    """Its inner product is far below the rounding of its placed copy."""
    vectors, queries = cloud(1500, dimension), cloud(10, dimension, seed=1)
    queries[:, 0] = 0
    vectors[:10] = 1.5 * queries
    vectors[:10, 0] = length * np.linspace(1, 2, 10)
    index = ne.Index.build(vectors, metric="dot", seed=0)
    for query in queries:
        expected = np.argsort(oracle.distances(vectors, query, "dot"))[:5].tolist()
        assert index.search(query, k=5, epsilon=0, delta=0).ids == expected
        assert index.search(query, k=5, epsilon=0, delta=1e-7).ids == expected


@pytest.mark.parametrize("dimension", [4, 40])
def test_a_long_vector_is_found_where_its_large_terms_cancel(level, dimension):
    vectors, queries = cloud(1500, dimension), cloud(30, dimension, seed=1)
    queries[:, :2] = [1, 3]
    vectors[0], vectors[0, :2] = 0, [3 * 2.0**34, -(2.0**34)]
    index = ne.Index.build(vectors, metric="dot", seed=0)
    assert all(0 in index.within(query, 0.001, delta=0).ids for query in queries)
