"""Every name, argument, flag, route and setting of each release is still there, and means the same."""

import pytest

from tests.compatibility import interface
from tests.compatibility.recorded import RELEASES, recorded


@pytest.fixture(params=RELEASES)
def offered(request):
    return recorded(request.param, "interface.json")


def broken_calls(released, today):
    """How a call that fitted the released parameters can fail to fit today's, or mean something else."""

    def split(parameters):
        ordered = [(name, default) for name, kind, default in parameters if kind.startswith("POSITIONAL")]
        named = {name: default for name, kind, default in parameters if kind.endswith(("OR_KEYWORD", "KEYWORD_ONLY"))}
        return dict(enumerate(ordered)), named, {kind for _, kind, _ in parameters if kind.startswith("VAR")}

    def same(before, now):
        return before is None or now in (before, interface.UNSTATED)

    (old_order, old_names, old_rest), (order, names, rest) = split(released), split(today)
    for position, (name, default) in old_order.items():
        if position not in order or order[position][0] != name or not same(default, order[position][1]):
            yield f"argument {position} was {name}={default}, and is {order.get(position)}"
    for name, default in old_names.items():
        if name not in names or not same(default, names[name]):
            yield f"{name} had the default {default}, and has {names.get(name, 'gone')}"
    yield from (f"{name} is new and required" for name in names.keys() - old_names.keys() if names[name] is None)
    yield from (f"argument {n} is new and required" for n in order.keys() - old_order.keys() if order[n][1] is None)
    yield from (f"{kind} is gone" for kind in old_rest - rest)


@pytest.mark.parametrize(
    "changed", [lambda b, a=1, *, c=2: 0, lambda a, b=1: 0, lambda a, b=1, *, c=3: 0, lambda a, b=1, *, c=2, d: 0]
)
def test_a_broken_call_is_noticed(changed):
    released = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert list(broken_calls(released, interface.parameters(changed)))
    assert not list(broken_calls(released, interface.parameters(lambda a=0, b=1, e=4, *, d=3, c=2: 0)))


def test_names_and_signatures(offered):
    faults = []
    for path, released in offered["names"].items():
        today = interface.described(path)
        match released:
            case {"parameters": parameters}:
                faults += [f"{path}: {fault}" for fault in broken_calls(parameters, today["parameters"])]
            case {"bases": bases}:
                faults += [f"{path} is no {base}" for base in bases if base not in today["bases"]]
    assert faults == []


def test_commands_and_flags(offered):
    today = interface.commands()
    commands = offered["commands"].items()
    assert [f"{name}: {fault}" for name, flags in commands for fault in broken_calls(flags, today[name])] == []


def test_routes(offered):
    today = interface.routes()
    for route, released in offered["routes"].items():
        for part in ("takes", "gives"):
            assert not {*released[part]} - {*today[route][part]}, route
        newly_needed = {*today[route]["needs"]} - {*released["needs"]}
        assert not [path for path in newly_needed if path.rpartition(".")[0] in ("", "body", *released["takes"])], route


def test_settings(offered):
    today = interface.settings()
    for name, default in offered["settings"].items():
        assert today[name] == default or (name.startswith("max_") and int(today[name]) > int(default)), name
