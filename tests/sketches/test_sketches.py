"""Statistical checks have the false-alarm rate of projections/laws.py."""

import dataclasses
import hashlib
import math
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse, stats

from nearenough import sketches
from nearenough.errors import FormatError, InputError, LimitError, VersionError
from nearenough.sketches import Sketch
from tests.projections.laws import mean_is, rare_enough

MAKERS = {
    "equality": lambda vector, seed=7: sketches.equality(vector, seed=seed),
    "l2": lambda vector, seed=7: sketches.l2(vector, seed=seed, epsilon=0.5),
    "l1": lambda vector, seed=7: sketches.l1(vector, 2.5, seed=seed),
    "hamming": lambda vector, seed=7: sketches.hamming(vector, 2, seed=seed),
}
COMPARE = {"equality": sketches.equal, "l2": sketches.distance, "l1": sketches.near, "hamming": sketches.near}
BITS = [1, 0, 0, 1, 1, 0, 1]


def shortened(sketch, size):
    """The weakened sketch: only its first `size` bytes."""
    threshold = sketch.threshold * size // len(sketch.payload)
    return dataclasses.replace(sketch, payload=sketch.payload[:size], threshold=threshold)


def differing_bits(a, b):
    return np.unpackbits(np.frombuffer(a.payload, np.uint8) ^ np.frombuffer(b.payload, np.uint8))


@pytest.mark.parametrize(
    ("x", "y"),
    [([1, 0], [0, 1]), ([1], [1, 0]), ([2**53], [2**53 - 1]), ([1.0], [1 + 2**-52]), (b"", b"\0"), (b"ab", b"ba")],
)
def test_each_equality_bit_tells_unequal_inputs_apart_half_the_time(x, y):
    def collisions(delta):
        made = ([sketches.equality(one, seed=seed, delta=delta) for one in (x, y)] for seed in range(250))
        return [sketches.equal(a, b) for a, b in made]

    assert mean_is(one_bit := collisions(0.5), 0.5, 0.5)
    assert rare_enough(collisions(1 / 16), 1 / 16)
    assert not rare_enough(one_bit, 1 / 16)


def test_equality_reads_all_of_a_long_input():
    chunk = 1 << 20
    inputs = [b"\1".rjust(place, b"\0").ljust(chunk + 9, b"\0") for place in (3, chunk + 3, chunk + 9)]
    assert len({sketches.equality(data, seed=0, delta=1e-7) for data in inputs}) == 3


@pytest.mark.parametrize(
    ("x", "y"), [([1, 1, 0], [0, 0, 0]), (np.ones(30), np.zeros(30)), ([1e12, 1e12], [1e12 + 3, 1e12 + 4])]
)
def test_the_l2_estimate(x, y):
    made = [[sketches.l2(one, seed=seed, epsilon=0.2, delta=0.05) for one in (x, y)] for seed in range(200)]
    ratios = np.array([sketches.distance(a, b) for a, b in made]) / math.dist(x, y)
    weak = np.array([sketches.distance(shortened(a, 32), shortened(b, 32)) for a, b in made]) / math.dist(x, y)
    assert mean_is(ratios**2, 1, math.sqrt(2 / (len(made[0][0].payload) / 8)))
    assert rare_enough(np.abs(ratios - 1) > 0.2, 0.05)
    assert not rare_enough(np.abs(weak - 1) > 0.2, 0.05)


def test_one_coordinate_from_an_l2_sketch():
    x, settings = np.r_[np.ones(20), -2], {"epsilon": 0.1, "delta": 0.05}
    made = [sketches.l2(x, seed=seed, **settings) for seed in range(200)]

    def estimates(sketched):
        return np.array(
            [sketches.coordinate(one, 20, seed=seed, dimension=21, **settings) for seed, one in enumerate(sketched)]
        )

    bound = math.sqrt(2) * 0.1 * np.linalg.norm(x)
    assert mean_is(estimates(made), -2, bound / 2)
    assert rare_enough(np.abs(estimates(made) + 2) > bound, 0.05)
    assert not rare_enough(np.abs(estimates([shortened(one, 64) for one in made]) + 2) > bound, 0.05)


