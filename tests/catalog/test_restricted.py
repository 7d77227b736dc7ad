"""An index through a filter: against a dict, in a race, and under `mean_recall`."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import nearenough as ne
from nearenough.catalog.restricted import RestrictedCatalog

TENANTS = ("ann", "bob")


@pytest.fixture
def catalog(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        yield catalog


def through(catalog, filter):
    return RestrictedCatalog(catalog, None, filter).get("a")


def test_hundreds_of_tenants_stay_ready_whatever_else_is_asked(catalog):
    whole = catalog.build("a", np.eye(300, 2), metadata=[{"t": number} for number in range(300)])
    tenants = [through(catalog, {"t": number}) for number in range(300)]
    for number, tenant in enumerate(tenants):
        assert (tenant.ready, len(tenant), whole.count(filter={"t": {"$lt": number}})) == (False, 1, number)
    assert all(tenant.ready for tenant in tenants)


def test_random_writes_of_two_tenants_against_a_dict(catalog):
    random = np.random.default_rng(0)
    model = {id: (TENANTS[id % 2], random.normal(size=4).astype(np.float32)) for id in range(200)}
    whole = catalog.build("a", [it[1] for it in model.values()], metadata=[{"t": it[0]} for it in model.values()])
    indexes, refusals = {tenant: through(catalog, {"t": tenant}) for tenant in TENANTS}, 0
    for step in range(120):
        tenant, ids = TENANTS[step % 2], random.choice(260, 2, replace=False).tolist()
        index, vectors = indexes[tenant], random.normal(size=(2, 4)).astype(np.float32)
        own, label = {id for id in model if model[id][0] == tenant}, str(random.choice([tenant] * 3 + ["ann", "bob"]))
        if step == 100:
            assert index.clear() == len(own)
            model = {id: point for id, point in model.items() if id not in own}
        elif (kind := random.integers(4)) == 0:
            assert index.delete(ids) == len(own & set(ids))
            model = {id: point for id, point in model.items() if id not in own & set(ids)}
        elif kind == 1 and own and label != tenant:
            with pytest.raises(ne.AccessError, match="would not pass"):
                index.update_metadata([min(own)], set={"t": label})
        elif kind == 1:
            assert index.update_metadata(filter={}, increment={"n": 1}) == len(own)
        elif label == tenant and not set(ids) & (model.keys() - own):
            index.upsert(vectors, ids=ids, metadata=[{"t": label}] * 2)
            model |= {id: (label, vector) for id, vector in zip(ids, vectors, strict=True)}
        else:
            with pytest.raises(ne.AccessError, match="this key's filter"):
                index.upsert(vectors, ids=ids, metadata=[{"t": tenant}, {"t": label}])
            refusals += 1
        mine = sorted((id for id in model if model[id][0] == tenant), key=lambda id: np.linalg.norm(model[id][1]))
        assert (index.search([0] * 4, k=5, recall=1).ids, len(index)) == (mine[:5], len(mine))
        assert [id in index for id in ids] == [id in mine for id in ids]
    assert refusals > 10
    stored = {it.id: (it.metadata["t"], it.vector.tolist()) for it in whole.get(range(260))}
    assert stored == {id: (tenant, vector.tolist()) for id, (tenant, vector) in model.items()}


def test_of_tenants_who_race_for_an_id_one_gets_it(catalog):
    whole = catalog.create("a", 1)

    def claimed(tenant):
        index, won = through(catalog, {"t": tenant}), []
        for id in range(20):
            try:
                index.upsert([[0]], ids=[id], metadata=[{"t": tenant}])
            except ne.AccessError:
                continue
            won.append((id, tenant))
        return won

    with ThreadPoolExecutor(4) as pool:
        claims = sorted(claim for won in pool.map(claimed, range(4)) for claim in won)
    assert claims == [(point.id, point.metadata["t"]) for point in whole.get(range(20))]


def test_a_large_write_that_is_refused_leaves_no_file(catalog, tmp_path):
    catalog.create("a", 4)
    count, before = 4200, set(tmp_path.glob("indexes/*/segments/*"))
    vectors = np.random.default_rng(0).normal(size=(count, 4))
    with pytest.raises(ne.AccessError, match=f"the point {count - 1} would not"):
        through(catalog, {"t": 1}).upsert(vectors, ids=range(count), metadata=[{"t": 1}] * (count - 1) + [{}])
    assert set(tmp_path.glob("indexes/*/segments/*")) == before


def test_a_filter_may_name_ids_and_fields(catalog):
    catalog.build("a", {"x": [[1], [2], None]}, ids=[1, 2, 3])
    index = through(catalog, {"$has": "x", "$id": {"$ne": 2}})
    with pytest.raises(ne.AccessError, match="would not pass"):
        index.update_vectors({"x": [None]}, ids=[1])
    assert (index.update_vectors({"x": [[5]]}, ids=[1]), index.search([0]).distances.tolist()) == (1, [5])


def test_a_walk_of_the_graph_returns_own_points_and_has_its_own_stream(catalog):
    vectors = np.random.default_rng(0).normal(size=(600, 8))
    whole = catalog.build("a", vectors, metadata=[{"t": n % 2} for n in range(600)], method="graph", seed=0)
    index = through(catalog, {"t": 0})
    answers = index.search_many(vectors[:200], k=3, mean_recall=0.8)
    assert {id % 2 for answer in answers for id in answer.ids} == {0}
    assert {(it.stats.points, it.stats.cells, it.stats.sketched, it.stats.distances) for it in answers} == {
        (300, 0, 0, 0)
    }
    assert ([report.queries for report in index.recall_report()], whole.recall_report()) == ([200], [])


def test_nothing_copies_or_reshapes_the_whole(catalog, tmp_path):
    catalog.build("a", [[0], [1]], metadata=[{"t": 0}, {"t": 1}])
    index = through(catalog, {"t": 0})
    copies = lambda: index.snapshot(io.BytesIO()), lambda: index.save(tmp_path / "copy"), lambda: pickle.dumps(index)
    for call in (*copies, index.check, index.compact, lambda: index.add_field("b", {"kind": "text"})):
        with pytest.raises(ne.AccessError, match="has a filter"):
            call()


def test_the_manuals_strict_filter_keeps_a_point_out_of_anothers_view(catalog):
    catalog.create("a", 1)
    index = through(catalog, {"tenant": {"$eq": "ann", "$size": 1}})
    with pytest.raises(ne.AccessError, match="would not pass"):
        index.upsert([[0]], ids=[1], metadata=[{"tenant": ["ann", "bob"]}])
    assert index.upsert([[0]], ids=[1], metadata=[{"tenant": "ann"}]) == 1
