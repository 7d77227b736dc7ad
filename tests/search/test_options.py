"""Search and build options are declared once, and every interface shows them."""

import dataclasses
import inspect
import pickle
import typing

import numpy as np
import pytest

import nearenough as ne
from nearenough.declarations import declared
from nearenough.fields.schema import BuildOptions
from nearenough.search import plan
from nearenough.search.options import Batch, Search
from nearenough_cli import building, searching
from nearenough_server.v1 import requests
from tests.compatibility.recorded import FOLDER


@pytest.mark.parametrize(
    ("declaration", "method", "model", "command"),
    [
        (Search, ne.Index.search, requests.Query, searching.query),
        (Batch, ne.Index.search_many, requests.QueryBatch, searching.query),
        (BuildOptions, ne.Index.build, requests.CreateIndex, building.build),
    ],
)
def test_each_option_is_in_the_signature_the_schema_and_the_command(declaration, method, model, command):
    parameters, properties = inspect.signature(method).parameters, model.model_json_schema()["properties"]
    flags = typing.get_type_hints(command)
    for name, option in declared(declaration).items():
        assert parameters[name].default == option.default
        assert properties[option.key or name]["description"] == option.description
        assert name == "queries" or (option.key or name) in flags
        if "enum" in option.schema:
            assert flags[name] == typing.Literal[tuple(option.schema["enum"])] | None


def test_a_search_is_frozen_and_its_body_has_only_what_was_given():
    body = {"vector": [1, 2], "k": 10, "offset": 0, "select": ["a"], "filter": {"a": 1}}
    search = Search.parse(body | {"recall": None})
    assert search.to_dict() == body
    with pytest.raises(dataclasses.FrozenInstanceError):
        search.k = 3
    with pytest.raises(ne.InputError, match="k must be"):
        Search([1, 2], k=0)


def test_searches_share_a_scan_only_if_their_options_are_equal(monkeypatch):
    scans, find_top = [], plan.find_top
    monkeypatch.setattr(plan, "in_batches", lambda view, queries, answer: answer(queries))
    monkeypatch.setattr(plan, "find_top", lambda *asked: scans.append(len(asked[2])) or find_top(*asked))
    index = ne.Index.build(np.eye(4), metadata=[{"v": 1}, {"v": True}] * 2)
    options = [{"filter": {"v": 1}}, {"filter": {"v": True}}, {"filter": {"v": 1}, "k": 10}, {"offset": 0}, {}, {}, {}]
    index.search_many(searches=[{"vector": [1, 0, 0, n]} | own for n, own in enumerate(options)])
    assert sorted(scans) == [1, 1, 2, 3]


def test_a_hit_from_the_release_has_no_score():
    old = pickle.loads(pickle.loads((FOLDER / "pickles.pickle").read_bytes())["hit"])
    assert old.score is ne.Hit.from_dict({"id": 1, "distance": 2.0, "metadata": {}}).score is None
    assert pickle.loads(pickle.dumps(dataclasses.replace(old, score=0.5))).score == 0.5


def test_remembered_options_keep_no_query_and_hide_no_refusal():
    index = ne.Index.build([[0], [5]])
    assert [index.search([at], k=1).ids for at in (0, 5)] == [[0], [1]]
    for options in ({"k": True}, {"k": 1.0}, {"k": 1, "id": 0}):
        with pytest.raises(ne.InputError):
            index.search([0], **options)