@pytest.mark.parametrize(
    ("x", "y"),
    [([0.3], [0.4]), ([-0.5], [0.5]), ([1, -2, 0], [1.5, -1, 0.25]), ([9, 9], [9, 14]), ([20.0], [21.5]), ([3], [3])],
)
def test_an_l1_bit_differs_with_the_stated_probability(x, y):
    bits = differing_bits(*(sketches.l1(one, 1, seed=1, epsilon=0.1) for one in (x, y)))[:-8]
    assert len(bits) > 30_000  # so the long vectors cross into further streams
    chance = (1 - math.exp(-np.abs(np.subtract(x, y)).sum())) / 2
    assert mean_is(bits, chance, math.sqrt(chance * (1 - chance)))
    assert mean_is(bits[::2][:15_000] & bits[1::2][:15_000], chance**2, chance)


@pytest.mark.parametrize(
    ("make", "radius", "centre", "inside", "outside"),
    [
        (sketches.l1, 0.5, [1, -0.25], [1.25, 0], [0.5, 0.25]),
        (sketches.hamming, 1, [1, 0, 0], [1, 1, 0], [0, 0, 1]),
        (sketches.hamming, 3, [1, 1, 1, 0, 0, 0], [0] * 6, [0, 0, 0, 1, 1, 1]),
    ],
)
def test_the_decision_at_both_edges(make, radius, centre, inside, outside):
    vectors = (centre, inside, outside)
    made = [[make(one, radius, seed=seed, epsilon=1, delta=0.02) for one in vectors] for seed in range(200)]
    weak = [[shortened(sketch, 2) for sketch in three] for three in made]

    def wrong(triples):
        return [(not sketches.near(c, near), sketches.near(c, far)) for c, near, far in triples]

    assert rare_enough(wrong(made), 0.02)
    assert not rare_enough(wrong(weak), 0.02)


@pytest.mark.parametrize("epsilon", [0.05, 0.5, 10])
@pytest.mark.parametrize("delta", [0.01, 1e-9])
def test_size_and_threshold_meet_the_exact_binomial_tails(epsilon, delta):
    sketch = sketches.l1([0], 1, seed=0, epsilon=epsilon, delta=delta)
    most = 8 * len(sketch.payload)
    assert stats.binom(most, (1 - math.exp(-1)) / 2).sf(sketch.threshold) <= delta
    assert stats.binom(most - 7, (1 - math.exp(-1 - epsilon)) / 2).cdf(sketch.threshold) <= delta


@pytest.mark.parametrize("kind", MAKERS)
def test_every_form_of_a_vector_gives_one_sketch(kind):
    repeats = sparse.csr_array(([1, 0.5, 0, 1, 1, 0.5], [6, 0, 1, 3, 4, 0], [0, 6]), (1, 7))
    forms = [BITS, [BITS], np.array(BITS, bool), np.array(BITS, ">f4"), np.where(BITS, 1, -0.0), repeats]
    assert len({MAKERS[kind](form) for form in [*forms, sparse.coo_array(np.array(BITS))]}) == 1
    assert repeats.nnz == 6


@pytest.mark.parametrize("kind", MAKERS)
def test_the_cost_follows_the_nonzeros(kind):
    x, y = (sparse.csr_array((np.ones(9), np.arange(9) + start, [0, 9]), (1, 10**12)) for start in (0, 10**11))
    answer = COMPARE[kind](MAKERS[kind](x), MAKERS[kind](y))
    assert answer == (pytest.approx(18**0.5, rel=0.5) if kind == "l2" else False)


@pytest.mark.parametrize("kind", MAKERS)
def test_sketches_travel_as_bytes(kind):
    sketch = MAKERS[kind](BITS)
    data = sketch.to_bytes()
    assert Sketch.from_bytes(data) == sketch
    assert COMPARE[kind](bytes(sketch), sketch) == (0 if kind == "l2" else True)
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(FormatError):
                Sketch.from_bytes(damaged)
    newer = data[:3] + b"\2" + data[4:-4]
    with pytest.raises(VersionError, match="format 2"):
        Sketch.from_bytes(newer + zlib.crc32(newer).to_bytes(4, "little"))


