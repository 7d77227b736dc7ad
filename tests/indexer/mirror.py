"""An index with every kind of field as two dicts, written without the library; and random writes for both."""

import collections
import math
import operator

import numpy as np

from tests import oracle
from tests.filters import drawing, meaning

# A name that is dropped may come back as another of its kinds.
FIELDS = {
    "": [{"dimension": 3}],
    "title": [{"dimension": 4, "metric": "cosine"}, {"kind": "sparse"}],
    "image": [{"dimension": 2, "metric": "dot"}, {"dimension": 5, "metric": "l1"}],
    "terms": [{"kind": "sparse", "idf": True}, {"kind": "sparse"}],
    "patches": [
        {"kind": "multi", "dimension": 2, "metric": "dot"},
        {"kind": "multi", "dimension": 3, "metric": "cosine"},
    ],
    "body": [{"kind": "text"}, {"kind": "text", "language": "english", "k1": 2.0, "b": 0.5}, {"dimension": 1}],
    "notes.text": [{"kind": "text", "language": "english"}],
}
FIRST_FIELDS = {name: kinds[0] for name, kinds in FIELDS.items()}
IDS = [*range(60), *"abcdef", "雪"]
WORDS = ["oak", "oaks", "elm", "fir", "ash", "red", "the", "old"]
NARROWING = [{"shelf": 1}, {"body": {"$phrase": "red oak"}}, {"$id": {"$in": IDS[::3]}}, {"a": {"$size": 2}}]

_ENGLISH = {"oaks": "oak", "the": None}


class Mirror:
    """Its writes take the arguments of an index's, and give the same results."""

    def __init__(self, fields=FIRST_FIELDS):
        self.fields = dict(fields)
        self.values, self.metadata = {}, {}  # by id; the values of a point are by field

    def upsert(self, vectors, *, ids, metadata, replace=None):
        self.delete(self.passing(replace) if replace else [])
        self.values |= {id: {} for id in ids}
        self.metadata |= zip(ids, metadata, strict=True)
        return self.update_vectors(vectors, ids=ids)

    def update_vectors(self, vectors, *, ids):
        for row, id in enumerate(ids):
            values = self.values[id] | {name: column[row] for name, column in vectors.items()}
            self.values[id] = {name: value for name, value in values.items() if value is not None}
        return len(set(ids))

    def set_metadata(self, ids, metadata):
        self.metadata |= zip(ids, metadata, strict=True)
        return len(set(ids))

    def update_metadata(self, *, filter, set, unset):
        for id in (ids := self.passing(filter)):
            self.metadata[id] = {name: it for name, it in (self.metadata[id] | set).items() if name not in unset}
        return len(ids)

    def delete(self, ids=None, *, filter=None):
        gone = set(self.passing(filter) if filter else ids) & set(self.values)
        for id in gone:
            del self.values[id], self.metadata[id]
        return len(gone)

    def clear(self):
        return self.delete(list(self.values))

    def add_field(self, name, options):
        self.fields[name] = options

    def drop_field(self, name):
        del self.fields[name]
        self.values = {id: {own: it for own, it in values.items() if own != name} for id, values in self.values.items()}

    def compact(self):
        pass

    def contents(self):
        return {name: self.kind(name) for name in self.fields}, {
            id: (self.values[id], self.metadata[id]) for id in self.values
        }

    def kind(self, name):
        return self.fields[name].get("kind", "dense")

    def named(self, *kinds):
        return [name for name in self.fields if self.kind(name) in kinds]

    def passing(self, filter):
        def fields_of(id):
            return [*self.values[id], *(name for name in self.named("text") if self._terms(id, name))]

        return [id for id, document in self.metadata.items() if meaning.matches(filter, document, id, fields_of(id))]

    def scores(self, name, query):
        """Of every point that a search of the field can find."""
        if self.kind(name) == "text":
            return self._bm25(name, query)
        values = {id: own[name] for id, own in self.values.items() if name in own}
        if self.kind(name) == "sparse":
            return _dot_products(values, query, self.fields[name].get("idf"))
        metric = self.fields[name].get("metric", "l2")
        if self.kind(name) == "dense":
            values, query = {id: [value] for id, value in values.items()}, [query]
        return {
            id: sum((metric == "cosine") - oracle.distances(it, q, metric).min() for q in query)
            for id, it in values.items()
        }

    def _analysed(self, name, text):
        stems = _ENGLISH if "language" in self.fields[name] else {}
        return [term for word in text.split() if (term := stems.get(word, word))]

    def _terms(self, id, name):
        texts = (value for value, _ in meaning.values_at(self.metadata[id], name) if isinstance(value, str))
        return self._analysed(name, " ".join(texts))

    def _bm25(self, name, query):
        k1, b = self.fields[name].get("k1", 1.2), self.fields[name].get("b", 0.75)
        texts = {id: terms for id in self.metadata if (terms := self._terms(id, name))}
        scores, mean = collections.Counter(), sum(map(len, texts.values())) / max(1, len(texts))
        for term in self._analysed(name, query):
            counts = {id: terms.count(term) for id, terms in texts.items() if term in terms}
            for id, count in counts.items():
                scores[id] += _idf(len(counts), len(texts)) * count / (count + k1 * (1 - b + b * len(texts[id]) / mean))
        return dict(scores)


