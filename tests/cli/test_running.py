"""What holds for every command: help, errors, signals, pipes and terminals."""

import dataclasses
import fcntl
import json
import os
import pty
import re
import shlex
import signal
import struct
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import typer

import nearenough as ne
import nearenough_server
from nearenough import types
from nearenough_cli.commands import app
from nearenough_client import Client
from tests.behaviour.samples import line
from tests.serving import PATIENCE, server_process

COMMAND = [sys.executable, "-m", "nearenough_cli"]
GROUP = typer.main.get_command(app)
HOSTILE = "[bold red]x[/]\x1b]0;title\x07\x9b2J\r\n\u202e:smile:"


def test_help_imports_nothing_heavy():
    script = "import sys, nearenough_cli; nearenough_cli.main(['build', '--help']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "Examples:" in words
    assert not {"numpy", "scipy", "httpx", "fastapi", "rich.console", "nearenough.errors"} & set(words)


@pytest.mark.parametrize("name", ["", *GROUP.commands])
def test_help_has_examples_that_parse(run, name):
    examples = re.findall(r"^ {4}(?:\S+=\S+ )?nearenough (.*)", run(f"{name} --help").out, re.MULTILINE)
    assert examples
    for command, *arguments in map(shlex.split, examples):
        assert name in ("", command)
        GROUP.commands[command].make_context(command, arguments)


def test_the_manual_has_every_command_and_flag():
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text()
    for name, command in GROUP.commands.items():
        flags = [flag for option in command.params for flag in option.opts if flag.startswith("-")]
        assert [word for word in [f"`{name} ", *flags] if word not in manual] == []


def test_flags_follow_the_library(run):
    reader_flags = [f"--{field.name.replace('_', '-')} " for field in dataclasses.fields(ne.formats.Options)]
    for name in ("build", "import", "query", "audit", "project"):
        lacking = [] if name in ("build", "import") else ["--fields "]
        assert [flag for flag in reader_flags if flag not in run(f"{name} --help").out] == lacking
    text = run("build --help").out + run("project --help").out
    for choices in (types.Metric, types.Method, types.HeadKind, types.RotationKind, ne.projections.Kind):
        assert "|".join(get_args(choices)) in text


def test_no_arguments_and_version(run):
    assert "Commands:" in run("").out
    assert run("--version").out.startswith(f"nearenough {ne.__version__} ")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("quer", "No such command"),
        ("query", "Missing argument 'INDEX'. See nearenough query --help"),
        ("query index", "exactly one"),
        ("query index q.npy --id 1", "exactly one"),
        ("query index --id 1 -k ten", "-k"),
        ("query index --id 1 --radius 1 --recall 0.9", "--recall"),
        ("query index --id 1 --id-column a", "--id-column"),
        ("query index --id 1 --filter {a:1}", "must be JSON"),
        ("query index --id 1 --filter null", "must be a JSON object"),
        ('query index --id 1 --filter {"a":1,"a":2}', "repeats a key"),
        ("audit index q.npy --sample 5", "--sample"),
        ("build a.npy index --metric euclid", "'cosine'"),
        ("duplicates index", "--radius"),
        ("snapshot index -", "standard output"),
        ("serve --port 70000", "--port"),
    ],
)
def test_misuse_is_one_line_and_exit_code_2(run, words, message):
    ran = run(words)
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert message in ran.error


def test_a_url_without_its_scheme_is_not_taken_for_a_folder(run, trees_file):
    assert "try http://localhost:8000/v1" in run(f"build {trees_file} localhost:8000/v1/indexes/a").error
    assert os.listdir() == [trees_file]


def test_a_missing_extra_names_its_install_command(run, monkeypatch):
    ne.Index.build(line(2), path="index").close()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert 'pip install ".[arrow]"' in run("export index a.parquet").error


