"""Plain oracles for text and sparse searches, over dictionaries."""

import math
from collections import Counter

import pytest


def idf(term, points):
    """`points` are the collections of terms of the points that have any."""
    having = sum(term in terms for terms in points)
    return math.log(1 + (len(points) - having + 0.5) / (having + 0.5))


def bm25(query, texts, k1=1.2, b=0.75):
    """The score of each id that has one of the query's terms. `texts` has each id's list of terms."""
    counts = {id: Counter(terms) for id, terms in texts.items() if terms}
    mean = sum(map(len, texts.values())) / max(len(counts), 1)
    weights, scores = {term: idf(term, counts.values()) for term in query}, {}
    for id, own in counts.items():
        norm = k1 * (1 - b + b * own.total() / mean)
        if parts := [weights[term] * own[term] / (own[term] + norm) for term in query if term in own]:
            scores[id] = sum(parts)
    return scores


def dots(query, vectors, weighed=False):
    """The score of each id that shares an index with the query. A vector is a dictionary from indices to values."""
    filled = [vector for vector in vectors.values() if vector]
    weights = {index: value * (idf(index, filled) if weighed else 1) for index, value in query.items()}
    shared = {id: weights.keys() & vector.keys() for id, vector in vectors.items()}
    return {id: sum(weights[index] * vectors[id][index] for index in own) for id, own in shared.items() if own}


def assert_best(answer, scores, k):
    """Ids are integers, and the lesser wins a tie."""
    best = sorted(scores, key=lambda id: (-round(scores[id], 9), id))[:k]
    assert answer.ids == best
    assert [hit.score for hit in answer] == pytest.approx([scores[id] for id in best], rel=1e-8, abs=1e-12)
    assert answer.guarantee.kind == "exact"
    assert all(hit.distance is None for hit in answer)