def test_the_l2_sketch_can_be_made_without_numpy():
    settings = (7).to_bytes(16, "little") + struct.pack("<3d", 2, 0.5, 0.01)
    key = hashlib.shake_256(b"nearenough-sketch-1/l2/" + settings).digest(32)
    columns = [hashlib.shake_256(key + struct.pack("<q", position)).digest(10) for position in (0, 1)]
    signs = [[1 - 2 * (column[bit // 8] >> (7 - bit % 8) & 1) for bit in range(76)] for column in columns]
    assert MAKERS["l2"]([3, -5]).payload == struct.pack("<76d", *(3 * a - 5 * b for a, b in zip(*signs, strict=True)))


@pytest.mark.parametrize(
    ("kind", "digest"),
    [
        ("equality", "db6c180b526c5c3c"),
        ("l2", "92ce3cee5741a8d1"),
        ("l1", "6b96deeb59628b4f"),
        ("hamming", "6581dba7e83cffdb"),
    ],
)
def test_format_1_never_changes(kind, digest):
    """Sketches that other releases made must still compare."""
    vector = BITS if kind == "hamming" else [1.5, 0, -2.25, 700]
    assert hashlib.sha256(MAKERS[kind](vector).to_bytes()).hexdigest()[:16] == digest


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sketches.near(MAKERS["l1"](BITS), MAKERS["l1"](BITS, seed=8)), "differ in seed"),
        (lambda: sketches.near(MAKERS["l1"](BITS), sketches.l1(BITS, 2, seed=7)), "differ in seed"),
        (lambda: sketches.distance(MAKERS["l2"](BITS), MAKERS["l2"]([*BITS, 0])), "differ in seed, dimension"),
        (lambda: sketches.near(MAKERS["l1"](BITS), MAKERS["hamming"](BITS)), "got l1 and hamming"),
        (lambda: sketches.equal(MAKERS["l2"](BITS), MAKERS["l2"](BITS)), "of the kind equality"),
        (lambda: sketches.coordinate(sketches.l2(BITS, seed=0), 0, seed=1, dimension=7), "another seed"),
        (lambda: sketches.coordinate(sketches.l2(BITS, seed=0), 7, seed=0, dimension=7), "from 0 to 6"),
        (lambda: sketches.equal("abc", "abc"), "a sketch or its bytes"),
        (lambda: sketches.equality([2**53 + 1], seed=0), "would round"),
        (lambda: sketches.equality([0.5, 2**53 + 1], seed=0), "would round"),
        (lambda: sketches.equality([2**70 + 1], seed=0), "would round"),
        (lambda: sketches.equality("text", seed=0), "real numbers"),
        (lambda: sketches.l2([1, np.nan], seed=0), "nan at position 1"),
        (lambda: sketches.l2([1e308, 1e308], seed=0), "does not fit"),
        (lambda: sketches.l2([[1], [2]], seed=0), "one vector"),
        (lambda: sketches.l2([], seed=0), "at least one number"),
        (lambda: sketches.l2([1], seed=None), "seed must be"),
        (lambda: sketches.l1([1], 0, seed=0), "radius must be above 0"),
        (lambda: sketches.l1([1], 1, seed=0, delta=0), "delta"),
        (lambda: sketches.hamming([0, 1, 2], 1, seed=0), "2.0 at position 2"),
        (lambda: sketches.hamming([0, 1], 1.5, seed=0), "radius must be an integer"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: sketches.l2([1], seed=0, epsilon=1e-5),
        lambda: sketches.l1([1], 1, seed=0, epsilon=1e-300),
        lambda: sketches.l1([1e300], 1e-300, seed=0),
    ],
)
def test_too_much_work_is_refused_with_the_figure(call):
    with pytest.raises(LimitError, match="would take"):
        call()
