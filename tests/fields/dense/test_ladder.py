"""What `table` and `lsh` have in common: answers, handing over to the grid, writes, storage and damage."""

import io
from dataclasses import dataclass

import numpy as np
import pytest

import nearenough as ne
from nearenough.columns.vectors import ArrayRows
from nearenough.fields.dense.config import Config
from nearenough.fields.dense.space import Space
from tests import oracle
from tests.promising import allowed

SOLVERS = [
    ("table", "l2", 2, "pca"),
    ("table", "cosine", 2, "pca"),
    ("table", "l1", 2, "pca"),
    ("table", "l2", 48, "jl"),
    ("table", "cosine", 48, "jl"),
    ("table", "hamming", 128, "pca"),
    ("table", "l1", 48, "pca"),
    ("lsh", "l2", 48, "pca"),
    ("lsh", "cosine", 48, "pca"),
    ("lsh", "l1", 48, "pca"),
    ("lsh", "hamming", 128, "pca"),
]
SURE = {"epsilon": 1, "delta": 1e-4}  # for tests that are not about luck


@dataclass
class Case:
    method: str
    metric: str
    dimension: int
    head: str

    @property
    def random(self):
        return self.dimension > 2

    @property
    def options(self):
        return {"method": self.method, "metric": self.metric, "head": self.head, "epsilon": 1, "seed": 7}

    def points(self, count, seed=0):
        points = np.random.default_rng(seed).normal(size=(count, self.dimension)).astype(np.float32)
        return (points > 0).astype(np.float32) if self.metric == "hamming" else points

    def near(self, points):
        """Queries that are nearer to these points than points are to each other."""
        rng = np.random.default_rng(1)
        if self.metric == "hamming":
            return np.abs(points - [rng.permutation(self.dimension) < 3 for _ in points])
        size = 0.05 if self.random else 0.001 if self.metric == "cosine" else 0.01
        return points + size * rng.normal(size=points.shape).astype(np.float32)

    def build(self, points, **more):
        return ne.Index.build(points, **self.options, **more)

    def true(self, points, query):
        return oracle.distances(points, query, self.metric)


@pytest.fixture(params=SOLVERS, ids=lambda solver: "-".join(map(str, solver[:3])), scope="module")
def case(request):
    return Case(*request.param)


@pytest.fixture(scope="module")
def built(case):
    points = case.points(2000)
    with case.build(points, metadata=[{"odd": row % 2} for row in range(2000)]) as index:
        yield index, points, case.near(points[:60])


def test_the_nearest_point_is_found_in_few_questions_and_the_guarantee_is_true(case, built):
    index, points, queries = built
    answers = index.search_many(queries, k=1, **SURE)
    for answer, query in zip(answers, queries, strict=True):
        true, guarantee, stats = case.true(points, query), answer.guarantee, answer.stats
        assert answer.distances == pytest.approx(true[answer.ids], rel=1e-6)
        assert guarantee.epsilon <= 1
        assert oracle.keeps_promise(answer.distances, true, guarantee.epsilon)
        assert np.delete(true, answer.ids).min() >= guarantee.clear_radius * (1 - 1e-6)
        assert index.search(query, k=1, **SURE).to_dict() == answer.to_dict()
        assert (stats.method, stats.sketched) == (case.method, 0)
        assert guarantee.delta == (1e-4 if case.random else 0)
        assert 1 <= len(stats.radii) <= 7
        assert stats.cells == len(stats.radii) or case.method == "lsh"
        assert stats.distances >= 1


def test_queries_from_anywhere_keep_the_promise_whoever_answers(case, built):
    index, points, _ = built
    queries = np.vstack([case.points(40, seed=2), points[:10]])
    if case.metric != "hamming":
        queries = np.vstack([queries, queries[:5] * 1e3, queries[:5] * 1e30, queries[:5] * 1e-30])
    for answer, query in zip(index.search_many(queries, k=1, **SURE), queries, strict=True):
        assert len(answer) == 1
        assert oracle.keeps_promise(answer.distances, case.true(points, query), 1)


def test_decide_finds_a_witness_or_rightly_says_no(case, built):
    index, points, queries = built
    found = 0
    for query in queries:
        true = case.true(points, query)
        yes, no = (index.decide(query, true.min() * factor, epsilon=1) for factor in (1.0001, 0.49))
        found += yes.found
        assert not no.found
        assert yes.stats.method == no.stats.method == case.method
        if yes.found:
            assert yes.distance == pytest.approx(true[yes.id], rel=1e-6)
            assert yes.distance <= 2.001 * true.min()
            assert yes.guarantee.delta == 0
        assert no.guarantee.delta == (0.01 if case.random else 0)
    assert found >= 60 - (allowed(60, 0.01) if case.random else 0)


