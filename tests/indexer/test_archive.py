"""Snapshots, and archives that only claim to be one."""

import gzip
import io
import tarfile

import numpy as np
import pytest
import xxhash

import nearenough as ne
from nearenough.storage import commits
from tests.indexer.disk import contents

VECTORS = np.random.default_rng(5).normal(size=(100, 6)).astype(np.float32)


@pytest.fixture(scope="module")
def index():
    index = ne.Index.build(VECTORS, ids=[f"p{n}" for n in range(100)], metadata=[{"n": n} for n in range(100)], seed=0)
    index.upsert(VECTORS[:2] * 2, ids=["p0", 5])
    return index


@pytest.fixture(scope="module")
def archive(index):
    buffer = io.BytesIO()
    index.snapshot(buffer)
    return buffer.getvalue()


def members(archive):
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        return {member.name: tar.extractfile(member).read() for member in tar}


def packed(files, **fields):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            for field, value in fields.items():
                setattr(member, field, value)
            tar.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def assert_refused(data, tmp_path, message=None, error=ne.FormatError, **options):
    for path in (None, tmp_path / "inside" / "index"):
        with pytest.raises(error, match=message):
            ne.Index.restore(io.BytesIO(data), path=path, **options)
    assert list(tmp_path.iterdir()) == []


def test_an_unpacked_snapshot_is_an_index_of_plain_npy_files(index, archive, tmp_path):
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(tmp_path, filter="data")
    assert contents(ne.Index.open(tmp_path)) == contents(index)
    assert sorted(np.load(next(tmp_path.glob("segments/*.vectors.npy"))).tolist()) == sorted(VECTORS.tolist())


@pytest.mark.parametrize("shards", [None, 1, 4])
def test_a_snapshot_restores_to_any_number_of_shards(index, tmp_path, shards):
    index.snapshot(tmp_path / "one.tar")
    ne.Index.restore(tmp_path / "one.tar", shards=3).snapshot(tmp_path / "three.tar")
    with ne.Index.restore(tmp_path / "three.tar", path=tmp_path / "index", shards=shards) as restored:
        assert contents(restored) == contents(index)
        assert restored.info().segments == restored.info().shards == (shards or 3)
    assert len(list(tmp_path.glob("index/segments/*.vectors.npy"))) == (shards or 3)


def test_a_snapshot_is_of_one_view_though_its_files_are_merged_away(tmp_path):
    def rewrite(stage, done, total):
        if len(index) == 100:
            index.delete([0])
            index.compact()

    with ne.Index.build(VECTORS, path=tmp_path / "index") as index:
        index.snapshot(tmp_path / "all.tar", progress=rewrite)
        assert (len(index), len(ne.Index.restore(tmp_path / "all.tar"))) == (99, 100)


def test_streams_that_move_a_little_at_a_time(index):
    class Trickle(io.BytesIO):
        def write(self, data):
            return super().write(data[:100])

        def read(self, size):
            return super().read(min(size, 100))

    index.snapshot(stream := Trickle())
    stream.seek(0)
    assert contents(ne.Index.restore(stream)) == contents(index)


