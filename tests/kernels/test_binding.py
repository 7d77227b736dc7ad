"""The C code checks what it is handed, and is chosen at run time."""

import os
import subprocess
import sys

import numpy as np
import pytest

import nearenough as ne
from nearenough import kernels
from nearenough.columns.vectors import ArrayRows
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.space import Space
from nearenough.fields.promise import Promise

VECTORS = np.random.default_rng(0).normal(size=(2500, 200)).astype(np.float32)
CONFIG = Config.checked(200, seed=0)


@pytest.fixture(scope="module")
def arrays():
    return Space.build(CONFIG, ArrayRows(VECTORS, "l2"))[0].arrays


def python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)


def test_an_array_of_the_wrong_size_or_type_is_refused(arrays):
    for name, array in arrays.items():
        for wrong in (array.ravel()[:-1], np.zeros(array.shape, np.float16)):
            with pytest.raises(ne.DamagedError):
                Space(CONFIG, arrays | {name: wrong})


def test_no_content_makes_a_search_read_outside_its_arrays(arrays):
    """The sanitizers' run of this test is the one that sees a stray read."""
    rng, keys, outcomes = np.random.default_rng(0), np.arange(len(VECTORS)), set()
    for name in [*arrays] * 8:
        broken = arrays[name].copy()
        raw = broken.reshape(-1).view(np.uint8)
        raw[rng.integers(len(raw), size=1 + len(raw) // rng.choice([4, 400]))] = rng.integers(256)
        try:
            space = Space(CONFIG, arrays | {name: broken})
            rows = space.top(VECTORS[:4], keys, None, len(keys), Promise.checked(k=3), None).rows
            space.decide(VECTORS[:1] + 1, keys, None, len(keys), Promise.checked(), 5.0)
            outcomes.add(bool(np.isin(rows, keys).all()))
        except ne.DamagedError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_level_can_be_forced_but_not_invented():
    show = "from nearenough import kernels; print(kernels.level())"
    assert python(show, NEARENOUGH_SIMD="scalar").stdout == "scalar\n"
    assert "must be one of numpy, scalar" in python(show, NEARENOUGH_SIMD="mmx").stderr
    assert python(show, NEARENOUGH_SIMD="").stdout.strip() == kernels.levels()[-1]


def test_without_the_c_module_the_twins_answer_after_a_warning():
    result = python(
        "import sys; sys.modules['nearenough.kernels._native'] = None\n"
        "import nearenough as ne\n"
        "print(ne.Index.build([[i, 0] for i in range(200)]).search([7.2, 0], k=2).ids)",
        NEARENOUGH_SIMD="",
    )
    assert result.stdout == "[7, 8]\n"
    assert "C kernels are missing" in result.stderr
