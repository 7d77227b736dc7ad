"""The plug-in, placed and called as ann-benchmarks' definitions.py and runner.py do it."""

import functools
import importlib
import itertools
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import nearenough as ne
from tests import oracle

PLUGIN = Path(__file__).parents[2] / "bench" / "ann_benchmarks" / "nearenough"
K = 10


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the algorithm and its groups of query arguments. BaseANN is empty, so no default can hide a gap."""
    algorithms = tmp_path / "ann_benchmarks" / "algorithms"
    shutil.copytree(PLUGIN, algorithms / PLUGIN.name)
    (algorithms / "base").mkdir()
    (algorithms / "base" / "module.py").write_text("class BaseANN: pass")
    monkeypatch.syspath_prepend(tmp_path)

    def instantiate(point_type, metric, method="grid"):
        [definition] = yaml.safe_load((PLUGIN / "config.yml").read_text())[point_type][metric]
        group = definition["run_groups"][method]
        assert definition["docker_tag"] == f"ann-benchmarks-{PLUGIN.name}"  # the tag that install.py gives
        constructor = getattr(importlib.import_module(f"{definition['module']}.module"), definition["constructor"])
        arguments = [metric if argument == "@metric" else argument for argument in definition["base_args"]]
        assert isinstance(group["args"], list)  # the harness hands a mapping to the constructor, an empty one too
        return constructor(*arguments, *group["args"]), list(itertools.product(*group["query_args"]))

    yield instantiate
    for name in [name for name in sys.modules if name.partition(".")[0] == "ann_benchmarks"]:
        del sys.modules[name]


def ask(algorithm, queries, batch):
    if not batch:
        return [algorithm.query(query, K) for query in queries]
    algorithm.batch_query(queries, K)
    return algorithm.get_batch_results()


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize(
    ("point_type", "metric", "ours"),
    [("float", "euclidean", "l2"), ("float", "angular", "cosine"), ("bit", "hamming", "hamming")],
)
def test_each_setting_reaches_its_recall(load, monkeypatch, point_type, metric, ours, batch):
    rng = np.random.default_rng(0)
    vectors = (rng.normal(size=(1530, 64)) * rng.uniform(0.5, 2, (1530, 1))).astype(np.float32)
    queries, train = np.split(vectors > 0 if point_type == "bit" else vectors, [30])
    true = np.array([oracle.distances(train, query, ours) for query in queries])
    near = true <= np.sort(true)[:, K - 1 : K] + 1e-9
    monkeypatch.setattr(ne.Index, "build", functools.partial(ne.Index.build, seed=0))
    algorithm, settings = load(point_type, metric)
    algorithm.fit(train)
    names = set()
    for setting in settings:
        algorithm.set_query_arguments(*setting)
        names.add(algorithm.name)
        found = ask(algorithm, queries, batch)
        assert [len(set(rows)) for rows in found] == [K] * len(queries)
        assert np.take_along_axis(near, np.array(found), axis=1).mean() >= setting[0]
    assert len(names) == len(settings)
    algorithm.done()


@pytest.mark.parametrize(("metric", "batch"), [("euclidean", False), ("angular", True)])
def test_the_graph_answers_each_setting_as_a_stream(load, monkeypatch, metric, batch):
    queries, train = np.split(np.random.default_rng(0).normal(size=(620, 16)).astype(np.float32), [20])
    built, build = [], ne.Index.build
    monkeypatch.setattr(ne.Index, "build", lambda *given, **named: built.append(build(*given, **named)) or built[0])
    algorithm, settings = load("float", metric, "graph")
    algorithm.fit(train)
    for setting in settings:
        algorithm.set_query_arguments(*setting)
        assert [len(set(rows)) for rows in ask(algorithm, queries, batch)] == [K] * len(queries)
    assert built[0].info().method == "graph"
    assert [(report.mean_recall, report.queries) for report in built[0].recall_report()] == [
        (recall, len(queries)) for (recall,) in settings
    ]


@pytest.mark.parametrize("batch", [False, True])
def test_zero_vectors_in_an_angular_set_shift_no_row_number(load, batch):
    algorithm, _ = load("float", "angular")
    algorithm.fit(np.array([[0, 0], [1, 0], [0, 0], [0, 1]], np.float32))
    assert ask(algorithm, np.array([[1, 3], [0, 0], [3, 1]], np.float32), batch) == [[3, 1], [], [1, 3]]
    algorithm.done()
