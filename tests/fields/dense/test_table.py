"""`method="table"`. What it shares with `lsh` is in test_ladder.py."""

import re

import numpy as np
import pytest

import nearenough as ne
from nearenough.columns.vectors import ArrayRows
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.pleb import balls, parities
from nearenough.fields.dense.space import Space
from nearenough.fields.promise import Promise
from tests import oracle, promising
from tests.promising import allowed, ask_decide, ask_nearest, misses, planted

TRIALS = 200
DELTAS = (0.02, 0.1, 0.2, 0.4, 0.6, 0.8)  # a rung is tight for one delta only, so several are tried
LIMIT = "NEARENOUGH_TABLE_BYTES"


def normal(count, dimension):
    return np.random.default_rng(0).normal(size=(count, dimension)).astype(np.float32)


def table_bytes(points, **options):
    config = Config.checked(points.shape[1], method="table", seed=0, **options)
    arrays = Space.build(config, ArrayRows(points, config.metric))[0].arrays
    return sum(array.nbytes for name, array in arrays.items() if name.startswith("bucket_"))


@pytest.fixture
def weaken(monkeypatch):
    def patch(module, name, factor):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args: original(*args) * factor)
        parities._cleared.cache_clear()

    yield patch
    parities._cleared.cache_clear()


@pytest.mark.parametrize(
    ("metric", "dimension", "bound"),
    [
        ("l2", 24, (balls, "shrink", 1 / 4)),
        ("hamming", 128, (parities, "log_agreement", 3)),
        ("l1", 24, (parities, "log_agreement", 4)),
    ],
)
def test_misses_occur_stay_under_delta_and_exceed_it_under_a_weaker_bound(metric, dimension, bound, weaken):
    case = planted(dimension, metric=metric, epsilon=1, decoys=2, background=64)
    if metric == "l1":  # a nearer background, so that the ladder reaches down to the neighbour
        case.vectors[6:] /= 6
    built = promising.indexes(case, TRIALS, method="table", head="jl", epsilon=1)

    def excess(ask):
        counts = [misses(built, case, delta, ask, "table") for delta in DELTAS]
        return sum(counts), max(count - allowed(TRIALS, delta) for count, delta in zip(counts, DELTAS, strict=True))

    missed, over = excess(ask_decide)
    assert missed > 0 >= over
    assert excess(ask_nearest)[1] <= 0
    weaken(*bound)
    assert excess(ask_decide)[1] > 0


def test_a_random_head_stretches_a_length_as_often_as_its_quantile_says():
    """A fixed subspace and a random direction are the same as the reverse. Two-sided, at a false alarm of 2e-4."""
    directions = normal(20_000, 24)
    parts = np.linalg.norm(directions[:, :4], axis=1) / np.linalg.norm(directions, axis=1)
    stretched = int(np.sum(parts > balls.shrink(24, 4, 0.05)))
    assert stretched <= allowed(20_000, 0.05)
    assert 20_000 - stretched <= allowed(20_000, 0.95)


