"""An index with every kind of field against its mirror: through merges, failing disks, power cuts and kills."""

import copy
import itertools
import operator
import os
import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import nearenough as ne
from nearenough.indexer import merge_policy
from nearenough_client import Client
from tests.indexer.disk import Fault, PowerCuts, assert_tidy, lay_out, watched
from tests.indexer.history import History, merge_eagerly
from tests.indexer.mirror import FIELDS, Mirror, contents, random_metadata, random_value, random_write
from tests.indexer.questions import Questions
from tests.indexer.test_faults import attempt
from tests.serving import server_thread

SEEDS = range(int(os.environ.get("NEARENOUGH_TEST_HISTORIES", "3")))


@pytest.fixture(autouse=True)
def no_syncing(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # PowerCuts models it


@pytest.mark.parametrize("seed", SEEDS)
def test_an_index_with_fields_behaves_as_its_mirror(seed, tmp_path, monkeypatch, caplog):
    merge_eagerly(monkeypatch.setattr)
    with History(seed, lambda number, _: tmp_path / str(number), tmp_path) as history:
        history.run(60)
        history.index.wait_for_merges()
        assert_tidy(tmp_path / str(history.number), history.index)
    assert "merge" not in caplog.text


def test_a_served_index_with_fields_behaves_as_its_mirror(tmp_path):
    rng, mirror = random.Random(0), Mirror()
    with server_thread(tmp_path) as url, Client(url) as client:
        index = client.create("shop", fields=mirror.fields, shards=2, seed=0)
        for step in range(10 * len(SEEDS)):
            write = random_write(rng, mirror)
            assert write(index) == write(mirror), write
            assert contents(index) == mirror.contents()
            if step % 5 == 4:
                Questions(index, mirror, rng).ask_all()


SMALL = {name: FIELDS[name][0] for name in ("title", "image", "terms", "patches", "body")}


def upsert(ids):
    rng = random.Random(len(ids))
    columns = {name: [random_value(rng, SMALL[name]) if id % 5 else None for id in ids] for name in list(SMALL)[1:4]}
    columns["title"] = [random_value(rng, SMALL["title"]) for _ in ids]
    return operator.methodcaller("upsert", columns, ids=list(ids), metadata=[random_metadata(rng) for _ in ids])


OPERATIONS = {
    "large upsert": upsert(range(20, 60)),
    "update_vectors": operator.methodcaller("update_vectors", {"image": [[1, 2], None]}, ids=[1, 31]),
    "add a text field": operator.methodcaller("add_field", "notes.text", FIELDS["notes.text"][0]),
    "drop the leading field": operator.methodcaller("drop_field", "title"),
    "drop a text field": operator.methodcaller("drop_field", "body"),
    "merge": operator.methodcaller("compact"),
}


@pytest.fixture(params=OPERATIONS)
def trial(request, tmp_path, monkeypatch):
    """A folder with a segment, a delete, a patch and a batch; a write; and the mirrors before and after it."""
    monkeypatch.setattr(merge_policy, "FLUSH_POINTS", 10)
    before, patch = Mirror(SMALL), operator.methodcaller("set_metadata", [2], [{"body": "red oak"}])
    with ne.Index.create(fields=SMALL, path=tmp_path / "start", seed=0) as index:
        for write in (upsert(range(-20, 24)), operator.methodcaller("delete", [0]), patch, upsert([30, 31])):
            assert write(index) == write(before)
    OPERATIONS[request.param](after := copy.deepcopy(before))
    return tmp_path / "start", OPERATIONS[request.param], before, after


def assert_is_one_of(folder, mirrors, seed=None):
    """With a seed, it is also asked questions. Gives the mirror."""
    with ne.Index.open(folder) as index:
        held = contents(index)
        [mirror, *_] = [mirror for mirror in mirrors if mirror.contents() == held]
        index.check()
        if seed is not None:
            Questions(index, mirror, random.Random(seed)).ask_all()
        index.wait_for_merges()
        assert_tidy(folder, index)
    return mirror


@pytest.mark.parametrize("kind", ["error", "dead"])
def test_a_failure_at_any_step_leaves_every_field_whole(trial, tmp_path, kind):
    start, write, before, after = trial
    with ne.Index.open(shutil.copytree(start, tmp_path / "whole")) as index, watched(counted := Fault(kind, 10**9)):
        write(index)
    # A segment's many arrays are all written alike, so a few steps stand for them. The commit's are the last.
    steps = sorted({*range(0, counted.calls, 1 + counted.calls // 4), *range(counted.calls)[-4:]})
    for step in steps:
        folder = shutil.copytree(start, tmp_path / str(step))
        with ne.Index.open(folder) as index:
            acknowledged = attempt(Fault(kind, step), lambda: write(index))
            assert contents(index) == (after if acknowledged else before).contents()
        assert_is_one_of(folder, [after] if acknowledged else [before, after] if kind == "dead" else [before])


def test_a_power_cut_at_any_step_leaves_every_field_whole(trial, tmp_path):
    start, write, before, after = trial
    with ne.Index.open(start) as index:
        with watched(cuts := PowerCuts(start)):
            write(index)
        acknowledged = cuts.cut()
        cuts.close()
    assert len(cuts.images) >= 3
    for number, image in enumerate(cuts.images):
        if number % (1 + len(cuts.images) // 8) and number < len(cuts.images) - 6 and image not in acknowledged:
            continue  # it differs from its neighbours only in files that no commit names yet
        mirrors = [after] if image in acknowledged else [before, after]
        assert_is_one_of(lay_out(image, tmp_path / str(number)), mirrors, number if image in acknowledged else None)


def test_fields_come_and_go_while_other_threads_write_and_search(tmp_path, monkeypatch, caplog):
    merge_eagerly(monkeypatch.setattr)
    mirror, rng = Mirror({name: SMALL[name] for name in ("title", "terms", "body")}), random.Random(0)

    def churn_fields():
        for name in itertools.islice(itertools.cycle(["notes.text", "image"]), 2 * len(SEEDS)):
            index.add_field(name, FIELDS[name][0])
            index.search(random_value(random.Random(0), FIELDS[name][0]), field=name)
            index.drop_field(name)

    with ne.Index.create(fields=mirror.fields, path=tmp_path, shards=2) as index, ThreadPoolExecutor(1) as pool:
        churning = pool.submit(churn_fields)
        while not churning.done() or not mirror.values:
            write = random_write(rng, mirror, of_points=True)
            assert write(index) == write(mirror), write
            Questions(index, mirror, rng).plain(rng.choice(list(mirror.fields)))
        churning.result()
    assert_is_one_of(tmp_path, [mirror], seed=0)
    assert "merge" not in caplog.text


def write_until_killed(folder, seed, done):
    """Goes on with the writes of a seed, of which `done` are in the folder. Prints the number of each when it is."""
    merge_eagerly(setattr)
    index, mirror, rng = ne.Index.open(folder), Mirror(), random.Random(seed)
    for number in itertools.count(1):
        (write := random_write(rng, mirror))(mirror)
        if number > done:
            write(index)
            print(number, flush=True)


def mirror_after(seed, count):
    mirror, rng = Mirror(), random.Random(seed)
    for _ in range(count):
        random_write(rng, mirror)(mirror)
    return mirror


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_writer_killed_at_random_moments_loses_no_value_and_no_field(seed, tmp_path):
    ne.Index.create(fields=Mirror().fields, path=tmp_path, shards=2, seed=0).close()
    rng, done = random.Random(seed), 0
    for _ in range(3):
        code = f"import sys, {__name__} as own; own.write_until_killed(sys.argv[1], {seed}, {done})"
        command = [sys.executable, "-c", code, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2]) as child:
            lines = [child.stdout.readline() for _ in range(rng.randint(5, 20))]
            time.sleep(rng.random() * 0.05)
            child.kill()
            done = int(b"".join([*lines, child.stdout.read()]).split()[-1])
        assert child.returncode == -9
        mirrors = [mirror_after(seed, done), mirror_after(seed, done + 1)]
        done += mirrors.index(assert_is_one_of(tmp_path, mirrors, seed))
