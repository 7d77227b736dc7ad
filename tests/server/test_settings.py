import re
import subprocess
import sys
from pathlib import Path

import pytest

from nearenough import InputError
from nearenough_server import Settings
from tests.server.calling import serving

ROOT = Path(__file__).parents[2]


def test_one_page_lists_every_setting_and_no_other():
    sources = "".join(file.read_text() for folder in ("core", "app") for file in (ROOT / folder).rglob("*.py"))
    used = {*re.findall(r"NEARENOUGH_([A-Z0-9_]*[A-Z0-9])\b", sources), *map(str.upper, Settings.model_fields)}
    first_cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "settings.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(first_cells))) == sorted(used)


def test_the_link_that_kubernetes_injects_is_no_port(monkeypatch):
    monkeypatch.setenv("NEARENOUGH_PORT", "tcp://10.96.0.7:80")
    assert (Settings().port, Settings(port=5).port) == (8000, 5)
    monkeypatch.setenv("NEARENOUGH_PORT", "eighty")
    with pytest.raises(InputError, match="NEARENOUGH_PORT"):
        Settings()


@pytest.mark.parametrize("origins", ["app.example.org", "https://app.example.org/page", "*"])
def test_origins_that_would_not_work_or_open_the_server_to_all_are_refused(origins):
    with pytest.raises(InputError, match="NEARENOUGH_CORS_ORIGINS"):
        Settings(cors_origins=origins)


def test_the_health_check_of_the_image_finds_the_port_in_use(tmp_path):
    def healthy():
        environment = {"NEARENOUGH_URL_FILE": str(tmp_path / "url"), "NEARENOUGH_PORT": "0"}
        command = [sys.executable, ROOT / "docker" / "healthcheck.py"]
        return subprocess.run(command, env=environment, capture_output=True).returncode == 0

    with serving(tmp_path / "data", url_file=tmp_path / "url"):
        assert healthy()
    assert not healthy()
