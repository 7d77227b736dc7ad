"""Searches with a mean recall, the graph that serves them, and the plot of each stream."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.browsing import choose, enter, follow, press, searched


def test_a_graph_is_built_and_its_searches_with_a_mean_recall_are_counted(serve, visit, tmp_path):
    np.save(file := tmp_path / "cloud.npy", np.random.default_rng(0).normal(size=(300, 8)))
    page = visit(http := serve())
    page.get_by_label("File of vectors").set_input_files(file)
    expect(page.locator(".preview th")).to_have_text(["Id", "Vector"])
    choose(page, "Method", "Graph")
    press(page, "Build")
    follow(page, "Search cloud")
    assert http.get("/v1/indexes/cloud").json()["method"] == "graph"
    follow(page, "Recall")
    follow(page, "search with a mean recall")
    enter(page, **{"Id": 5, "Mean recall": 0.9})
    assert len(searched(page)["hits"]) == 10
    follow(page, "Recall")
    stream = page.get_by_role("region", name="Mean recall 0.9, up to 10 neighbours")
    expect(stream.locator("dd")).to_contain_text(["90%", "%", "1"])
    http.post("/v1/indexes/cloud/query", json={"id": 5, "mean_recall": 0.9, "filter": {"a": {"$ne": 1}}})
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.get_by_role("region", name="with a filter")).to_be_visible()


def test_a_fast_answer_claims_nothing_of_itself(demo, visit):
    page = visit(demo)
    answer = demo.post("/v1/indexes/demo/query", json={"id": "violin"}).json()
    answer["guarantee"] = {"kind": "audited", "epsilon": None, "delta": 1, "recall": 0.99, "clear_radius": None}
    answer["stats"] |= {"method": "graph", "radii": [], "cells": 30, "sketched": 9000, "distances": 14}
    page.route("**/query", lambda route: route.fulfill(json=answer))  # which answers are fast depends on a secret coin
    enter(page, Id="violin")
    searched(page)
    expect(page.locator(".guarantee")).to_contain_text("expected mean recall is at least 99%. This answer was not")
    expect(page.get_by_role("list", name="Steps")).to_contain_text("Graph1,985 passed over14")
    for claim in ("ruled out", "left out", "be sure", "certain"):
        expect(page.locator("main")).not_to_contain_text(claim)


def test_the_plot_places_each_reading_by_its_time_and_its_recall(demo, visit):
    page = visit(demo)
    history = [{"time": time, "measured": measured} for time, measured in [(0, 1), (10, 0.98), (40, 0.99)]]
    stream = {"mean_recall": 0.99, "k": 1, "queries": 9, "audited": 2, "measured": 0.99, "history": history}
    page.route("**/v1/indexes/demo/recall", lambda route: route.fulfill(json={"streams": [stream]}))
    follow(page, "Recall")
    x, y = np.array([place.split(",") for place in page.locator("polyline").get_attribute("points").split()], float).T
    asked = float(page.locator("line.limit").get_attribute("y1"))
    assert (x - x[0]) / (x[2] - x[0]) == pytest.approx([0, 0.25, 1])
    assert (y - y[0]) / (asked - y[0]) == pytest.approx([0, 2, 1])
