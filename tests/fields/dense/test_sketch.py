"""The sketch's error follows its law: T is one coordinate of a uniform unit vector in D - 1 dimensions."""

import numpy as np
import pytest
from scipy import stats

from bench.fjlt_tails import multiples
from nearenough import kernels
from nearenough.fields.dense.pleb.frame import padded
from nearenough.fields.dense.pleb.sketch import quantile
from nearenough.projections import rotation
from tests.promising import FALSE_ALARM, allowed, orthogonal_pair

SHAPES = ["axes", "diagonals", "hadamard", "blocks"]


def errors(kind, dimension, trials):
    """T for each trial, shape of input, and sketch of the first 64 signs or all of them."""
    rng, width = np.random.default_rng(dimension), padded(dimension)
    pairs = np.zeros((len(SHAPES), 2, width), np.float32)
    pairs[:, :, :dimension] = [orthogonal_pair(dimension, shape, rng) for shape in SHAPES]
    found = np.empty((trials, len(SHAPES), 2))
    for trial in range(trials):
        turned = rotation.rotated(rotation.draw(kind, dimension, width, rng), pairs.reshape(-1, width).copy())
        r, v = turned[0::2], turned[1::2]
        for stage, bits in enumerate((64, width)):
            along = np.abs(r[:, :bits]).sum(axis=1)
            found[trial, :, stage] = (np.sign(r[:, :bits]) * v[:, :bits]).sum(axis=1) / np.sqrt(bits - along**2)
    return found.reshape(trials, -1), width


@pytest.mark.parametrize(
    ("kind", "dimension", "trials"),
    [("orthogonal", 40, 3000), ("fjlt", 160, 6000), ("fjlt", 256, 6000), ("fjlt", 384, 6000), ("fjlt", 1000, 6000)],
)
def test_the_error_follows_the_law(kind, dimension, trials):
    found, width = errors(kind, dimension, trials)
    law = stats.beta((width - 2) / 2, (width - 2) / 2, loc=-1, scale=2)
    for column in found.T:
        assert stats.kstest(column, law.cdf).pvalue > FALSE_ALARM
        for share in (0.1, 0.01, 0.001):
            assert np.sum(column > quantile(width, share)) <= allowed(trials, share)


@pytest.mark.parametrize(("rounds", "holds"), [(rotation.ROUNDS, True), (1, False)])
def test_the_far_tail_stays_within_the_margin(monkeypatch, rounds, holds):
    """A million pairs of spikes. Four estimates are each allowed four standard errors: false alarms are about 1e-4."""
    monkeypatch.setattr(rotation, "ROUNDS", rounds)
    found, errors = multiples(224, "axes", 1e6, [1e-4, 1e-5])
    assert ((found - 4 * errors).max() * rotation.FJLT_TRUST < 1) == holds


def test_one_round_is_not_enough(monkeypatch):
    monkeypatch.setattr(rotation, "ROUNDS", 1)
    found, width = errors("fjlt", 992, 1000)
    law = stats.beta((width - 2) / 2, (width - 2) / 2, loc=-1, scale=2)
    assert min(stats.kstest(column, law.cdf).pvalue for column in found.T) < FALSE_ALARM


@pytest.mark.parametrize("share", [0.4, 0.01, 1e-9])
def test_the_quantile_is_that_of_a_coordinate_on_the_sphere(share):
    assert quantile(96, share) == pytest.approx(stats.beta(47, 47, loc=-1, scale=2).isf(share))


def test_half_a_share_needs_no_margin():
    assert quantile(96, 0.5) == quantile(96, 0.9) == 0


@pytest.mark.parametrize(("kind", "dimension"), [("orthogonal", 33), ("fjlt", 33), ("fjlt", 512), ("fjlt", 1001)])
def test_a_rotation_keeps_inner_products(kind, dimension, level):
    rng, width = np.random.default_rng(0), padded(dimension)
    rows = np.pad(rng.normal(size=(5, dimension)).astype(np.float32), ((0, 0), (0, width - dimension)))
    turned = rotation.rotated(rotation.draw(kind, dimension, width, rng), rows.copy())
    assert kernels.level() == level
    assert not np.allclose(turned, rows, atol=0.1)
    np.testing.assert_allclose(turned @ turned.T, rows @ rows.T, atol=1e-5 * dimension)
