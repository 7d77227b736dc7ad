"""Random metadata and filters, from so few names and values that the filters often pass, and often fail."""

from tests.filters.meaning import COMPARISONS, TYPES

NUMBERS = [0, 1, 1.0, 2, 2.5, -3, 2**53 + 1]
TEXTS = ["", "oak", "Red oak", "oak, red", "old red oak é", "red red", "oaks"]
TIMES = ["2024-03-02", "2024-03-02T09:00+09:00", "2024-03-01 23:30:00Z", "2024-03-02T00:00:00.000001", "1969-12-31"]
SCALARS = [*NUMBERS, *TEXTS, *TIMES, True, False, None]
NAMES = ["a", "a", "a", "b", "a.b"]
PATHS = [*NAMES, "a.a", "$.a", "$.a", "$.a.b", "$.a[*].a", "$.a[1]", '$["a.b"]', "$.b[*]", "$.a[0][0]"]
IDS = [*range(12), "3", "03", "a", "雪"]


def random_place(rng):
    return {"lat": rng.choice([-2, 0, 1, 2.5, 90]), "lon": rng.choice([-179, -2, 0, 1, 2.5, 180])}


def random_value(rng, depth=2):
    shape = rng.random() if depth else rng.uniform(0.5, 1)
    if shape < 0.35:
        return [random_value(rng, depth - 1) for _ in range(rng.randint(0, 4))]
    if shape < 0.5:
        return random_document(rng, depth - 1)
    return random_place(rng) if shape < 0.6 else rng.choice(SCALARS)


def random_document(rng, depth=2):
    return {name: random_value(rng, depth) for name in rng.sample(NAMES, rng.randint(0, 4))}


def random_region(rng):
    if rng.random() < 0.5:
        (south, north), (west, east) = sorted(rng.sample([-2, 0, 2, 90], 2)), rng.sample([-179, -1, 1, 170], 2)
        return {"box": {"south": south, "west": west, "north": north, "east": east}}
    rings = [
        [
            {"lat": lat, "lon": rng.choice([-100, -2, 0, 1, 100])}
            for lat in rng.sample([-9, -2, 0, 1, 9], rng.randint(3, 5))
        ]
        for _ in range(rng.randint(1, 3))
    ]
    return {"polygon": rings[0], "holes": rings[1:]}


def random_test(rng, depth=1, *, on_element=False):
    """One operator with its operand."""

    def value(plain):
        return {"$date": rng.choice(TIMES)} if rng.random() < 0.25 else rng.choice(plain)

    operands = {
        ("$eq", "$ne"): lambda: value(SCALARS),
        ("$in", "$nin"): lambda: [value(SCALARS) for _ in range(rng.randint(0, 5))],
        tuple(COMPARISONS): lambda: value(NUMBERS + TEXTS),
        ("$exists",): lambda: rng.random() < 0.5,
        ("$date",): lambda: rng.choice(TIMES),
        ("$type",): lambda: rng.choice([*TYPES, rng.sample(list(TYPES), 3)]),
        ("$match", "$phrase"): lambda: rng.choice([*TEXTS, "RED", "03 02"]),
        ("$prefix", "$contains"): lambda: rng.choice(["", "oak", "red", "2024-03-02T"]),
        ("$near",): lambda: random_place(rng) | {"metres": rng.choice([1, 200_000, 500_000, 3e7])},
        ("$inside",): lambda: random_region(rng),
    }
    if not on_element:
        counts = [{name: rng.randint(0, 3)} for name in ("$ne", *COMPARISONS)]
        operands["$size",] = lambda: rng.choice([0, 1, 2, {"$in": [0, 3]}, {"$gt": 0, "$not": {"$eq": 2}}, *counts])
    if depth and not on_element:
        for name in ("$elemMatch", "$any"):
            operands[name,] = lambda: random_filter(rng, depth - 1, in_element=True)
    names = rng.choice(list(operands))
    return {rng.choice(names): operands[names]()}


def random_filter(rng, depth=2, *, in_element=False, fields=()):
    def inner():
        return random_filter(rng, depth - 1, in_element=in_element, fields=fields)

    shape = rng.random() if depth else rng.uniform(0.4, 1)
    if shape < 0.1:
        return {"$not": inner()}
    if shape < 0.3:
        return {rng.choice(["$and", "$or", "$or"]): [inner() for _ in range(rng.randint(0, 3))]}
    if shape < 0.4:
        return {
            "$atLeast": {"count": rng.choice([0, 1, 2, 2, 2, 3]), "of": [inner() for _ in range(rng.randint(2, 4))]}
        }
    if in_element and shape < 0.8:
        return random_test(rng, on_element=True) | (random_test(rng, on_element=True) if shape < 0.6 else {})
    if shape < 0.5:
        return {"$id": rng.choice([rng.choice(IDS), *({name: rng.sample(IDS, 6)} for name in ("$in", "$nin"))])}
    if fields and shape < 0.65:
        return {"$has": rng.choice(fields)}
    test = random_test(rng, depth + (not in_element))
    return {rng.choice(PATHS): {"$not": test} if rng.random() < 0.15 else test}


def random_order(rng):
    """An order_by, and a start for it or None."""
    path = rng.choice(PATHS)
    name, starts = rng.choice([(path, SCALARS), (path, SCALARS), (f"$date({path})", TIMES), ("$id", IDS)])
    return rng.choice(["", "-"]) + name, rng.choice([None, rng.choice(starts)])
