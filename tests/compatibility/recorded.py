"""What `tests/fixtures/release.py` recorded of each release."""

import json
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDER = FIXTURES / "release-0.1.0"  # the first
RELEASES = sorted(folder.name.removeprefix("release-") for folder in FIXTURES.glob("release-*"))


def recorded(release, file):
    path = FIXTURES / f"release-{release}" / file
    return json.loads(path.read_text()) if path.suffix == ".json" else path


def assert_holds(today, released, where="the value"):
    """Objects may have gained members. Floats may differ as float32 sums do between machines."""
    if isinstance(released, dict):
        assert not released.keys() - today.keys(), f"{where} has lost members"
        for key, member in released.items():
            assert_holds(today[key], member, f"{where}.{key}")
    elif isinstance(released, list):
        for number, pair in enumerate(zip(today, released, strict=True)):
            assert_holds(*pair, f"{where}[{number}]")
    else:
        assert today == (pytest.approx(released, abs=1e-4) if isinstance(released, float) else released), where
