"""Clients and servers of the release and of today work with each other."""

import os
import subprocess
import sys

import nearenough as ne
from nearenough_client import Client
from tests.compatibility import program
from tests.serving import server_process, server_thread


def test_the_released_client_with_this_server(released, tmp_path):
    with server_thread(tmp_path / "data", api_key="secret") as url:
        command = [sys.executable, program.__file__, url, tmp_path]
        ran = subprocess.run(command, env=os.environ | released, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.startswith(released["PYTHONPATH"].split(os.pathsep)[0])


def test_this_client_with_the_released_server(released, tmp_path):
    with server_process(tmp_path / "data", env=released, api_key="secret") as server:
        program.main(server.url, tmp_path)
        with Client(server.url, "secret") as client:
            assert (client.server()["version"], client.server()["kernels"]) == ("0.1.0", "numpy")


def test_the_program_with_a_local_index(tmp_path):
    index = ne.Index.build(program.VECTORS, ids=program.IDS, metadata=program.METADATA)
    program.read(index)
    program.write(index, tmp_path)
