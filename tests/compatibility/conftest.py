import os
import zipfile

import pytest

from tests.compatibility.recorded import FOLDER


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """Environment variables under which Python imports the release, with NumPy in place of its C kernels."""
    root = tmp_path_factory.mktemp("release")
    with zipfile.ZipFile(FOLDER / "sources.zip") as sources:
        sources.extractall(root)
    return {"PYTHONPATH": f"{root / 'core'}{os.pathsep}{root / 'app'}", "NEARENOUGH_SIMD": "numpy"}
