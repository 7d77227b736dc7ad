"""The same random points in our server and in the local mode of Qdrant's client, which is the oracle."""

import copy
import random
import uuid

import pytest
from qdrant_client import QdrantClient, models

KEY = "secret"
DIMENSION = 6
DISTANCES = ["Cosine", "Dot", "Euclid", "Manhattan"]
VECTORS = [*DISTANCES, *(f"multi {distance}" for distance in DISTANCES), "sparse", "idf"]
WORDS = ["oak", "elm", "ash", "red", "old"]
KEYS = ["a", "b", "c.d"]
TIMES = [
    "2024-03-01",
    "2024-03-01T20:00:00-07:00",
    "2024-03-02T01:00:00Z",
    "2024-03-02 05:30:00",
    "2024-03-03T00:00:00",
]


class Twins:
    def __init__(self, server, name, seed, count=150):
        self.name, self.random = name, random.Random(seed)
        self.server, self.oracle = server, QdrantClient(":memory:")
        self.ids = [0, 2**53 + 1, 2**63, 2**64 - 1, *self.random.sample(range(1, 10**6), count - 34)]
        self.ids += [str(uuid.UUID(int=self.random.getrandbits(128))) for _ in range(30)]
        dense = {distance: {"size": DIMENSION, "distance": distance} for distance in DISTANCES}
        dense |= {
            f"multi {name}": own | {"multivector_config": {"comparator": "max_sim"}} for name, own in dense.items()
        }
        sparse = {"sparse": models.SparseVectorParams(), "idf": models.SparseVectorParams(modifier="idf")}
        self.agree("create_collection", {name: models.VectorParams(**own) for name, own in dense.items()}, sparse)
        self.agree("upsert", [self.point(id) for id in self.ids])

    def agree(self, method, *arguments, **options):
        """Makes a call of both, and gives the result, which must be the same."""
        got, expected = (
            getattr(client, method)(self.name, *copy.deepcopy(arguments), **copy.deepcopy(options))
            for client in (self.server, self.oracle)
        )
        assert _plain(got, float) == _plain(expected, _about), (method, arguments, options)
        return expected

    def vector(self, name):
        draw = self.random
        if name in ("sparse", "idf"):
            indices = draw.sample([*range(12), 2**32 - 1], 4)
            return models.SparseVector(indices=indices, values=[draw.uniform(-1, 2) for _ in indices])
        if name.startswith("multi"):
            return [self.vector("") for _ in range(draw.randint(1, 3))]
        return [draw.gauss(0, 1) for _ in range(DIMENSION)]

    def point(self, id):
        draw = self.random
        payload = self.members(3) | {"kind": draw.choice(WORDS), "tags": draw.sample(range(6), draw.randint(0, 2))}
        payload |= {"price": draw.uniform(0, 9), "when": f"2024-03-01T00:00:00.{draw.randrange(10**6):06}+02:00"}
        payload |= {"mixed": draw.sample([1, True, "1", 0.5, 0.5, None], 2)}
        vectors = {name: self.vector(name) for name in VECTORS if draw.random() < 0.9}
        return models.PointStruct(id=id, vector=vectors, payload=payload)

    def members(self, depth):
        return {key: self.value(depth - 1) for key in KEYS if self.random.random() < 0.8}

    def value(self, depth, in_list=False):
        """Of any type, under any key. Lists within lists are left out: Qdrant's own paths of work differ on them."""
        draw = self.random
        match draw.randrange(12 if depth else 8):
            case 0 | 1:
                return draw.randrange(4)
            case 2:
                return draw.choice([0.5, 1.0, 2.5])
            case 3:
                return draw.choice(WORDS)
            case 4:
                return ", ".join(draw.sample(WORDS, 3)).title()
            case 5:
                return draw.choice([None, True, False, ""])
            case 6:
                return draw.choice(TIMES)
            case 7:
                return self.place()
            case 8 | 9 | 10 if not in_list:
                return [self.value(depth, in_list=True) for _ in range(draw.randrange(4))]
        return self.members(depth)

    def place(self):
        return {"lat": self.random.uniform(-60, 60), "lon": self.random.uniform(-179, 179)}

    def path(self):
        draw, names = self.random, ["a", "b", '"c.d"']
        steps = [draw.choice(names) + draw.choice(["", "", "", "[]", "[1]"]) for _ in range(draw.choice([1, 1, 1, 2]))]
        return ".".join(steps)

    def filter(self, depth=2):
        draw, clauses = self.random, {}
        for clause in draw.sample(["must", "should", "must_not", "min_should"], draw.choice([1, 1, 2])):
            conditions = [self.condition(depth - 1) for _ in range(draw.choice([0, 1, 1, 1, 2, 3]))]
            least = {"conditions": conditions, "min_count": draw.randint(1, 2)}
            clauses[clause] = least if clause == "min_should" else conditions
        return clauses

    def condition(self, depth):
        draw, key = self.random, self.path()
        match draw.randrange(18 if depth else 15):
            case 0 | 1:
                return {"key": key, "match": {"value": draw.choice([1, 2, True, False, "oak", ""])}}
            case 2 | 3 | 4:
                values = draw.sample(draw.choice([WORDS, range(4)]), draw.randrange(3))
                return {"key": key, "match": {draw.choice(["any", "except"]): values}}
            case 5 | 6:
                how = draw.choice(["text", "text_any", "phrase", "prefix", "substring"])
                return {"key": key, "match": {how: draw.choice(["oak", "Oak", "elm RED", "l", "?"])}}
            case 7 | 8:
                return {"key": key, "range": self.bounds(draw.choice([[0, 1, 1.5, 3], TIMES]))}
            case 9:
                return {"key": key, "values_count": self.bounds(range(3))}
            case 10:
                return {draw.choice(["is_empty", "is_null"]): {"key": key}}
            case 11:
                return {"key": key, draw.choice(["is_empty", "is_null"]): draw.random() < 0.5}
            case 12 | 13:
                return {"key": key, **self.region()}
            case 14:
                return draw.choice([{"has_id": draw.sample(self.ids, 40)}, {"has_vector": draw.choice(VECTORS)}])
            case 15 | 16:
                return {"nested": {"key": key, "filter": self.filter(depth)}}
        return self.filter(depth)

    def bounds(self, values):
        return {
            name: self.random.choice(values)
            for name in self.random.sample(["gt", "gte", "lt", "lte"], self.random.randint(1, 2))
        }

    def region(self):
        corners = sorted((self.place() for _ in range(3)), key=lambda place: -place["lat"])
        return self.random.choice(
            [
                {"geo_radius": {"center": corners[0], "radius": 7e6}},
                {"geo_bounding_box": {"top_left": corners[0], "bottom_right": corners[2]}},
                {"geo_polygon": {"exterior": {"points": [*corners, corners[0]]}}},
            ]
        )


def _about(number):
    return pytest.approx(number, rel=1e-4, abs=1e-4)


def _plain(value, number):
    """JSON-like data, less what counts writes. Hits whose scores tie have no order, so they are given one."""
    if hasattr(value, "model_fields_set"):
        value = {
            name: member for name, member in value if name not in ("version", "operation_id") and member is not None
        }
    if isinstance(value, dict):
        return {name: _plain(member, number) for name, member in value.items()}
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], models.ScoredPoint):
            value = sorted(
                value, key=lambda hit: ([abs(each.score - hit.score) < 2e-6 for each in value].index(True), str(hit.id))
            )
        return [_plain(item, number) for item in value]
    return number(value) if isinstance(value, float) else getattr(value, "value", value)
