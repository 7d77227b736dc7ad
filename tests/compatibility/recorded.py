"""What `tests/fixtures/release.py` recorded of the release 0.1.0."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "fixtures" / "release-0.1.0"
INTERFACE = json.loads((FOLDER / "interface.json").read_text())
CONTENTS = json.loads((FOLDER / "contents.json").read_text())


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
