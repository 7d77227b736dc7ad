"""Schemathesis draws valid and invalid requests from the OpenAPI schema: none gets a 5xx, and all answers fit it."""

import itertools
import json

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from nearenough_server.v1.routes import OPERATIONS

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
ROUTES = [(operation.method, operation.path) for operation in OPERATIONS]
ODD_VALUES = [None, True, -1, 0, 10**30, 1e308, float("nan"), "", "\ud800", "\0", [], [[]], [None], {}, {"$in": 1}]


@pytest.fixture(scope="module")
def schema(shared_server):
    return schemathesis.openapi.from_url(f"{shared_server.base_url}/openapi.json")


def examples(http):
    """(method, path, the body's schema) for each route whose body has an example, the creation of the index first."""
    document = http.get("/openapi.json").json()
    found = []
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            content = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            if path != "/v1/keys" and (reference := content.get("schema", {}).get("$ref")):  # this server has no key
                model = document["components"]["schemas"][reference.rpartition("/")[2]]
                found.append((method, path, model))
    return sorted(found, key=lambda example: example[1] != "/v1/indexes")


def create_trees(http):
    http.post("/v1/indexes", json=examples(http)[0][2]["examples"][0])


def assert_no_job_met_a_fault(http):
    jobs = [job if job["finished"] else http.finished(job) for job in http.get("/v1/jobs").json()["jobs"]]
    assert [job for job in jobs if job["error"] and job["error"]["status"] >= 500] == []


def test_the_examples_work_and_their_answers_fit_the_schema(http, schema):
    found = examples(http)
    assert len(found) >= 15
    for method, path, model in found:
        response = http.request(method, path.format(name="trees", alias="live"), json=model["examples"][0])
        assert response.is_success, (path, response.text)
        schema[path][method].validate_response(response)


def test_no_odd_value_in_any_field_is_a_500(http):
    """Random requests seldom get past the first check, so this spoils one field of a working request at a time."""
    found = examples(http)
    for method, path, model in found:
        for field, value in itertools.product(model["properties"], ODD_VALUES):
            body = json.dumps(model["examples"][0] | {field: value})
            response = http.request(method, path.format(name="trees", alias="live"), content=body)
            assert response.status_code < 500, (path, field, value, response.text)
            if response.status_code == 201:
                http.delete("/v1/indexes/trees")
        http.post("/v1/indexes", json=found[0][2]["examples"][0])
    assert_no_job_met_a_fault(http)


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_generated_requests(http, schema, method, path):
    create_trees(http)
    operation = schema[path][method]
    cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

    @settings(
        max_examples=12,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases, st.integers(0, 4))
    def run(case, dice):
        if dice and "name" in (case.path_parameters or {}):
            case.path_parameters["name"] = "trees"
        case.call_and_validate(checks=CHECKS)

    run()
    assert_no_job_met_a_fault(http)
