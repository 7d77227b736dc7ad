"""The package's one list of public names."""

import subprocess
import sys
import tomllib
from pathlib import Path

import nearenough as ne
from nearenough import errors

SUBMODULES = ["formats", "linalg", "projections", "sketches"]


def test_the_public_names():
    classes = {name: value for name, value in vars(errors).items() if isinstance(value, type)}
    raised = [name for name, value in classes.items() if value.__module__ == errors.__name__]
    results = ["Answer", "Audit", "Decision", "Group", "Guarantee", "Hit", "Pair", "Question", "Stats"]
    results += ["RecallReading", "RecallReport"]
    store = ["Catalog", "Index", "Info", "Listing", "Point", "SnapshotInfo"]
    assert sorted(ne.__all__) == sorted([*raised, *results, *store, *SUBMODULES, "set_threads", "__version__"])
    assert all(getattr(ne, name) is not None for name in ne.__all__)
    assert all(issubclass(getattr(ne, name), ne.NearEnoughError) for name in raised)
    assert not hasattr(ne, "nothing")


def test_the_version_is_the_project_s():
    assert (
        ne.__version__
        == tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]["version"]
    )


def test_importing_loads_nothing_heavy_or_optional():
    script = "import sys, nearenough; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "nearenough.index" in loaded
    assert not {"scipy", "fastapi", "pyarrow", "h5py", "ray", "obstore", "nearenough.formats"} & set(loaded)