def test_the_grid_takes_what_the_solver_cannot_promise(case, built):
    index, points, queries = built
    true = case.true(points, queries[0])
    answers = [index.search(queries[0], k=3, **SURE), index.search(queries[0], k=1, budget=1, **SURE)]
    if case.random:
        answers.append(index.search(queries[0], k=1, epsilon=1, delta=0))
    if case.method == "table":
        answers.append(index.search(queries[0], k=1, epsilon=0.99))
        assert index.within(queries[0], true.min() * 1.01).stats.method == "grid"
    for answer in answers:
        assert answer.stats.method == "grid"
        assert oracle.keeps_promise(answer.distances, true, 1)
    beyond = index.decide(queries[0], 1e300, **SURE)
    assert (beyond.found, beyond.stats.method) == (True, "grid")


def test_a_filter_and_a_query_by_id_leave_out_what_they_should(case, built):
    index, points, queries = built
    methods = set()
    for row, query in enumerate(queries[:20]):
        answer = index.search(query, k=1, filter={"odd": 1}, **SURE)
        methods.add(answer.stats.method)
        assert answer.ids[0] % 2 == 1
        assert oracle.keeps_promise(answer.distances, case.true(points[1::2], query), 1)
        other = index.search(id=row, k=1, **SURE)
        assert other.ids != [row]
        assert oracle.keeps_promise(other.distances, np.delete(case.true(points, points[row]), row), 1)
    assert case.method in methods


def test_the_promise_holds_through_writes_deletes_and_merges(case):
    points = case.points(1700)
    live = dict(enumerate(points[:400]))

    def check():
        stored, methods = np.array(list(live.values())), set()
        for query in case.near(points[::40]):
            true, answer = case.true(stored, query), index.search(query, k=1, **SURE)
            methods.add(answer.stats.method)
            assert answer.distances == pytest.approx(case.true([live[answer.ids[0]]], query), rel=1e-6)
            assert oracle.keeps_promise(answer.distances, true, 1)
            assert index.decide(query, true.min() * 1.0001, **SURE).id in live
        assert case.method in methods

    with case.build(points[:400], shards=2) as index:
        index.delete(range(0, 400, 80))
        index.upsert(points[440:441], ids=[40])
        live = {id: point for id, point in live.items() if id % 80} | {40: points[440]}
        check()
        index.upsert(points[600:], ids=range(600, 1700))
        live |= dict(enumerate(points[600:], 600))
        index.compact()
        assert (index.info().segments, index.info().recent) == (2, 0)
        check()


def test_a_stored_index_and_a_snapshot_answer_alike(case, tmp_path):
    points = case.points(300)
    queries = case.near(points[:20])

    def answers(index):
        with index:
            return [answer.to_dict() for answer in index.search_many(queries, k=1, epsilon=1)]

    index, archive = case.build(points, path=tmp_path / "built", shards=2), io.BytesIO()
    index.save(tmp_path / "saved")
    index.snapshot(archive)
    archive.seek(0)
    expected = answers(index)
    assert case.method in {answer["stats"]["method"] for answer in expected}
    for copy in (ne.Index.open(tmp_path / "built"), ne.Index.open(tmp_path / "saved"), ne.Index.restore(archive)):
        assert answers(copy) == expected


@pytest.mark.parametrize("kind", ["equal", "two values", "huge", "tiny", "offset", "outlier"])
def test_awkward_points(case, kind):
    points = case.points(150)
    if kind in ("equal", "two values"):
        points = points[np.arange(150) % (1 if kind == "equal" else 2)]
    elif case.metric == "hamming":
        points[:, 3:] = kind == "huge"
    elif kind == "outlier":
        points[7] *= 1e30
    else:
        points = points + 1e5 if kind == "offset" else points * (1e30 if kind == "huge" else 1e-30)
    index = case.build(points)
    for query in np.vstack([points[:10], case.points(5, seed=3)]):
        true = case.true(points, query)
        assert oracle.keeps_promise(index.search(query, k=1, **SURE).distances, true, 1)
        assert index.decide(query, true.min() * 1.0001, **SURE).found


def test_arrays_come_from_allocate_and_any_that_does_not_fit_is_damage(case):
    config, given = Config.checked(case.dimension, **case.options), {}

    def allocate(name, shape, dtype):
        return given.setdefault(name, np.zeros(shape, dtype))

    arrays = Space.build(config, ArrayRows(case.points(100), case.metric), allocate=allocate)[0].arrays
    assert all(array is given[name] for name, array in arrays.items())
    own = [name for name in arrays if name.startswith(("bucket_", "cut_", "lsh_", "table_"))]
    assert len(own) >= 5
    for name in own:
        array = arrays[name]
        wrong = [array[:-1], array[:0], array[None], array.astype(np.int8)]
        if array.dtype.kind == "f":
            wrong.append(array * np.nan)
        elif name != "table_hash":
            wrong.append(array + 1000)
        for replacement in wrong:
            with pytest.raises(ne.DamagedError):
                Space(config, {**arrays, name: replacement})
        with pytest.raises(ne.DamagedError, match=name):
            Space(config, {other: array for other, array in arrays.items() if other != name})
