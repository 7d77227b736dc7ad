"""The kernels of posting lists against a dense matrix, and against arrays that no build would write."""

import numpy as np
import pytest

import nearenough as ne
from nearenough import kernels
from nearenough.columns.strings import in_memory
from nearenough.fields.postings import Postings, Slab, Terms, stacked

ROWS, TERMS = 90_001, 24
SLABS = [0, 3, 65_539, 70_000, ROWS]  # a full one, and edges inside a byte of the mask
KEYS = np.random.default_rng(0).permutation(ROWS)
NORM = (0.3, 0.125)


@pytest.fixture(params=["numpy", kernels.levels()[-1]])
def backend(request):
    before = kernels.level()
    kernels.use(request.param)
    yield kernels.backend
    kernels.use(before)


def matrix(kind):
    """Which rows have which terms, from nearly all to a handful, and their values. All sums of them are exact."""
    rng = np.random.default_rng(1)
    has = rng.random((ROWS, TERMS)) < np.geomspace(0.95, 0.00005, TERMS)
    low, high = {"text": (1, 4), "ties": (1, 2), "positive": (1, 4000), "signed": (-3, 4)}[kind]
    return has, has * rng.integers(low, high, has.shape).astype(np.float32)


def arrays_of(has, values, text):
    cut = zip(np.split(has, SLABS[1:-1]), np.split(values, SLABS[1:-1]), strict=True)
    slabs = (
        Slab(np.flatnonzero(sizes), sizes[sizes > 0], own.T.nonzero()[1], weights.T[own.T], own.sum(axis=1))
        for own, weights in cut
        for sizes in [own.sum(axis=0)]
    )
    return stacked(slabs, in_memory, text=text).arrays


def masks(rng):
    for share in (1, 0.9995, 0.5, 0.002, 0):
        live = rng.random(ROWS) < share
        yield live, None if share == 1 else np.packbits(live, bitorder="little")


@pytest.mark.parametrize("kind", ["text", "ties", "positive", "signed"])
def test_the_best_rows_and_the_counts_are_those_of_the_matrix(backend, kind):
    rng, (has, values) = np.random.default_rng(2), matrix(kind)
    postings = Postings(arrays_of(has, values, kind == "text"), text=kind == "text")
    lengths = has.sum(axis=1)
    if kind == "text":
        values = values.astype(float)
        values /= values + NORM[0] + NORM[1] * lengths[:, None]
    for live, mask in masks(rng):
        for size, k in (1, 1), (2, 10), (5, 10), (12, 3), (TERMS, 200), (3, ROWS):
            terms = rng.choice(TERMS, size, replace=False)
            weights = rng.integers(-2 if kind == "signed" else 1, 9, size) / 4
            query = Terms([*terms.tolist(), 2**64 - 1], [*weights, 5], NORM)
            sharing = has[:, terms] & live[:, None]
            counts = [*sharing.sum(axis=0), 0, np.count_nonzero(lengths[live]), lengths[live].sum()]
            assert postings.statistics(query.terms, mask) == counts

            truth, hits = (values[:, terms] @ weights).round(10), np.flatnonzero(sharing.any(axis=1))
            best = hits[np.lexsort((KEYS[hits], -truth[hits]))[:k]]
            rows, scores, _ = postings.top(query, k, KEYS, mask, -np.inf)
            np.testing.assert_array_equal(rows, best)
            np.testing.assert_allclose(scores, truth[best], rtol=1e-8)
            if len(best):
                floor = scores[len(best) // 2]
                np.testing.assert_array_equal(postings.top(query, k, KEYS, mask, floor)[0], best[scores >= floor])


@pytest.mark.parametrize("size", [0, 1, 2, 7, 100_000])
def test_words_are_numbered_as_they_first_come(backend, size):
    for text in b"a " * size + b"a", bytes(np.random.default_rng(size).choice(list(b"ab\0\xff\n "), size).tolist()):
        numbers, vocabulary = np.zeros((len(text) + 1) // 2, np.uint32), np.zeros(len(text) + 1, np.uint8)
        count, written = backend.number_words(text, size, numbers, vocabulary)
        distinct, words = vocabulary[:written].tobytes().split(b" ")[:-1], list(filter(None, text.split(b" ")))
        assert distinct == list(dict.fromkeys(words))
        assert [distinct[number] for number in numbers[:count]] == words


def test_the_native_kernel_gives_few_rows_a_whole_score():
    postings = Postings(arrays_of(*matrix("positive"), False), text=False)
    query = Terms(list(range(TERMS)), list(range(1, TERMS + 1)))
    assert postings.top(query, 10, KEYS, None, -np.inf)[2] < ROWS / 10 or kernels.level() == "numpy"


def test_an_array_of_the_wrong_size_or_type_is_refused():
    arrays = arrays_of(*matrix("ties"), False)
    for name, array in arrays.items():
        for wrong in (array.ravel()[:-1], array[1:], np.zeros(array.shape, np.float16)):
            with pytest.raises(ne.DamagedError):
                Postings(arrays | {name: wrong}, text=False)
    with pytest.raises(ne.DamagedError, match="outside its slab"):
        Postings(arrays | {"postings": arrays["postings"] | 4}, text=False)


@pytest.mark.parametrize("text", [False, True])
def test_no_content_makes_the_native_kernel_read_outside_its_arrays(text):
    """Files can change after they were checked. The sanitizers' run of this test is the one that sees a stray read."""
    native = pytest.importorskip("nearenough.kernels._native")
    rng, arrays = np.random.default_rng(3), arrays_of(*matrix("text"), text)
    rows, scores, hits = np.zeros(20, np.int64), np.zeros(20), 0
    tried = [mask for _, mask in masks(rng)]
    for name in [*arrays] * 8:
        broken = arrays[name].copy()
        raw = broken.reshape(-1).view(np.uint8)
        places = rng.integers(len(raw), size=1 + len(raw) // rng.choice([4, 400]))
        raw[places] = rng.integers(256, size=len(places))
        kernel = native.Postings(arrays | {name: broken}, text)
        for mask in tried:
            terms = rng.permutation(TERMS)[: rng.integers(1, TERMS)].tolist()
            weights = rng.choice([1, 2, 50, -1, rng.choice([0, np.nan, np.inf])], len(terms)).tolist()
            kernel.count(terms, mask)
            found, _ = kernel.top(terms, weights, NORM, mask, KEYS, 0, rows, scores)
            assert ((rows[:found] >= 0) & (rows[:found] < ROWS)).all()
            hits += found
    assert hits > 1000
