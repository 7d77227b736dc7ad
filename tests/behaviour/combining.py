"""Searches of several steps. tests/search holds each step to an oracle; here all of it must arrive."""

import numpy as np
import pytest

import nearenough as ne
from tests.behaviour.samples import EXACT

TREES = {
    "oak": ([0, 0], "red oak wood", "beech"),
    "beech": ([1, 0], "smooth grey bark", "beech"),
    "elm": ([3, 0], "grey wood", "elm"),
    "fir": ([7, 0], "soft wood with needles and cones", "pine"),
    "pine": ([7, 2], "needles", "pine"),
}


def forest():
    """The arguments of `build`."""
    vectors, bodies, families = zip(*TREES.values(), strict=True)
    metadata = [{"body": body, "family": family} for body, family in zip(bodies, families, strict=True)]
    return {"vectors": vectors, "ids": list(TREES), "metadata": metadata, "fields": {"body": {"kind": "text"}}}


class Combining:
    def test_text_alone_and_fused(self, backend):
        index = backend.build(**forest())
        assert [(hit.id, hit.distance) for hit in index.search(text="grey")] == [("elm", None), ("beech", None)]
        answer = index.search([0, 0], text="grey", k=3)
        assert [(hit.id, hit.ranks) for hit in answer] == [("elm", [3, 1]), ("beech", [2, 2]), ("oak", [1, None])]
        assert (answer[0].score, answer.guarantee.kind) == (pytest.approx(1 / 63 + 1 / 61), "exact")

        fuse = [
            {"vector": np.array([7, 2]), "k": 2, "weight": 3},
            {"fuse": [{"text": "wood", "k": 1}, {"id": "oak", "k": 1}]},
        ]
        answer = index.search(fuse=fuse, fusion={"method": "rrf", "k": 0}, filter={"family": {"$ne": "elm"}})
        assert [hit.score for hit in answer] == [3, 1.5, 1, 0.5]
        assert (answer.ids[:2], set(answer.ids[2:])) == (["pine", "fir"], {"oak", "beech"})
        assert index.search([7, 2], among={"text": "wood"}, k=2).ids == ["fir", "elm"]

    def test_examples_groups_and_diversity(self, backend):
        index = backend.build(**forest())
        assert index.search(like=["elm", np.array([5.0, 0])], unlike=["beech"], k=1).hits[0].distance == 0
        assert index.search(like=["oak", "pine"], unlike=[[1, 0.5]], strategy="best").ids == ["fir", "beech", "elm"]
        groups = index.search([8, 0], group_by="family", group_size=2, k=2, select=[])
        assert [(hit.group, hit.id) for hit in groups] == [("pine", "fir"), ("pine", "pine"), ("elm", "elm")]
        assert index.search([0, 0], diversity=0.9, k=3, **EXACT).ids == ["oak", "pine", "elm"]

        answers = index.search_many([[0, 0], [8, 0]], group_by="family", k=2, among={"text": "wood"})
        assert [answer.ids for answer in answers] == [["oak", "elm"], ["fir", "elm"]]
        answers = index.search_many(searches=[{"text": "needles"}, {"like": ["oak"]}], k=1)
        assert [answer.ids for answer in answers] == [["pine"], ["beech"]]

    def test_a_refusal_says_which_search(self, backend):
        index = backend.build(**forest())
        with pytest.raises(ne.InputError, match=r"fuse\[1\]: among\[0\]: .*2 numbers"):
            index.search(fuse=[{"id": "oak"}, {"id": "oak", "among": {"vector": [1, 2, 3]}}])
        with pytest.raises(ne.NotFoundError, match="yew"):
            index.search(like=["oak"], unlike=["yew"])
