import gzip
import io
import os
import stat

import numpy as np
import pytest

import nearenough as ne
from tests.behaviour.samples import ODD_IDS, StopError, cloud, contents, line, stop, trees
from tests.formats import shop


class Copying:
    def test_an_index_is_built_from_a_file(self, backend, tmp_path):
        (file := tmp_path / "Trees & more.CSV").write_text('id,vec,age\n007,"[0.5, 2]",3\nNA,"[1. 3.]",4\n')
        expected = [ne.Point("007", np.float32([0.5, 2]), {"age": 3}), ne.Point("NA", np.float32([1, 3]), {"age": 4})]
        for given in (file, str(file), ne.formats.read(file)):
            assert backend.build(given).get(["007", "NA"]) == expected

    def test_a_source_carries_its_reader_options(self, backend, tmp_path):
        (file := tmp_path / "a.csv").write_text("x,y,age\n1,2,30\n")
        index = backend.build(ne.formats.read(file, vector_column="x,y"))
        assert index.get([0]) == [ne.Point(0, np.float32([1, 2]), {"age": 30})]

    def test_ids_and_metadata_may_be_given_beside_a_file(self, backend, tmp_path):
        np.save(file := tmp_path / "a.npy", line(2))
        index = backend.build(file, ids=["a", "b"], metadata=iter([None, {"n": 1}]))
        assert index.get(["b"]) == [ne.Point("b", np.float32([1, 0]), {"n": 1})]
        for ids in (["a"], ["a", "b", "c"]):
            with pytest.raises(ne.InputError, match=f"ids must have an entry for each of the 2 .*got {len(ids)}"):
                backend.build(file, ids=ids)
        assert backend.count() == 1

    def test_an_import_is_all_or_nothing(self, backend, tmp_path):
        index, file = trees(backend), tmp_path / "more.jsonl"
        good = '{"id": "ash", "vector": [1, 1]}\n{"id": "oak", "vector": [2, 2]}\n'
        file.write_text(good + '{"id": "yew", "vector": [1, 1, 1]}\n')
        with pytest.raises(ne.FormatError, match=r"more\.jsonl.*line 3"):
            index.import_file(file)
        assert len(index) == 3
        file.write_text(good)
        assert index.import_file(file) == index.import_file(ne.formats.read(file)) == 2
        assert (len(index), index.get(["oak"])[0].vector.tolist()) == (4, [2, 2])

    def test_row_numbers_never_overwrite_points(self, backend, tmp_path):
        (file := tmp_path / "a.jsonl").write_text('{"vector": [1, 1], "n": 1}\n{"vector": [2, 2], "n": 2}\n')
        index = backend.create(2)
        assert index.import_file(ne.formats.read(file)) == 2
        for given in (file, ne.formats.read(file)):
            with pytest.raises(ne.InputError, match="no ids"):
                index.import_file(given)

    @pytest.mark.parametrize("name", ["a.jsonl", "a.CSV", "a.parquet", "a.jsonl.gz"])
    def test_an_export_reads_back_whole(self, backend, tmp_path, name):
        count = len(ODD_IDS)
        index = backend.build(cloud(count, 3), ids=ODD_IDS, metadata=[{"n": n, "t": "=1+1"} for n in range(count)])
        assert index.export(tmp_path / name) == count
        assert contents(backend.build(tmp_path / name)) == contents(index)

    def test_an_export_carries_every_field(self, backend, tmp_path):
        index = shop.shop(backend.create(None, fields=shop.FIELDS), 12)
        index.export(tmp_path / "shop.jsonl")
        assert shop.contents(backend.build(tmp_path / "shop.jsonl")) == shop.contents(index)

    def test_an_export_takes_a_filter(self, backend, tmp_path):
        assert trees(backend).export(str(tmp_path / "a.npy"), filter={"age": 80}) == 1
        assert np.load(tmp_path / "a.npy").tolist() == [[3, 4]]

    def test_a_copy_that_is_stopped_leaves_the_old_file(self, backend, tmp_path):
        index, folder = trees(backend), tmp_path / "out"
        folder.mkdir()
        (file := folder / "a.jsonl").write_text("old")
        for copy in (index.export, index.snapshot):
            with pytest.raises(StopError):
                copy(file, progress=stop)
        assert (list(folder.iterdir()), file.read_text()) == ([file], "old")

    def test_a_copy_keeps_the_mode_of_a_file_and_writes_through_a_link(self, backend, tmp_path):
        index, file, link = trees(backend), tmp_path / "private.jsonl", tmp_path / "link.jsonl"
        link.symlink_to(file.name)
        for copy, mode in [(index.export, 0o600), (index.snapshot, 0o664)]:
            file.write_text("old")
            file.chmod(mode)
            os.utime(file, (0, 0))
            copy(link)
            assert link.is_symlink()
            assert stat.S_IMODE(file.stat().st_mode) == mode
            assert file.stat().st_mtime > 0
            assert b"oak" in file.read_bytes()

    def test_a_tilde_is_the_home_folder(self, backend, tmp_path, monkeypatch):
        monkeypatch.setenv("HOME", str(tmp_path))
        index = trees(backend)
        index.export("~/a.parquet")
        index.snapshot("~/a.tar")
        index.save("~/copy")
        assert {"a.parquet", "a.tar", "copy"} <= set(os.listdir(tmp_path))
        assert index.import_file("~/a.parquet") == 3
        assert contents(backend.build("~/a.parquet")) == contents(backend.restore("~/a.tar")) == contents(index)

    def test_a_snapshot_in_gzip_is_restored(self, backend, tmp_path):
        index = trees(backend)
        index.snapshot(stream := io.BytesIO())
        (file := tmp_path / "a.tar.gz").write_bytes(packed := gzip.compress(stream.getvalue()))
        assert contents(backend.restore(file)) == contents(index)
        for damaged in (packed[: len(packed) // 2], packed[:10] + b"\xff" * 50, b"\x1f" * 50):
            with pytest.raises(ne.FormatError, match="gzip"):
                backend.restore(io.BytesIO(damaged))

    def test_a_snapshot_restores_the_state_that_it_saw(self, backend, tmp_path):
        index, stream = trees(backend), io.BytesIO()
        before = contents(index)
        index.snapshot(tmp_path / "a.tar")
        index.snapshot(stream)
        index.delete(["oak"])
        stream.seek(0)
        spread = backend.restore(stream, shards=2)
        assert contents(backend.restore(tmp_path / "a.tar")) == contents(spread) == before
        assert spread.info().shards == 2
        assert contents(ne.Index.restore(tmp_path / "a.tar")) == before

    def test_a_snapshot_is_whole_in_a_stream_that_takes_parts(self, backend):
        class Narrow(io.BytesIO):
            def write(self, chunk):
                return super().write(chunk[:100])

        index = trees(backend)
        index.snapshot(stream := Narrow())
        assert contents(ne.Index.restore(io.BytesIO(stream.getvalue()))) == contents(index)

    def test_a_damaged_archive_restores_nothing(self, backend):
        backend.build(cloud(200, 16)).snapshot(stream := io.BytesIO())
        whole = stream.getvalue()
        for archive in (whole[: len(whole) // 2], b"not an archive" * 100):
            with pytest.raises(ne.FormatError):
                backend.restore(io.BytesIO(archive))
        assert backend.count() == 1

    def test_save_makes_a_local_copy(self, backend, tmp_path):
        index = trees(backend)
        index.save(tmp_path / "copy")
        index.delete(["oak"])
        with pytest.raises(ne.ConflictError):
            index.save(tmp_path / "copy")
        assert len(ne.Index.open(tmp_path / "copy", read_only=True)) == 3
        index.save(tmp_path / "copy", overwrite=True)
        assert contents(ne.Index.open(tmp_path / "copy", read_only=True)) == contents(index)
