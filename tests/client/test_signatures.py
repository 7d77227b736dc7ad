import inspect
import typing

import pytest

import nearenough_client
from nearenough import Index
from nearenough_client import Client, RemoteIndex

MAKERS = ["build", "create", "open", "restore"]
LOCAL_ONLY = {"wait_for_merges"}
SERVERS_LIMITS = ["max_bytes", "max_point_bytes"]
SPECIAL = ["__len__", "__bool__", "__contains__", "__enter__", "__exit__"]
SHARED = [name for name in dir(Index) if not name.startswith("_") and name not in {*MAKERS, *LOCAL_ONLY}]


def parameters(function, leaving_out=()):
    types = typing.get_type_hints(function)
    listed = inspect.signature(function).parameters.values()
    return [(p.name, p.kind, p.default, types.get(p.name)) for p in listed if p.name not in leaving_out]


@pytest.mark.parametrize("name", SHARED + SPECIAL)
def test_a_handle_has_each_method_of_an_index(name):
    local, remote = getattr(Index, name), getattr(RemoteIndex, name)
    if isinstance(local, property):
        local, remote = local.fget, remote.fget
    assert parameters(remote, ["progress"] if name == "upsert" else []) == parameters(local, SERVERS_LIMITS)
    assert typing.get_type_hints(remote)["return"] == typing.get_type_hints(local)["return"]


@pytest.mark.parametrize("name", MAKERS)
def test_a_client_makes_indexes_with_the_same_options(name):
    local = parameters(getattr(Index, name), ["path", "read_only", "max_bytes"])
    assert parameters(getattr(Client, name), ["self", "name", "exist_ok", "replace", "long_names"]) == local


def test_the_export_list():
    plain = ["Client", "Job", "RemoteIndex"]
    assert nearenough_client.__all__ == [*(f"Async{name}" for name in plain), *plain, "migrate", "timeout"]
