"""The grid keeps the promise where it is hardest, and the test would notice if it did not."""

import pytest

from nearenough import kernels
from nearenough.fields.dense.pleb import grid, head, sketch
from tests import promising
from tests.promising import allowed, ask_decide, ask_nearest, ask_within, misses, planted

TRIALS, DELTA = 400, 0.2


def holds(built, case, ask):
    return all(misses(built, case, delta, ask) <= allowed(TRIALS, delta) for delta in (DELTA, 0.002, 0))


@pytest.fixture
def weaken(monkeypatch):
    def patch(module, name, change):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args: change(original(*args)))
        grid.spend.cache_clear()

    yield patch
    grid.spend.cache_clear()


@pytest.mark.parametrize(
    ("dimension", "metric", "shape", "rotation"),
    [
        (48, "l2", "dense", "auto"),
        (64, "dot", "axes", "auto"),
        (100, "cosine", "hadamard", "fjlt"),
        (200, "l2", "diagonals", "orthogonal"),
        (256, "l2", "hadamard", "auto"),
        (384, "dot", "blocks", "auto"),
        (1000, "l2", "axes", "auto"),
    ],
)
def test_misses_occur_stay_under_delta_and_exceed_it_at_half_the_quantile(dimension, metric, shape, rotation, weaken):
    case = planted(dimension, metric=metric, shape=shape, background=40)
    built = promising.indexes(case, TRIALS, rotation=rotation)
    assert all(holds(built, case, ask) for ask in (ask_nearest, ask_decide, ask_within))
    assert misses(built, case, DELTA, ask_within) > 0
    assert metric == "dot" or misses(built, case, DELTA, ask_nearest) > 0
    weaken(sketch, "quantile", lambda z: z / 2)
    assert not holds(built, case, ask_within)


def test_every_simd_level_keeps_the_promise_and_fails_at_half_the_quantile(level, weaken):
    case = planted(288, epsilon=0.05, background=40)
    built = promising.indexes(case, TRIALS)
    assert kernels.level() == level
    assert holds(built, case, ask_nearest)
    assert holds(built, case, ask_within)
    assert misses(built, case, DELTA, ask_within) > 0
    weaken(sketch, "quantile", lambda z: z / 2)
    assert not holds(built, case, ask_within)


def test_a_random_head_is_charged_to_delta(weaken):
    """Under Hamming no sketch follows the head, and a cell of copies has a box that is one point."""
    case = planted(128, metric="hamming")
    case.vectors = case.vectors[[0] * 70]
    built = promising.indexes(case, TRIALS, head="jl")

    def ask(index, case, delta):
        answer = index.within(case.query, case.distance, delta=delta)
        assert answer.guarantee.delta == (0 if len(answer) else delta)
        return len(answer) == 70, answer.stats.method

    assert 0 < misses(built, case, DELTA, ask) <= allowed(TRIALS, DELTA)
    assert misses(built, case, 0, ask) == 0
    weaken(head, "stretch", lambda stretch: stretch * 1.15)
    assert misses(built, case, DELTA, ask) > allowed(TRIALS, DELTA)


def test_recall_is_the_chance_of_each_neighbour():
    case = planted(96, background=40)
    built = promising.indexes(case, TRIALS)
    answers = [index.search(case.query, k=1, recall=0.8) for index in built]
    assert 0 < sum(answer.ids != [0] for answer in answers) <= allowed(TRIALS, 0.2)
    guarantee = built[0].search(case.query, k=3, recall=0.8).guarantee
    assert (guarantee.kind, guarantee.epsilon, guarantee.recall) == ("probable", 0, 0.8)
    assert guarantee.delta == pytest.approx(0.6)