@pytest.mark.parametrize(
    ("metric", "dimension", "epsilon"), [("l2", 1, 0.1), ("l2", 2, 0.5), ("l2", 3, 3), ("l2", 4, 3), ("l1", 2, 1)]
)
def test_a_point_on_the_rim_of_a_rung_is_never_missed_and_one_probe_settles_it(metric, dimension, epsilon):
    """The point lies apart, so that no other's ball can stand in for its own."""
    points, rng = normal(100, dimension), np.random.default_rng(1)
    points[0] = 30
    index = ne.Index.build(points, metric=metric, method="table", epsilon=epsilon, seed=0)
    answers = index.search_many(normal(200, dimension)[100:] * 2, k=1, epsilon=epsilon)
    rungs = {question.radius for answer in answers if answer.stats.method == "table" for question in answer.stats.radii}
    assert len(rungs) >= 3
    for radius in sorted(rungs)[:: 1 + len(rungs) // 8]:
        offsets = rng.normal(size=points.shape)
        offsets /= np.linalg.norm(offsets, 1 if metric == "l1" else 2, axis=1, keepdims=True)
        for query in points[0] + offsets * radius * 0.999:
            assert oracle.distances(points, query, metric).min() <= radius
            decision = index.decide(query, radius, epsilon=epsilon, delta=0)
            assert (decision.found, decision.stats.method, decision.stats.cells) == (True, "table", 1)
            assert decision.distance <= radius * (1 + epsilon) ** 0.5


def test_a_deleted_witness_is_no_reason_to_say_no():
    points = normal(200, 2)
    points[:2] = 9
    index = ne.Index.build(points, method="table", epsilon=1, seed=0)
    witness = index.decide(points[0], 1, epsilon=1)
    assert witness.stats.method == "table"
    index.delete([witness.id])
    other = index.decide(points[0], 1, epsilon=1)
    assert (other.id, other.stats.method) == (1 - witness.id, "grid")
    empty = index.decide([50, 50], 1, epsilon=1)
    assert (empty.found, empty.stats.method, empty.guarantee.kind) == (False, "table", "exact")


@pytest.mark.parametrize(
    ("metric", "dimension", "head"), [("l2", 2, "pca"), ("cosine", 2, "pca"), ("l1", 2, "pca"), ("l1", 9, "pca")]
)
def test_the_figure_in_a_refusal_is_near_the_real_size_and_nothing_is_allocated(metric, dimension, head, monkeypatch):
    points, options = normal(500, dimension), {"metric": metric, "head": head, "epsilon": 1}
    real = table_bytes(points, **options)
    monkeypatch.setenv(LIMIT, "1000")
    config = Config.checked(dimension, method="table", seed=0, **options)
    with pytest.raises(ne.LimitError, match=f"limit is 1,000.*{LIMIT}") as refusal:
        Space.build(config, ArrayRows(points, metric), allocate=lambda *args: pytest.fail("allocated"))
    figure = int(re.search(r"up to ([\d,]+) bytes", str(refusal.value))[1].replace(",", ""))
    assert real <= figure <= 3 * real
    monkeypatch.setenv(LIMIT, str(figure + 1))
    assert table_bytes(points, **options) == real


def test_a_jl_head_gives_up_coordinates_to_fit_the_limit(monkeypatch):
    points, sizes = normal(300, 24), []
    for _ in range(3):
        sizes.append(table_bytes(points, head="jl", epsilon=1))
        monkeypatch.setenv(LIMIT, str(sizes[-1] // 2))
    assert sizes[0] > 2 * sizes[1] > 4 * sizes[2]
    with pytest.raises(ne.LimitError):
        table_bytes(points, head="jl", epsilon=1)


@pytest.mark.parametrize(
    ("dimension", "epsilon", "says"),
    [(2000, 1, r"\d\.\de\d{4} bytes.*head=\"jl\""), (2, 1e-6, "larger epsilon"), (2, 5e-324, "larger epsilon")],
)
def test_an_astronomical_table_is_refused_and_leaves_nothing(dimension, epsilon, says, tmp_path):
    with pytest.raises(ne.LimitError, match=says):
        ne.Index.build(normal(100, dimension), method="table", epsilon=epsilon, path=tmp_path / "index")
    assert not (tmp_path / "index").exists()


@pytest.mark.parametrize("text", ["lots", "-1", "1e9", "9" * 5000], ids=lambda text: text[:5])
def test_a_limit_that_is_no_number_is_refused(text, monkeypatch):
    monkeypatch.setenv(LIMIT, text)
    with pytest.raises(ne.InputError, match=f"{LIMIT} must be a whole number"):
        ne.Index.build(normal(100, 2), method="table", epsilon=1)


def test_a_lenient_build_leaves_the_table_out(monkeypatch, caplog):
    monkeypatch.setenv(LIMIT, "1000")
    config, points = Config.checked(2, method="table", epsilon=1, seed=0), normal(300, 2)
    space, order = Space.build(config, ArrayRows(points, "l2"), strict=False)
    assert "without its table" in caplog.text
    promise = Promise.checked(epsilon=1)
    found = Space(config, space.arrays).decide(points[:1], order, None, 300, promise, 0.0)
    assert (order[found.rows].tolist(), found.methods) == ([0], ["grid"])


def test_writes_go_on_and_last_when_merges_meet_the_limit(monkeypatch, tmp_path):
    points = normal(10_000, 2)
    with ne.Index.build(points[:500], method="table", epsilon=1, path=tmp_path, seed=0) as index:
        monkeypatch.setenv(LIMIT, "1000")
        for start in range(500, 10_000, 500):
            index.upsert(points[start : start + 500], ids=range(start, start + 500))
        index.compact()
        assert (index.info().segments, index.decide(points[9], 0.01, epsilon=1).stats.method) == (1, "grid")
    with ne.Index.open(tmp_path, read_only=True) as index:
        assert len(index) == 10_000
        assert [index.decide(points[row], 0, epsilon=1).id for row in range(0, 10_000, 999)] == [*range(0, 10_000, 999)]
    monkeypatch.delenv(LIMIT)
    with ne.Index.open(tmp_path) as index:
        index.delete([0])
        index.compact()
        assert (len(index), index.decide(points[9999], 0.01, epsilon=1).stats.method) == (9_999, "table")