def test_a_cut_or_changed_archive_is_refused(archive, tmp_path):
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        places = [at for member in tar for at in (member.offset + 3, member.offset_data + member.size // 2)]
    for at in [*places, len(archive) - 1]:
        assert_refused(archive[:at], tmp_path)
        assert_refused(archive[:at] + bytes([archive[at] ^ 1]) + archive[at + 1 :], tmp_path)


def test_an_archive_holds_its_manifest_s_files_and_no_others(archive, tmp_path):
    files = members(archive)
    assert len(ne.Index.restore(io.BytesIO(packed(files)))) == 101
    assert_refused(packed(files | {"../outside": b"x"}), tmp_path, "does not name")
    assert_refused(packed({"../outside": b"x"} | files), tmp_path, "outside")
    assert_refused(packed(dict(list(files.items())[:-1])), tmp_path, list(files)[-1])
    for kind in (tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.GNUTYPE_SPARSE):
        assert_refused(packed(files, type=kind, linkname="../outside"), tmp_path, "plain file")
    assert_refused(gzip.compress(gzip.compress(archive)), tmp_path, "plain or in gzip")
    assert_refused(archive, tmp_path, "above the limit of 5000", ne.LimitError, max_bytes=5000)


def forged(archive, change=None, array=None, edit=None):
    """An archive with all checksums right, after a change to its manifest's header or to one array."""
    files = members(archive)
    first = next(iter(files))
    content = commits.decode(files[first], first)
    segment = content.header["segments"][0]
    if array:
        name = f"segments/{segment['name']}.{array}.npy"
        values = np.load(io.BytesIO(files[name]))
        edit(values.reshape(-1))
        files[name] = files[name][: -values.nbytes] + values.tobytes()
        segment["files"][array]["checksum"] = xxhash.xxh3_64_hexdigest(files[name])
    else:
        change(content.header, segment)
    return packed(files | {first: b"".join(commits.encode(content))})


@pytest.mark.parametrize(
    "change",
    [
        lambda header, segment: segment.update(name="../../outside"),
        lambda header, segment: segment["files"].update({"/../../outside": segment["files"]["points.keys"]}),
        lambda header, segment: segment["files"]["points.keys"].update(dtype="|O"),
        lambda header, segment: segment["files"]["space.vectors"].update(shape=[2**40, 6]),
        lambda header, segment: segment.update(shard=1),
        lambda header, segment: header.update(shards=2),
        lambda header, segment: header.update(segments=None),
        lambda header, segment: header["config"].update(dimension=7),
        lambda header, segment: header["config"].update(metric="near"),
    ],
)
def test_a_manifest_that_lies_is_refused(archive, tmp_path, change):
    assert_refused(forged(archive, change), tmp_path)


@pytest.mark.parametrize(
    ("array", "at", "value"),
    [
        ("space.vectors", 9, np.nan),
        ("points.keys", 3, 5),
        ("points.key_order", 3, 10**9),
        ("points.key_order", 3, -1),
        ("points.ids", 0, 0xFF),
        ("points.ids", 0, ord("q")),
        ("points.ids_offsets", 5, 10**9),
        ("points.metadata", 0, ord("[")),
    ],
)
def test_points_that_a_write_would_refuse_are_refused(archive, tmp_path, array, at, value):
    assert len(ne.Index.restore(io.BytesIO(forged(archive, array=array, edit=lambda values: None)))) == 101
    assert_refused(forged(archive, array=array, edit=lambda values: values.put(at, value)), tmp_path)


@pytest.mark.parametrize(
    ("array", "at", "value"),
    [("rows", 0, -1), ("rows", 1, 100), ("rows", 0, 99), ("metadata", 0, ord("[")), ("metadata_offsets", 1, 99)],
)
def test_a_patch_that_lies_is_refused(tmp_path, array, at, value):
    index = ne.Index.build(np.eye(100))
    index.update_metadata([1, 2], set={"a": 1})
    index.snapshot(archive := io.BytesIO())
    files = members(archive.getvalue())
    first = next(iter(files))
    content = commits.decode(files[first], first)
    [name] = [name for name in content.arrays if name.endswith(f".0.{array}")]
    content.arrays[name] = content.arrays[name].copy()
    content.arrays[name][at] = value
    assert_refused(packed(files | {first: b"".join(commits.encode(content))}), tmp_path)


def test_what_is_no_archive_file_is_refused(index, tmp_path):
    with pytest.raises(ne.NotFoundError):
        ne.Index.restore(tmp_path / "missing.tar")
    for wrong in (io.StringIO(), b"bytes", tmp_path, tmp_path / "missing" / "a.tar"):
        with pytest.raises(ne.InputError):
            index.snapshot(wrong)


def test_gzip_unpacks_to_no_more_than_the_limits():
    ne.Index.build(np.zeros((5000, 40))).snapshot(stream := io.BytesIO())
    packed = gzip.compress(stream.getvalue(), 1)
    assert len(packed) < 100_000
    with pytest.raises(ne.LimitError, match="above the limit of 100000"):
        ne.Index.restore(io.BytesIO(packed), max_bytes=100_000)
    member = tarfile.TarInfo.frombuf(stream.getvalue()[:512], "utf-8", "strict")
    member.size = 1 << 30
    with pytest.raises(ne.LimitError, match="unpack it first"):
        ne.Index.restore(io.BytesIO(gzip.compress(member.tobuf())))
