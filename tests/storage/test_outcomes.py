"""What a failing disk lets a write's error say, and what becomes of a delete that fails."""

import errno
import itertools
import math

import pytest

import nearenough as ne
from nearenough.storage.journal import Journal
from nearenough.storage.store import failed_deletes
from nearenough_client import Client
from tests.indexer.disk import Fault, watched
from tests.serving import server_thread


@pytest.mark.parametrize("kind", ["error", "full", "dead"])
def test_a_failed_write_that_a_restart_finds_had_an_unknown_outcome(tmp_path, kind):
    outcomes = set()
    for step in itertools.count():
        fault, said = Fault(kind, step), "done"
        with ne.Index.create(1, path=tmp_path / str(step)) as index, watched(fault):
            try:
                index.upsert([[1]], ids=[1])
            except ne.StorageError as error:
                said = "unknown" if error.outcome_unknown else "not done"
        outcomes.add((said, 1 in ne.Index.open(tmp_path / str(step), read_only=True)))
        if not fault.struck:
            break
    failures = {("unknown", True), ("unknown", False)} if kind == "dead" else {("not done", False)}
    assert outcomes == {("done", True), *failures}


def test_a_job_that_a_crash_cut_off_has_an_unknown_outcome(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        catalog.put_record("jobs", "1", {"id": "1", "kind": "import", "index": "words", "state": "running"})
    with server_thread(tmp_path) as url, Client(url) as client, pytest.raises(ne.CancelledError) as raised:
        client.job("1").wait()
    assert raised.value.outcome_unknown


def test_failed_deletes_are_counted_and_logged_once(tmp_path, monkeypatch, caplog):
    def refuse_deletes(name, arguments):
        if name == "unlink":
            raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(failed_deletes, "_warned", -math.inf)
    before = failed_deletes.count
    with ne.Catalog(tmp_path) as catalog:
        catalog.create("words", 1)
        with watched(refuse_deletes):
            catalog.drop("words")
            catalog.create("others", 1)
    assert failed_deletes.count >= before + 2
    assert caplog.text.count("could not delete") == 1


def test_running_out_of_memory_after_a_commit_does_not_make_the_client_repeat_it(tmp_path, monkeypatch):
    def confirm(*arguments):
        monkeypatch.undo()
        raise MemoryError

    with server_thread(tmp_path) as url, Client(url) as client:
        index = client.build("counters", [[0]], metadata=[{"n": 0}])
        monkeypatch.setattr(Journal, "confirm", confirm)
        with pytest.raises(ne.UnavailableError, match="memory") as raised:
            index.update_metadata([0], increment={"n": 1})
        assert (raised.value.outcome_unknown, index.get([0])[0].metadata) == (True, {"n": 1})