def _dot_products(vectors, query, idf):
    vectors = {id: dict(zip(it["indices"], it["values"], strict=True)) for id, it in vectors.items() if it["indices"]}
    scores = collections.Counter()
    for index, weight in zip(query["indices"], query["values"], strict=True):
        sharing = [id for id in vectors if index in vectors[id]]
        for id in sharing:
            scores[id] += weight * vectors[id][index] * (_idf(len(sharing), len(vectors)) if idf else 1)
    return dict(scores)


def _idf(count, points):
    return math.log(1 + (points - count + 0.5) / (count + 0.5))


def contents(index):
    """As `Mirror.contents`."""
    points = index.list_points(limit=10**6, include_vectors=True).points
    assert len({point.id for point in points}) == len(points) == len(index)
    values = [{name: it if isinstance(it, dict) else it.tolist() for name, it in own.vectors.items()} for own in points]
    kinds = {name: options["kind"] for name, options in index.fields.items()}
    return kinds, {point.id: (own, point.metadata) for point, own in zip(points, values, strict=True)}


def random_text(rng, least=0):
    return " ".join(rng.choices(WORDS, k=rng.randint(least, 5)))


def random_value(rng, options):
    """Or a query."""

    def numbers(count):
        return np.float32([rng.gauss() for _ in range(count)]).tolist()

    kind = options.get("kind", "dense")
    if kind == "text":
        return " ".join(rng.sample(WORDS[1:], rng.randint(1, 3)))
    if kind == "sparse":
        indices = sorted(rng.sample([*range(7), 2**32 - 1], rng.randint(0, 3)))
        return {"indices": indices, "values": numbers(len(indices))}
    rows = [numbers(options["dimension"]) for _ in range(rng.randint(1, 3))]
    return rows if kind == "multi" else rows[0]


def random_metadata(rng):
    body = rng.choice([random_text(rng), random_text(rng), [random_text(rng), 7, random_text(rng)], None])
    members = {"body": body, "notes": [{"text": random_text(rng)}], "shelf": rng.choice([0, 1, 2, 3, "x", [0, 4]])}
    return drawing.random_document(rng, 1) | {name: it for name, it in members.items() if rng.random() < 0.8}


def random_columns(rng, mirror, count):
    """Some fields are left out, some have gaps, and some are whole."""
    gaps = {name: rng.choice([0, 0, 0.3, 1]) for name in mirror.named("dense", "sparse", "multi") if rng.random() < 0.8}
    return {
        name: [None if rng.random() < share else random_value(rng, mirror.fields[name]) for _ in range(count)]
        for name, share in gaps.items()
    }


def random_write(rng, mirror, *, of_points=False):
    """A function that makes one write, to an index or to a mirror in the state that `mirror` has now."""
    ids = rng.choices(IDS, k=rng.choice([1, 3, 8, 40]))
    known = rng.choices(list(mirror.values), k=rng.choice([1, 4, 25])) if mirror.values else []
    filter, name = rng.choice(NARROWING), rng.choice(list(FIELDS))
    if mirror.fields and rng.random() < 0.2:
        filter = {"shelf": 2, "$not": {"$has": rng.choice(list(mirror.fields))}}
    documents = [random_metadata(rng) for _ in range(40)]
    upsert = {"ids": ids, "metadata": documents[: len(ids)], "replace": rng.choice([None, None, filter])}
    weighted = [
        (6, "upsert", [random_columns(rng, mirror, len(ids))], upsert),
        (3 * bool(columns := random_columns(rng, mirror, len(known))), "update_vectors", [columns], {"ids": known}),
        (2, "set_metadata", [known, documents[: len(known)]], {}),
        (2, "update_metadata", [], {"filter": filter, "set": {"body": random_text(rng)}, "unset": ["notes"]}),
        (1, "delete", [ids], {}),
        (1, "delete", [], {"filter": filter}),
        (0.1, "clear", [], {}),
    ]
    if not of_points:
        adding = 9, "add_field", [name, rng.choice(FIELDS[name])], {}
        weighted += [(1, "compact", [], {}), (1.5, "drop_field", [name], {}) if name in mirror.fields else adding]
    [(_, method, arguments, options)] = rng.choices(weighted, [weight for weight, *_ in weighted])
    return operator.methodcaller(method, *arguments, **options)