def test_an_unforeseen_fault_is_one_line_unless_asked(run, monkeypatch):
    monkeypatch.setattr(ne.Index, "open", lambda *arguments, **options: 1 / 0)
    ran = run("info index")
    assert (ran.code, ran.err.count("\n"), "ZeroDivisionError" in ran.err) == (1, 1, True)
    monkeypatch.setenv("NEARENOUGH_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run("info index")


def test_users_text_stays_text(run, place):
    rows = [{"id": HOSTILE, "vector": [0, 0], HOSTILE: HOSTILE}, {"id": "雪", "vector": [0, 0]}]
    Path(file := f"{HOSTILE.replace('/', '')}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    runs = [
        run("build", file, place),
        run(f"query {place}", file),
        run(f"query {place} --json", file),
        run(f"duplicates {place} --radius 0"),
        run("info", HOSTILE),
        run(f"query {place}", f"--{HOSTILE}"),
    ]
    assert [ran.code for ran in runs] == [0, 0, 0, 0, 1, 2]
    assert all((ran.out + ran.err).replace("\n", "").isprintable() for ran in runs)
    assert r"[bold red]x[/]\x1b]0;title\x07\x9b2J\r\n\u202e:smile:" in runs[1].out
    assert "雪" in runs[1].out
    assert {hit["id"] for hit in runs[2].documents[0]["hits"]} == {HOSTILE, "雪"}


def test_on_a_terminal_there_is_a_bar_and_metadata_is_cut_to_fit():
    ne.Index.build(line(2), metadata=[{"text": "long " * 99}] * 2, path="index").close()
    np.save("q.npy", line(1))
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 60, 0, 0))
    env = {name: value for name, value in os.environ.items() if name != "COLUMNS"} | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, "query", "index", "q.npy"], stdout=theirs, stderr=theirs, env=env) as process:
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # Linux ends a terminal with EIO
            while chunk := terminal.read(4096):
                screen += chunk
    bar, _, results = screen.decode().partition("Query 0")
    assert (process.returncode, "searching" in bar, "\x1b" in results) == (0, True, False)
    assert [len(row) for row in results.splitlines() if row.endswith("...")] == [60, 60]


def test_a_closed_pipe_is_quiet():
    ne.Index.build(line(2), ids=["雪", "b"], path="index").close()
    reading, writing = os.pipe()
    os.close(reading)
    command, env = [*COMMAND, "query", "index", "--id", "b"], os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=env)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


# The command, held when its build has written its files but not yet committed them.
HELD_BUILD = """
import sys, time
from nearenough.indexer.writer import Writer
from nearenough_cli import main

def held(*arguments, **options):
    print("held", flush=True)
    while True:
        time.sleep(0.01)

Writer.commit = held
sys.exit(main())
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_build_leaves_no_half_index(trees_file, number):
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + HELD_BUILD
    command = [sys.executable, "-c", script, "build", trees_file, "new/index"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "held\n"
        assert list(Path("new/index").rglob("*vectors*"))
        process.send_signal(number)
        _, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, errors.splitlines()[1:]) == (128 + number, ["interrupted"])
    assert os.listdir() == [trees_file]


def test_serve_passes_only_the_flags_that_were_given(run, monkeypatch):
    seen = []
    monkeypatch.setattr(nearenough_server, "Settings", dict)
    monkeypatch.setattr(nearenough_server, "serve", seen.append)
    run("serve")
    run("serve --data d --host ::1 --port 0 --demo --ray local --read-only --allow-anonymous")
    switches = {"demo": True, "read_only": True, "allow_anonymous": True}
    assert seen == [{}, {"data": "d", "host": "::1", "port": 0, "ray": "local"} | switches]


def test_serve_serves_and_stops_cleanly(tmp_path):
    command = [*COMMAND, "serve", "--demo", "--data", "flagged"]
    with server_process(tmp_path / "from-the-environment", command=command) as server, Client(server.url) as client:
        assert "cello" in client.open("demo").search(id="violin", recall=1).ids
        assert server.stop() == 0
    assert os.listdir() == ["flagged"]
