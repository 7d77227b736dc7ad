"""The step that the message about a damaged commit gives really recovers."""

import re
from pathlib import Path

import pytest

import nearenough as ne
from nearenough_cli import main
from nearenough_client import Client
from tests.indexer.disk import contents
from tests.indexer.test_damage import HARMS
from tests.serving import server_thread

LINE = [[n] for n in range(200)]  # so long that these writes start no merge, which would collect their commits


def write_history(index):
    """Gives the contents after each commit, from the index's first."""
    history = [contents(index)]
    for write in (
        lambda: index.upsert([[5]], ids=[-5]),
        lambda: index.delete([0]),
        lambda: index.set_metadata([1], [{"n": 1}]),
        lambda: index.upsert([[6]], ids=[-6]),
    ):
        write()
        history.append(contents(index))
    return history


def go_back(message):
    last, folder = re.search(r"go back to commit (\d+),.* higher numbers in (.+)$", message).groups()
    for file in Path(folder).iterdir():
        if int(file.stem) > int(last):
            file.unlink()


@pytest.mark.parametrize("harm", ["middle byte", "removed"])
@pytest.mark.parametrize("numbers", [[2], [5], [3, 5]])
def test_going_back_keeps_all_before_the_first_damaged_commit(tmp_path, harm, numbers):
    with ne.Index.build(LINE, path=tmp_path) as index:
        kept = write_history(index)[numbers[0] - 2]
    for number in numbers:
        HARMS[harm](tmp_path / "commits" / f"{number:016d}.commit")
    with pytest.raises(ne.DamagedError) as raised:
        ne.Index.open(tmp_path)
    go_back(str(raised.value))
    with ne.Index.open(tmp_path) as index:
        index.upsert([[9]], ids=[-9])
        index.check()
    assert contents(ne.Index.open(tmp_path)) == kept | {-9: ([9], {})}


def test_there_is_no_going_back_before_a_damaged_manifest(tmp_path):
    with ne.Index.build(LINE, path=tmp_path) as index:
        write_history(index)
    HARMS["halved"](min(tmp_path.glob("commits/*.commit")))
    with pytest.raises(ne.DamagedError, match=r"from a snapshot, or build it again$"):
        ne.Index.open(tmp_path)


def test_a_catalog_s_index_goes_back_too(tmp_path):
    with ne.Catalog(tmp_path) as catalog:
        kept = write_history(catalog.build("line", LINE))[-2]
    HARMS["halved"](max(tmp_path.glob("indexes/*/commits/*.commit")))
    with ne.Catalog(tmp_path) as catalog:
        message = catalog.damaged()["line"]
    go_back(message)
    with ne.Catalog(tmp_path) as catalog:
        assert contents(catalog.get("line")) == kept


def test_the_indexes_outlive_both_copies_of_the_catalog_s_commit(tmp_path):
    with ne.Catalog(tmp_path / "old") as catalog:
        kept = write_history(catalog.build("line", LINE))[-1]
    for file in tmp_path.glob("old/catalog/0*"):
        HARMS["halved"](file)
    with pytest.raises(ne.DamagedError, match=r"nearenough snapshot.*nearenough restore") as raised:
        ne.Catalog(tmp_path / "old")
    [folder] = Path(re.search(r"Each folder in (.+) is an index", str(raised.value))[1]).iterdir()
    archive = str(tmp_path / "line.tar")
    with server_thread(tmp_path / "new") as url, Client(url) as client:
        assert main(["snapshot", str(folder), archive]) == main(["restore", archive, f"{url}/v1/indexes/line"]) == 0
        assert contents(client.open("line")) == kept
