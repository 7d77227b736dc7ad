import importlib
import sys

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from nearenough.errors import InputError, MissingExtraError
from nearenough.projections import KINDS, dimension_for
from nearenough.projections.sklearn import RandomProjection

# BLAS sums the last few rows of a product in another order than the rest, so a row's place can change its last bit.
FINER_THAN_FLOAT32 = {"check_methods_sample_order_invariance": "it allows 1e-7, and a float32 step is up to 1.2e-7"}


@pytest.mark.parametrize(
    "estimator", [RandomProjection(), *(RandomProjection(1, kind=kind) for kind in KINDS)], ids=repr
)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_skip=None, expected_failed_checks=FINER_THAN_FLOAT32)
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 3])
def test_the_order_of_rows_changes_only_the_rounding(kind, size):
    random = np.random.default_rng(0)
    rows, order = random.random((20, 3)), random.permutation(20)
    fitted = RandomProjection(size, kind=kind, random_state=0).fit(rows)
    np.testing.assert_allclose(fitted.transform(rows[order]), fitted.transform(rows)[order], rtol=0, atol=1e-6)


def test_auto_keeps_the_distances():
    rows = np.random.default_rng(0).standard_normal((30, 1000))
    wide = RandomProjection(epsilon=0.3, delta=1e-6, random_state=0).fit_transform(rows)
    assert wide.shape == (30, dimension_for(30, 0.3, 1e-6, kind="fjlt"))
    np.testing.assert_allclose(pdist(wide), pdist(rows), rtol=0.3)
    narrow = RandomProjection(random_state=0).fit_transform(rows[:, :20])
    assert narrow.shape == (30, 20)
    np.testing.assert_allclose(pdist(narrow), pdist(rows[:, :20]), rtol=1e-5)


def test_in_a_pipeline_on_text():
    pipeline = make_pipeline(TfidfVectorizer(), RandomProjection(2, kind="sparse", random_state=0))
    assert pipeline.fit_transform(["oak elm", "fir", "ash oak"]).shape == (3, 2)
    assert list(pipeline.get_feature_names_out()) == ["randomprojection0", "randomprojection1"]


def test_a_bad_size_is_refused():
    with pytest.raises(InputError, match="n_components"):
        RandomProjection("all").fit([[1, 2]])


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "nearenough.projections.sklearn")
    with pytest.raises(MissingExtraError, match=r"\[sklearn\]"):
        importlib.import_module("nearenough.projections.sklearn")
