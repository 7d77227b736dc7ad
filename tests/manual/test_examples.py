"""The manual's examples run, and print what it shows."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.serving import server_thread

ROOT = Path(__file__).parents[2]
ADDRESS = re.compile(r"(localhost|127\.0\.0\.1):8000")


def assert_shows(shown, printed):
    """`...` stands for any text."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), f"{shown!r} is shown, but got {printed!r}"


def run_console(block):
    """A command that is shown without output need only succeed."""
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for step in block.split("$ ")[1:]:
        command, _, shown = step.partition("\n")
        done = subprocess.run(command, shell=True, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert_shows(shown or "...", done.stdout)


def run_python(block, names, capsys):
    """What it prints is shown in a comment after `print(...)`, or in comments that are lines of their own."""
    exec(block, names)
    shown = re.findall(r"^(?:\s*print\(.*\)  )?# (.*)", block, re.MULTILINE)
    assert_shows("\n".join(shown), capsys.readouterr().out)


@pytest.mark.parametrize(
    ("page", "blocks"),
    [
        ("README.md", 2),
        ("docs/tutorial.md", 4),
        ("docs/library.md", 3),
        ("docs/text.md", 2),
        ("docs/fields.md", 1),
        ("docs/filters.md", 1),
        ("docs/searches.md", 2),
    ],
)
def test_the_examples_print_what_is_shown(page, blocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with server_thread(tmp_path / "data", demo=page == "README.md") as url:
        text, names = ADDRESS.sub(url.removeprefix("http://"), (ROOT / page).read_text()), {}
        examples = re.findall(r"```(console|python)\n(.*?)```", text, re.DOTALL)
        assert len(examples) >= blocks
        for language, block in examples:
            if "qdrant_client" not in block:  # `make test-qdrant` runs those
                run_console(block) if language == "console" else run_python(block, names, capsys)


def test_links_lead_to_files_and_headings():
    broken = []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, heading in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", re.sub(r"`[^`]*`", "", page.read_text())
        ):
            target = page.parent / file if file else page
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if heading and target.exists() else []
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            if not target.exists() or (heading and heading not in anchors):
                broken.append(f"{page.name}: {file}#{heading}")
    assert broken == []
